"""A curve through the points of a table."""

from itertools import pairwise

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ..expressions import Expression, column
from ..variables import stack

# Each point costs a few operations at every lookup, and the compiler's time with them.
_MOST_POINTS = 1000


def lookup_table(x: Expression, points: ArrayLike, values: ArrayLike) -> ca.SX:
    """The curve that has `values` at the rising `points`, at each component of `x`.

    It is piecewise cubic (PCHIP): its slope is continuous, and between two points it stays between
    their values. Beyond the ends it goes on straight.
    """
    arguments = column("The first argument of lookup_table()", x)
    knots, heights = _read(points, values)
    pieces = _pieces(knots, heights)
    return stack(_evaluated(one, knots, pieces) for one in arguments.elements())


def _read(points: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    knots = checks.numeric("The points of a table", points)
    heights = checks.numeric("The values of a table", values)
    if knots.ndim != 1 or heights.shape != knots.shape:
        raise ValueError(
            f"A table takes a list of points and a value for each, got shapes {knots.shape} and "
            f"{heights.shape}. For several arguments, use casadi.interpolant."
        )
    if not 2 <= len(knots) <= _MOST_POINTS:
        raise ValueError(f"A table takes 2 to {_MOST_POINTS:,} points, got {len(knots):,}.")
    if (falls := np.flatnonzero(np.diff(knots) <= 0)).size:
        before, after = knots[falls[0] :][:2]
        raise ValueError(f"The points of a table must rise, but {after:g} follows {before:g}.")
    return knots, heights


def _pieces(knots: Array, heights: Array) -> Array:
    """A row for each piece, the straight ends too: its origin, then its cubic, highest first."""
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(knots, heights)
    first, last = ([knots[end], 0, 0, float(curve(knots[end], 1)), heights[end]] for end in (0, -1))
    return np.vstack([first, np.column_stack([knots[:-1], curve.c.T]), last])


def _evaluated(x: ca.SX, knots: Array, pieces: Array) -> ca.SX:
    # The piece's numbers are picked first, so that derivatives go through one cubic only.
    past = [1, *(x >= knot for knot in knots.tolist()), 0]
    is_inside = stack(a - b for a, b in pairwise(past))
    origin, value, *lower = (ca.DM(pieces.T) @ is_inside).elements()
    for coefficient in lower:
        value = value * (x - origin) + coefficient
    return value
