"""Translating an SX function into C that works on several candidates at once (see c/lanes.h)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby

import casadi as ca

from .operations import ARITHMETIC, libm_calls

_TEMPLATES = {
    **ARITHMETIC,
    **{code: call.replace("(", "(exact, ") for code, call in libm_calls("each_").items()},
    ca.OP_FABS: "ABS({0})",
    ca.OP_LT: "TRUTH({0} < {1})",
    ca.OP_LE: "TRUTH({0} <= {1})",
    ca.OP_EQ: "TRUTH({0} == {1})",
    ca.OP_NE: "TRUTH({0} != {1})",
    ca.OP_NOT: "TRUTH({0} == 0.0)",
    ca.OP_AND: "TRUTH(({0} != 0.0) & ({1} != 0.0))",
    ca.OP_OR: "TRUTH(({0} != 0.0) | ({1} != 0.0))",
    ca.OP_IF_ELSE_ZERO: "KEEP({0} != 0.0, {1})",
    ca.OP_SIGN: "PICK({0} == {0}, TRUTH({0} > 0.0) - TRUTH({0} < 0.0), {0})",
    ca.OP_FMIN: "PICK(({0} < {1}) | ({1} != {1}), {0}, {1})",
    ca.OP_FMAX: "PICK(({0} > {1}) | ({1} != {1}), {0}, {1})",
}
_DATA_MOVES = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}

# The compiler's time grows faster than a function's length, so the kernel is cut into parts.
_PART_LENGTH = 400


def calls_libm(code: int) -> bool:
    return _TEMPLATES.get(code, "").startswith("each_")


def can_vectorize(function: ca.Function) -> bool:
    """Whether `function` consists only of operations that have a form on lanes."""
    if not function.is_a("SXFunction"):
        return False
    used = {function.instruction_id(index) for index in range(function.n_instructions())}
    return used <= _TEMPLATES.keys() | _DATA_MOVES


@dataclass(frozen=True, eq=False)
class _Operation:
    template: str
    operands: list["_Operation | str"]
    depth: int
    number: int


def kernel_source(function: ca.Function) -> str:
    """C for `kernel(w, exact)`, where `w` holds the inputs, the outputs, then scratch values."""
    # CasADi lists one scenario after another. In order of depth they interleave, and the CPU
    # overlaps their sines and divisions.
    operations = sorted(_operations(function), key=lambda operation: operation.depth)
    part_of = {operation.number: at // _PART_LENGTH for at, operation in enumerate(operations)}
    crossing = {
        operand.number: None
        for operation in operations
        for operand in operation.operands
        if isinstance(operand, _Operation) and part_of[operand.number] != part_of[operation.number]
    }
    scratch = function.nnz_in() + function.nnz_out()
    slots = {number: f"w[{slot}]" for slot, number in enumerate(crossing, start=scratch)}

    def name(operand: _Operation | str, part: int) -> str:
        if isinstance(operand, str):
            return operand
        return f"v{operand.number}" if part_of[operand.number] == part else slots[operand.number]

    lines, calls = [], []
    for part, members in groupby(operations, key=lambda operation: part_of[operation.number]):
        lines.append("__attribute__((noinline))")
        lines.append(f"static void part{part}(lanes *restrict w, int exact) {{")
        for operation in members:
            number = operation.number
            value = operation.template.format(*(name(one, part) for one in operation.operands))
            store = f"{slots[number]} = " if number in slots else ""
            lines.append(f"const lanes v{number} = {store}{value};")
        lines.append("}")
        calls.append(f"part{part}(w, exact);")
    lines.append(f"static void kernel(lanes *w, int exact) {{ {' '.join(calls)} }}")
    lines.append(f"#define WORK {scratch + len(slots) + 1}")
    return "\n".join(lines)


def _operations(function: ca.Function) -> Iterator[_Operation]:
    """The instructions of `function`, with each register replaced by the value that it holds."""
    inputs = list(accumulate(map(function.nnz_in, range(function.n_in())), initial=0))
    outputs = list(accumulate(map(function.nnz_out, range(function.n_out())), initial=inputs[-1]))
    registers: dict[int, _Operation | str] = {}
    for index in range(function.n_instructions()):
        code = function.instruction_id(index)
        reads, writes = function.instruction_input(index), function.instruction_output(index)
        if code == ca.OP_CONST:
            registers[writes[0]] = f"SPREAD({_literal(function.instruction_constant(index))})"
        elif code == ca.OP_INPUT:
            registers[writes[0]] = f"w[{inputs[reads[0]] + reads[1]}]"
        else:
            operands = [registers[register] for register in reads]
            depth = 1 + max((o.depth for o in operands if isinstance(o, _Operation)), default=0)
            if code == ca.OP_OUTPUT:
                yield _Operation(
                    f"w[{outputs[writes[0]] + writes[1]}] = {{0}}", operands, depth, index
                )
            else:
                registers[writes[0]] = operation = _Operation(
                    _TEMPLATES[code], operands, depth, index
                )
                yield operation


def _literal(value: float) -> str:
    if math.isfinite(value):
        return value.hex()
    return "(double)NAN" if math.isnan(value) else f"{'-' * (value < 0)}(double)INFINITY"
