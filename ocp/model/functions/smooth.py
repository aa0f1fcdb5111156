"""abs, max, min and the norm, with their corners rounded.

A width has its argument's unit, so no default would suit every model.
"""

import casadi as ca

from ... import checks
from ..expressions import Expression, column


def smooth_abs(x: Expression, *, width: float) -> ca.SX:
    """sqrt(x² + width²) of each component: above |x|, by `width` at most."""
    return _rounded(column("The argument of smooth_abs()", x) ** 2, width)


def smooth_norm(x: Expression, *, width: float) -> ca.SX:
    """The Euclidean length of a vector or list: above it, by `width` at most."""
    return _rounded(ca.sumsqr(column("The argument of smooth_norm()", x)), width)


def smooth_max(a: Expression, b: Expression, *, width: float) -> ca.SX:
    """The larger of each pair of components: above it, by half of `width` at most."""
    a, b = _pair("smooth_max()", a, b)
    return (a + b + smooth_abs(a - b, width=width)) / 2


def smooth_min(a: Expression, b: Expression, *, width: float) -> ca.SX:
    """The smaller of each pair of components: below it, by half of `width` at most."""
    a, b = _pair("smooth_min()", a, b)
    return (a + b - smooth_abs(a - b, width=width)) / 2


def _rounded(square: ca.SX, width: float) -> ca.SX:
    return ca.sqrt(square + checks.positive("width", width) ** 2)


def _pair(function: str, a: Expression, b: Expression) -> tuple[ca.SX, ca.SX]:
    first, second = (column(f"An argument of {function}", one) for one in (a, b))
    if first.shape != second.shape and not (first.is_scalar() or second.is_scalar()):
        raise ValueError(
            f"{function} takes vectors of one size, or a scalar with a vector, got sizes "
            f"{first.numel()} and {second.numel()}."
        )
    return first, second
