"""Evaluating and comparing many plans at once."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocp import CompiledFunction
from ocp.checks import Array
from ocp.transcription import FEASIBILITY_TOLERANCE, Rollout, Situation

from .dominance import covered
from .efficient_plans import rolled_out
from .front import Front

Mask = NDArray[np.bool_]

# Fewer operations than this are interpreted in less time than the compiler takes.
_WORTH_COMPILING = 5e8
# The integrator is chosen along about this many of the plans.
_CHECKED = 16


def for_rows(function: ca.Function, rows: int) -> CompiledFunction:
    """`function`, in the form that gets through `rows` calls soonest."""
    small = rows * function.n_instructions() < _WORTH_COMPILING
    return CompiledFunction(function, backend="interpreter" if small else "simd")


def score(situation: Situation, decisions: Array) -> Front:
    """What `robust.evaluate` gives, for rows of decisions by the thousand."""
    layout, count = situation.layout, len(decisions)
    model = rolled_out("score", situation, decisions[:: 1 + count // _CHECKED])[0].model
    function = for_rows(Rollout.of(model, layout).score(), count)
    data = situation.conditions.packed(), layout.packed(situation.offsets)
    costs, penalties, violation = function(decisions, *data)
    finite = np.isfinite(np.hstack([costs, penalties, violation])).all(axis=1)
    violation = np.where(violation[:, 0] <= FEASIBILITY_TOLERANCE, 0.0, violation[:, 0])
    return Front(
        model.objective_names,
        model.signs,
        decisions[:, : model.plan_size].reshape(count, *model.plan_shape),
        decisions[:, -1] if model.free_time else np.full(count, model.duration),
        costs.reshape(count, layout.scenarios, -1),
        penalties,
        np.where(finite, violation, np.inf),
    )


def minimised(front: Front) -> Array:
    """The outcomes as plans are compared by them: all minimised, and with the soft penalties."""
    return front.signs * front.outcomes + front.penalties[..., None]


def contenders(front: Front) -> Mask:
    """The plans that violate least. Each beats all the others, whatever their outcomes."""
    return np.isfinite(front.violation) & (front.violation == front.violation.min())


def set_efficient(front: Front) -> Mask:
    """What `robust.undominated` gives, in a time that grows with the plans that are kept."""
    outcomes, keep = minimised(front), contenders(front)
    corners = outcomes.max(axis=1)
    # Good plans go first, so that most of the others are gone before their turn.
    for index in np.argsort(corners.sum(axis=1)):
        if keep[index]:
            # Only a plan whose worst case is no better can be dominated.
            rivals = np.flatnonzero(keep & (corners >= corners[index]).all(axis=1))
            own, others = outcomes[index], outcomes[rivals]
            keep[rivals[covered(own, others) & ~covered(others, own)]] = False
    return keep
