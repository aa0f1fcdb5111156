"""Telling a changed equation from rounding, which a chaotic plant amplifies without limit."""

from collections.abc import Callable

import numpy as np

from ocp.checks import Array
from ocp.model import Model

# Loose enough for another libm or order of operations, and no more.
TOLERANCE = 1e-9
# Far more than rounding: what such a nudge of the arguments does, rounding cannot outdo.
_NUDGE, _NUDGES, _MARGIN = 1e-12, 3, 10.0
# At a turning point, only the square of a nudge gets through.
_WIDE_NUDGE = 3e-7
# A value that a nudge moves by this share is lost to rounding.
_LOST = 1e-4
_NEWTON_RESIDUAL = 1e-12


def mismatches(
    evaluate: Callable[[Array], Array],
    arguments: Array,
    stored: Array,
    typical: Array,
    tolerance: float,
) -> np.ndarray:
    """Where `evaluate(arguments)`, row by row, is not what was `stored`.

    `typical` is each column's size, against which values near zero are judged.
    """
    with np.errstate(all="ignore"):
        own, size = evaluate(arguments), np.abs(stored) + typical
        gaps = _gaps(own, stored)
        wrong = gaps > tolerance * np.nan_to_num(size, posinf=0) + 1e-300
        rows, rng = np.flatnonzero(wrong.any(axis=1)), np.random.default_rng(0)
        if not len(rows):
            return wrong
        # An argument of exactly zero is as uncertain as its column's others.
        reach = np.where(arguments == 0, typical_sizes(arguments), np.abs(arguments))[rows]
        noise = np.zeros(own[rows].shape)
        for direction in reach * rng.normal(size=(_NUDGES, *reach.shape)):
            up, down, far_up, far_down = (
                evaluate(arguments[rows] + length * direction)
                for length in (_NUDGE, -_NUDGE, _WIDE_NUDGE, -_WIDE_NUDGE)
            )
            changes = [_gaps(one, own[rows]) for one in (up, down, (far_up + far_down) / 2)]
            noise = np.max([noise, *changes], axis=0)
        lost = noise > _LOST * (np.nan_to_num(np.abs(own[rows]), posinf=0) + typical)
        wrong[rows] &= ~lost & (gaps[rows] > _MARGIN * noise)
    return wrong


def tolerance_of_format_1(model: Model, probe_values: Array) -> float:
    """Those builds ended Newton's method at an absolute residual, which is much in small units."""
    sizes = typical_sizes(probe_values[:, : model.states.size]) / model.states.scale
    smallest = sizes[sizes > 0].min(initial=1.0) if model.implicit else 1.0
    return float(np.clip(100 * _NEWTON_RESIDUAL / smallest, TOLERANCE, 1e-3))


def typical_sizes(rows: Array) -> Array:
    return np.median(np.abs(np.nan_to_num(rows, posinf=0, neginf=0)), axis=0)


def _gaps(first: Array, second: Array) -> Array:
    """Zero where both are the same infinity or both NaN, and infinite where only one is."""
    same = (first == second) | (np.isnan(first) & np.isnan(second))
    return np.where(same, 0.0, np.nan_to_num(np.abs(first - second), nan=np.inf, posinf=np.inf))
