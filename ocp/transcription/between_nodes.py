"""How far a trajectory breaks its hard limits between the nodes, where no solver looks."""

import math
from functools import partial

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Model, Piece, Scheme, depends, stack
from .accuracy import points_along
from .trajectory import FEASIBILITY_TOLERANCE, Trajectory

# So many find the peak of a parabola between two nodes to 0.4% of its height.
_SAMPLES = 16


def violation_between_nodes(found: Trajectory, scheme: Scheme) -> Array:
    """The largest excess of a hard limit within each step, in its declared scale.

    Each step is repeated from its own start in every scenario, at least as finely as by `scheme`.
    """
    model = found.model
    # Kept with the model, since CasADi's symbols cannot be walked by two threads at once.
    places, ends_free = model.built_once("moving limits", lambda: _moving_limits(model))
    if model.discrete or not places:
        return np.zeros(model.steps)
    limits = [model.all_limits[place] for place in places]
    finer = model.integrated_by(scheme._replace(substeps=math.ceil(scheme.substeps / _SAMPLES)))
    points = points_along(found)[:, :-1]
    shape = (*points.shape[:2], len(places))
    rows, excesses = points.ravel(), []
    for piece in model.delays.pieces:
        build = partial(_sampler, finer, places, piece, math.prod(shape[:2]))
        sampler = finer.built_once(("between nodes", shape, piece), build)
        for _ in range(_SAMPLES):
            rows, excess = sampler(rows)
            excesses.append(excess.reshape(shape))
    excesses.append(sampler(rows)[1].reshape(shape))
    worst = np.max(excesses, axis=0)
    # A limit is not asked for on the way from a given state that breaks it, or to a free end.
    worst[:, 0][excesses[0][:, 0] > FEASIBILITY_TOLERANCE * found.scales.limits[places]] = 0
    worst[:, -1, ends_free] = 0
    largest = (worst / [limit.scale for limit in limits]).max(axis=(0, 2), initial=0)
    return np.where(np.isnan(largest), np.inf, largest)


def _moving_limits(model: Model) -> tuple[list[int], list[bool]]:
    """Where the hard path limits that can change within a step are among `all_limits`.

    With them, whether each leaves the last step free.
    """
    point = model.point
    moving = stack(
        [point.state, point.algebraic, point.time, *[point.control] * model.linear_inputs]
    )
    places = [
        place
        for place, limit in enumerate(model.limits)
        if limit.on_path
        and limit.penalty is None
        and depends(stack([limit.value, limit.lower, limit.upper]), moving).any()
    ]
    inputs = stack([point.control, point.rate])
    return places, [
        model.steps not in limit.nodes and not depends(limit.value, inputs).any()
        for limit in (model.limits[place] for place in places)
    ]


def _sampler(model: Model, places: list[int], piece: Piece, count: int) -> Buffered:
    """A point within a `piece` -> the next sample's, and the excess of the limits at its own."""
    start = model.point
    here = model.delays.arrived(start, piece.middle)._replace(duration=start.duration * piece.width)
    length = here.duration / (model.steps * _SAMPLES)
    control = start.control + model.linear_inputs * length * start.rate
    state, algebraic, _ = model.part_of_step(_SAMPLES)(*here, control)
    moved = model.states.size - model.delays.size
    end = start._replace(
        state=stack([state[:moved, 0], start.state[moved:, 0]]),
        algebraic=algebraic,
        control=control,
        time=start.time + length,
    )
    value, lower, upper = (side[places, 0] for side in model.limit_rows(*start))
    outputs = [stack(end), ca.fmax(lower - value, value - upper)]
    function = ca.Function("sampler", [stack(start)], [ca.densify(one) for one in outputs])
    return Buffered(function.map(count))
