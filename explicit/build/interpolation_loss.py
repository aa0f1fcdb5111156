"""What blending between nodes loses, against searching at the state itself."""

import numpy as np

from ocp import Problem
from ocp.checks import Array
from ocp.model import model_of, read_conditions
from ocp.transcription import Situation
from robust.minmax import Aim, Frame

from ..library import Library, Neighbourhood, Records


def interpolation_loss(problem: Problem, library: Library, points: Array, found: Records) -> Array:
    """Compare the library's plan with the best of what was `found` at off-grid `points`.

    Returns the median and the 90th percentile of the excess distance from the reference point at
    equal preference, the share of blends that break a constraint needlessly, and the sample size.
    """
    model = model_of(problem)
    declared, equal = Frame.read(model), np.ones(len(model.objectives))
    solvable = np.flatnonzero(found.violations == 0)
    losses = []
    for index in solvable:
        givens = library.store.domain.givens(points[index, None])[0]
        now = model.givens.split(givens)
        situation = Situation(model, read_conditions(model, now), library.store.header.offsets)
        plan = Neighbourhood(library.store, givens, "multilinear").plan(equal, declared)
        blended = situation.roll_out(situation.actuators.admit(plan))
        if blended.feasible:
            outcomes = model.signs * found.outcomes[index] + found.penalties[index, ..., None]
            corners = outcomes.max(axis=1)
            spread, size = np.ptp(corners, axis=0), np.maximum(np.abs(corners[0]), 1e-12)
            aim = Aim(
                equal, declared.filled(corners.min(axis=0), np.where(spread > 0, spread, size))
            )
            losses.append(aim.merit(blended.outcomes) - aim.merit(outcomes).min())
    quantiles = np.quantile(losses or [0.0], [0.5, 0.9])
    infeasible = 1 - len(losses) / len(solvable) if len(solvable) else 0.0
    return np.array([*quantiles, infeasible, len(solvable)])
