"""Helpful errors for `math.sin(x)`, `max(x, 0)` and `if x > 0` on a problem's symbols.

These mistakes happen in the user's own line, before any of our code is called, and CasADi
answers the first with a silent NaN. So its two conversions are wrapped. Expressions that hold no
symbol of a live problem behave as they always did.
"""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca

from .expressions import USE_CASADI_MATH

_USE_CASADI_BRANCHES = (
    "A symbol has no truth value, so `if`, `and`, `or`, max(), min() and chained comparisons "
    "cannot take it. Write casadi.if_else(condition, a, b), casadi.fmax(a, b) or "
    "casadi.fmin(a, b), and give each side of a <= x <= b its own constraint. Solvers do "
    "better without a kink: see ocp.smooth_max, smooth_min and lookup_table."
)

_watched: weakref.WeakValueDictionary[int, ca.SX] = weakref.WeakValueDictionary()


def watch(symbol: ca.SX) -> None:
    """Explain misuse of `symbol` for as long as it lives."""
    _install()
    for element in symbol.elements():
        _watched[element.element_hash()] = symbol


def _explaining(convert: Callable[[ca.SX], Any], advice: str) -> Callable[[ca.SX], Any]:
    @functools.wraps(convert)
    def checked(expression: ca.SX) -> Any:
        if not expression.is_constant() and any(
            symbol.element_hash() in _watched for symbol in ca.symvar(expression)
        ):
            raise TypeError(advice)
        return convert(expression)

    return checked


@functools.cache
def _install() -> None:
    ca.SX.__float__ = _explaining(ca.SX.__float__, USE_CASADI_MATH)
    ca.SX.__bool__ = _explaining(ca.SX.__bool__, _USE_CASADI_BRANCHES)
