"""CasADi's lookup tables as plain arithmetic, which can be differentiated and written as C."""

import re
from itertools import pairwise

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.model import stack

# Each entry costs a few operations at every lookup, and the compiler's time with them.
_MOST_ENTRIES = 2000
# The C function that CasADi calls for each kind of table.
_CALLS = {"LinearInterpolant": "interpn", "BSplineInterpolant": "nd_boor_eval"}


class TableError(ValueError):
    """A function that is no table, or one that cannot be written out. The text names it."""


def without_tables(expression: ca.SX) -> ca.SX:
    """`expression`, with each call of a table replaced by its piecewise polynomial."""
    symbols = ca.symvar(expression)
    function = ca.Function("calls", [stack(symbols)], [expression])
    if not function.find_functions(0):
        return expression
    result, held = ca.SX(expression), dict[int, ca.SX]()
    for index, original in enumerate(function.instructions_sx().elements()):
        code, writes = function.instruction_id(index), function.instruction_output(index)
        reads = function.instruction_input(index)
        if code == ca.OP_OUTPUT:
            result.nz[writes[1]] = held[reads[0]]
        elif code == ca.OP_INPUT:
            held[writes[0]] = symbols[reads[1]]
        elif code == ca.OP_CONST:
            held[writes[0]] = ca.SX(function.instruction_constant(index))
        elif code == ca.OP_CALL:
            values = _polynomial(original.which_function())(stack(held[one] for one in reads))
            held |= zip(writes, ca.densify(values).elements(), strict=True)
        else:
            operation = ca.SX.unary if len(reads) == 1 else ca.SX.binary
            held[writes[0]] = operation(code, *(held[one] for one in reads))
    return result


def _polynomial(table: ca.Function) -> ca.Function:
    """The same function in SX. It is checked, since it is made from the text of CasADi's C."""
    refusal = TableError(f"the CasADi function {table.name()!r}")
    if table.class_name() not in _CALLS or table.n_in() != 1:
        raise refusal
    try:
        axes, degrees, entries = _read(table)
    except (IndexError, KeyError, ValueError):
        raise refusal from None
    if entries.size > _MOST_ENTRIES:
        raise TableError(f"the table {table.name()!r} of over {_MOST_ENTRIES:,} entries")
    point, values = ca.SX.sym("point", len(axes)), ca.SX(entries)
    for axis in reversed(range(len(axes))):
        at, knots = point[axis], axes[axis].tolist()
        weights = _splines(at, knots, degrees[axis]) if degrees else _hats(at, knots)
        values = ca.reshape(values, -1, weights.numel()) @ weights
    function = ca.Function("table", [point], [values])
    rng = np.random.default_rng(0)
    points = np.array([rng.uniform(knots[0], knots[-1], 16) for knots in axes])
    if not np.allclose(
        function(points).full(), table(points).full(), 1e-9, 1e-9 * np.abs(entries).max()
    ):
        raise refusal
    return function


def _read(table: ca.Function) -> tuple[list[Array], list[int], Array]:
    """The knots of each axis, a spline's degrees, and the entries. CasADi shows them only in C."""
    generator = ca.CodeGenerator("table")
    generator.add(table)
    source, kind = generator.dump(), _CALLS[table.class_name()]
    arrays = {
        name: np.array(numbers.split(","), dtype=float)
        for name, numbers in re.findall(r"static const \w+ (\w+)\[\d+\] =\s*\{([^}]+)\}", source)
    }
    call = re.findall(rf"{kind}\)?\((.*)\);", source)[-1]
    knots, offsets, *others = (arrays[one] for one in re.findall(r"casadi_[cs]\d+", call))
    axes = [knots[a:b] for a, b in pairwise(offsets.astype(int))]
    if kind == "interpn":
        return axes, [], others[0]
    return axes, others[0].astype(int).tolist(), others[2]


def _in_cells(at: ca.SX, knots: list[float]) -> list[ca.SX]:
    """1 for the cell between two knots that `at` is in, where the outer ones have no end."""
    past = [1, *(at >= knot for knot in knots[1:-1]), 0]
    return [ca.SX(a - b) for a, b in pairwise(past)]


def _hats(at: ca.SX, knots: list[float]) -> ca.SX:
    """The weight of each knot in linear interpolation, which goes on straight beyond them."""
    weights = ca.SX.zeros(len(knots))
    for cell, is_inside in enumerate(_in_cells(at, knots)):
        share = (at - knots[cell]) * (1 / (knots[cell + 1] - knots[cell]))
        weights[cell] += is_inside * (1 - share)
        weights[cell + 1] += is_inside * share
    return weights


def _splines(at: ca.SX, knots: list[float], degree: int) -> ca.SX:
    """The B-splines, by the recursion of Cox and de Boor. Beyond the knots they are 0."""
    distinct, is_covered = sorted(set(knots)), (at >= knots[0]) * (at <= knots[-1])
    cells = dict(zip(distinct, _in_cells(at, distinct), strict=False))
    splines = [cells[a] * is_covered if a < b else ca.SX(0) for a, b in pairwise(knots)]
    for order in range(1, degree + 1):
        widths = [b - a for a, b in zip(knots, knots[order:], strict=False)]
        rises = [
            (at - knot) * (1 / width) if width else 0
            for knot, width in zip(knots, widths, strict=False)
        ]
        splines = [
            rises[k] * splines[k] + (1 - rises[k + 1]) * splines[k + 1]
            for k in range(len(splines) - 1)
        ]
    return stack(splines)
