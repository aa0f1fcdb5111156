"""What blending between nodes loses, against searching at the state itself."""

from dataclasses import replace

import numpy as np

from ocp.checks import Array
from robust.minmax import Aim, Frame

from ..library import Library, Neighbourhood, Records, situation_at
from .calibration import Calibration

_LEAST_SPREAD = 1e-3


def interpolation_loss(
    calibration: Calibration, library: Library, points: Array, found: Records
) -> Array:
    """Compare the library's plan with the best of what was `found` at off-grid `points`.

    Returns the median and the 90th percentile of the excess distance from the reference point at
    equal preference, the share of blends that break a constraint needlessly, and the sample size.
    """
    model, offsets = calibration.model, library.store.header.offsets
    declared, equal = Frame.read(model), np.ones(len(model.objectives))
    solvable = np.flatnonzero(found.violations == 0)
    if not len(solvable):
        return np.zeros(4)
    outcomes = model.signs * found.outcomes[solvable] + found.penalties[solvable, ..., None]
    corners = outcomes.max(axis=2)
    blends, gaps, stakes = {}, [], []
    for row, index in enumerate(solvable):
        givens = library.store.domain.givens(points[index, None])[0]
        situation = replace(situation_at(model, givens, offsets), measured=calibration.scales)
        plan = Neighbourhood(library.store, givens, "multilinear").plan(equal, declared)
        blended = situation.roll_out(situation.actuators.admit(plan))
        if blended.feasible:
            blends[row], best = blended.outcomes, corners[row].min(axis=0)
            gaps.append(blended.outcomes.max(axis=0) - best)
            stakes.append(
                situation.roll_out(situation.actuators.idle()).outcomes.max(axis=0) - best
            )
    scales, losses = _scales(corners), []
    if blends:
        # An optimum of zero has no size either. What it gains on doing nothing then serves.
        gap, stake = (np.median(np.nan_to_num(one), axis=0) for one in (gaps, stakes))
        is_zero = scales.mean(axis=0) < _LEAST_SPREAD * gap
        scales = np.where(is_zero, np.maximum(stake, gap), scales)
    for row, blend in blends.items():
        aim = Aim(equal, declared.filled(corners[row].min(axis=0), scales[row]))
        losses.append(aim.merit(blend) - aim.merit(outcomes[row]).min())
    quantiles = np.quantile(losses or [0.0], [0.5, 0.9])
    return np.array([*quantiles, 1 - len(losses) / len(solvable), len(solvable)])


def _scales(corners: Array) -> Array:
    """For fronts (state, entry, objective): each one's spread, but no less than the mean of all.

    A front may shrink to a point, and any loss is huge against that. Where all do, sizes serve.
    """
    spread, size = np.ptp(corners, axis=1), np.abs(corners).max(axis=1)
    own = np.where(spread.mean(axis=0) > _LEAST_SPREAD * size.mean(axis=0), spread, size)
    scales = np.maximum(own, own.mean(axis=0))
    return np.where(scales > 0, scales, 1.0)
