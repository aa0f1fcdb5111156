"""Reading users' CasADi expressions: shapes, ownership and comparisons."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .variables import stack

Expression: TypeAlias = ca.SX | ca.DM | ArrayLike | Sequence[ca.SX | float]
"""Symbols and numbers, or a list of them for a vector."""

USE_CASADI_MATH = (
    "Python's math functions and float() cannot take a symbol: "
    "write casadi.sin(x) for math.sin(x), and likewise for the others. "
    "For a table, use ocp.lookup_table."
)


def column(what: str, value: Expression, size: int | None = None) -> ca.SX:
    """`value` as a dense SX column, of `size` rows if that is given."""
    if isinstance(value, ca.MX):
        raise TypeError(f"{what} is a casadi.MX. Build it from the problem's own (SX) symbols.")
    try:
        if isinstance(value, list | tuple):
            expression = stack(column(what, item) for item in value)
        elif value is None or isinstance(value, str):
            raise NotImplementedError
        else:
            expression = ca.densify(ca.SX(value))
    except NotImplementedError:
        raise TypeError(f"{what} must be an expression or a number, got {value!r}.") from None
    if min(expression.shape) != 1 or size not in (None, expression.numel()):
        wanted = {None: "be a vector", 1: "be a scalar"}.get(size, f"have shape ({size}, 1)")
        hint = " Reduce it with casadi.sumsqr or casadi.sum1." if size == 1 else ""
        raise ValueError(f"{what} must {wanted}, got shape {expression.shape}.{hint}")
    return ca.vec(expression)


def foreign_symbols(expression: ca.SX, allowed: ca.SX) -> list[str]:
    """Names of the symbols in `expression` that are not in `allowed`."""
    known = {symbol.element_hash() for symbol in allowed.elements()}
    return [s.name() for s in ca.symvar(expression) if s.element_hash() not in known]


def owned(what: str, value: Expression, symbols: ca.SX, size: int | None = None) -> ca.SX:
    """`value` as a column that holds no NaN and no symbol outside `symbols`."""
    expression = column(what, value, size)
    if strangers := foreign_symbols(expression, symbols):
        raise ValueError(
            f"{what} uses the symbol {strangers[0]!r}, which belongs to another problem. "
            "Declare it on this one, with state(), control() or parameter()."
        )
    function = ca.Function("check", [symbols], [expression])
    for index in range(function.n_instructions()):
        is_constant = function.instruction_id(index) == ca.OP_CONST
        if is_constant and math.isnan(function.instruction_constant(index)):
            raise ValueError(f"{what} contains NaN. {USE_CASADI_MATH}")
    return expression


class Comparison(NamedTuple):
    """left <= right, or left == right."""

    left: ca.SX
    right: ca.SX
    equality: bool


def comparisons(what: str, relation: ca.SX) -> list[Comparison]:
    """Each scalar comparison in `relation`."""
    rows = []
    for element in relation.elements():
        if element.is_op(ca.OP_AND):
            rows += comparisons(what, ca.vertcat(element.dep(0), element.dep(1)))
        elif element.is_op(ca.OP_LE) or element.is_op(ca.OP_LT) or element.is_op(ca.OP_EQ):
            rows.append(Comparison(element.dep(0), element.dep(1), element.is_op(ca.OP_EQ)))
        elif element.is_zero():
            raise ValueError(f"{what} can never hold.")
        elif not element.is_one():  # CasADi folds a comparison that always holds to 1
            raise ValueError(f"{what} must be a comparison with <=, >= or ==, got {element}.")
    return rows


def depends(expressions: ca.SX, symbols: ca.SX) -> np.ndarray:
    """Whether each of `expressions` (rows) contains each of `symbols` (columns)."""
    index = {symbol.element_hash(): at for at, symbol in enumerate(symbols.elements())}
    pattern = np.zeros((expressions.numel(), symbols.numel()), dtype=bool)
    for row, element in enumerate(expressions.elements()):
        found = (index.get(symbol.element_hash()) for symbol in ca.symvar(element))
        pattern[row, [at for at in found if at is not None]] = True
    return pattern


def is_infinite(bound: ca.SX) -> bool:
    """Whether a scalar bound is the constant that stands for "no bound"."""
    return bool(bound.is_constant()) and math.isinf(float(bound))


def positive_part(value: ca.SX) -> ca.SX:
    """max(value, 0), written so that NaN survives: fmax would drop it."""
    return ca.if_else(value <= 0, 0, value)
