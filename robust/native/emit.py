"""Writing SX expressions and tables as plain C99."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.compiled import ARITHMETIC, libm_calls

from .lookup_tables import TableError, without_tables

# What a compiler can vectorise without help from libm.
_ARITHMETIC = ARITHMETIC | {ca.OP_IF_ELSE_ZERO: "{0} != 0.0 ? {1} : 0.0"}
_TEMPLATES = {
    **_ARITHMETIC,
    **libm_calls(),
    ca.OP_FABS: "fabs({0})",
    ca.OP_LT: "{0} < {1}",
    ca.OP_LE: "{0} <= {1}",
    ca.OP_EQ: "{0} == {1}",
    ca.OP_NE: "{0} != {1}",
    ca.OP_NOT: "{0} == 0.0",
    ca.OP_AND: "{0} != 0.0 && {1} != 0.0",
    ca.OP_OR: "{0} != 0.0 || {1} != 0.0",
    ca.OP_SIGN: "{0} > 0.0 ? 1.0 : {0} < 0.0 ? -1.0 : {0}",
    ca.OP_FMIN: "{0} < {1} || isnan({1}) ? {0} : {1}",
    ca.OP_FMAX: "{0} > {1} || isnan({1}) ? {0} : {1}",
}


class _Node(NamedTuple):
    code: int
    operands: tuple[int, ...] = ()
    constant: float = 0.0
    place: tuple[int, int] = (-1, -1)
    """For an input, its argument and its index in that."""


class Graph:
    """The operations behind some columns of expressions, numbered in an order of evaluation.

    Attributes
    ----------
    outputs
        For each column, the number of each element's operation.
    """

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> None:
        dense = [ca.densify(without_tables(output)) for output in outputs]
        function = ca.Function("graph", list(inputs), dense, {"cse": True})
        self.outputs = [[0] * output.numel() for output in dense]
        self._nodes: list[_Node] = []
        held_by: dict[int, int] = {}
        for index in range(function.n_instructions()):
            code = function.instruction_id(index)
            reads, writes = function.instruction_input(index), function.instruction_output(index)
            if code == ca.OP_OUTPUT:
                self.outputs[writes[0]][writes[1]] = held_by[reads[0]]
                continue
            if code == ca.OP_INPUT:
                node = _Node(code, place=(reads[0], reads[1]))
            elif code == ca.OP_CONST:
                node = _Node(code, constant=function.instruction_constant(index))
            else:
                node = _Node(code, tuple(held_by[register] for register in reads))
            held_by[writes[0]] = len(self._nodes)
            self._nodes.append(node)

    def costly(self, wanted: Iterable[int], arguments: int) -> list[int]:
        """The last calls and comparisons before `wanted` that need only the first `arguments`."""
        others: list[bool] = []
        for node in self._nodes:
            others.append(node.place[0] >= arguments or any(others[one] for one in node.operands))
        found = {
            number
            for number, node in enumerate(self._nodes)
            if node.operands and node.code not in _ARITHMETIC and not others[number]
        }
        return [number for number in self._needed(wanted, found) if number in found]

    def statements(
        self,
        arguments: Sequence[str],
        stores: Mapping[str, int],
        loads: Mapping[int, str] | None = None,
    ) -> list[str]:
        """C that assigns to each key of `stores`.

        `arguments` are formats that read an input by its index. The operations in `loads` are
        read from there instead of being computed.
        """
        loads, lines = loads or {}, []
        for number in self._needed(stores.values(), loads):
            node = self._nodes[number]
            if number in loads:
                value = loads[number]
            elif node.code == ca.OP_INPUT:
                value = arguments[node.place[0]].format(node.place[1])
            elif node.code == ca.OP_CONST:
                value = literal(node.constant)
            else:
                value = _TEMPLATES[node.code].format(*(f"v{one}" for one in node.operands))
            lines.append(f"const double v{number} = {value};")
        return lines + [f"{target} = v{number};" for target, number in stores.items()]

    def _needed(self, wanted: Iterable[int], given: Iterable[int]) -> list[int]:
        needed, leaves = set(wanted), set(given)
        for number in reversed(range(len(self._nodes))):
            if number in needed and number not in leaves:
                needed.update(self._nodes[number].operands)
        return sorted(needed)


def unsupported_operation(expression: ca.SX) -> str | None:
    """The name of an operation in `expression` that has no form in C99, if there is one."""
    try:
        expression = without_tables(expression)
    except TableError as error:
        return str(error)
    function = ca.Function("check", ca.symvar(expression), [expression])
    used = {function.instruction_id(index) for index in range(function.n_instructions())}
    for code in used - _TEMPLATES.keys() - {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST}:
        names = (name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
        return next(names).removeprefix("OP_").lower()
    return None


def function(
    name: str, inputs: Sequence[str], body: Iterable[str], written: Sequence[str] = ()
) -> str:
    """A static function of arrays that fills `out`, and those `written`. Any may go unused."""
    arguments = "".join(f"const double *restrict {one}, " for one in inputs)
    arguments += "".join(f"double *restrict {one}, " for one in written)
    lines = [" ".join(f"(void){one};" for one in [*inputs, *written, "out"]), *body]
    text = "".join(f"    {line}\n" for line in lines)
    return f"static void {name}({arguments}double *restrict out) {{\n{text}}}\n"


def formula(name: str, inputs: Mapping[str, ca.SX], output: ca.SX) -> str:
    """A static function that computes the column `output` from `inputs`."""
    graph = Graph(list(inputs.values()), [output])
    stores = {f"out[{index}]": number for index, number in enumerate(graph.outputs[0])}
    return function(name, list(inputs), graph.statements([f"{n}[{{}}]" for n in inputs], stores))


def literal(value: Any) -> str:
    """An integer or a double, exactly."""
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if math.isfinite(value):
        return repr(float(value))
    return "(double)NAN" if math.isnan(value) else f"{'-' if value < 0 else ''}(double)INFINITY"


def initialiser(values: Any) -> str:
    """Braces around `values`, nested as they are. C has no empty array, so that gets a zero."""
    if np.ndim(values) > 1:
        return "{" + ",\n    ".join(map(initialiser, values)) + "}"
    items = [literal(value) for value in values] or ["0"]
    lines = (", ".join(items[first : first + 8]) for first in range(0, len(items), 8))
    return "{" + ",\n    ".join(lines) + "}"


def table(kind: str, name: str, values: Any) -> str:
    """A flat, constant array."""
    return f"static const {kind} {name}[] = {initialiser(np.ravel(values))};\n"


def defines(**values: Any) -> str:
    """A macro for each number."""
    return "".join(f"#define {name} {literal(value)}\n" for name, value in values.items())


def repeater(name: str, indices: Iterable[int]) -> str:
    """A macro that repeats a statement for each index, which keeps small arrays in registers."""
    return f"#define EACH_{name}(DO) {' '.join(f'DO({index})' for index in indices)}\n"
