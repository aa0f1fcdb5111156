"""The equations' values at stored points: near the grid, and along rollouts from it.

Each probe is a single step, so no instability of the plant builds up in it.
"""

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.compiled import Buffered
from ocp.model import Model, Point, stack

from ..control_ranges import control_range, random_plan
from ..domain import Domain, situation_at
from ..grid import node_values, spread_nodes
from .rounding import mismatches, typical_sizes

_NEAR, _ROLLOUTS, _STARTS = 48, 32, 8
_MOST_ALONG = {False: 512, True: 96}
"""With an explicit integrator, and with the far slower implicit one."""
_BLOWN_UP = 1e30
_PARTS = ("dynamics", "running costs", "terminal costs", "constraints", "control bounds")


def probe_points(domain: Domain, offsets: Array, scale: Array) -> Array:
    """Rows of (givens, a guess of the algebraics, control, control a step later, time)."""
    rng = np.random.default_rng(0)
    return np.vstack([_near(domain, scale, rng), _along_rollouts(domain, offsets, scale, rng)])


def probe_values(model: Model, points: Array) -> Array:
    """The `_PARTS`, end to end, at each of the `points`. A guess of NaN is the problem's own."""
    points = points.copy()
    guesses = points[:, model.givens.size :][:, : model.algebraics.size]
    guesses[:] = np.where(np.isnan(guesses), model.algebraics.defaults, guesses)
    probe = model.built_once("probe", lambda: Buffered(_probe(model)))
    return np.array([probe(row)[0] for row in points])


def probe_difference(model: Model, points: Array, values: Array, tolerance: float) -> str:
    """What in `model` does not give the stored `values`; empty if all does."""
    if model.implicit:
        # Whether Newton's method converges at a wild point is no property of the problem.
        solved = np.isfinite(values[:, : model.states.size]).all(axis=1)
        points, values = points[solved], values[solved]
    if not len(points):
        return ""
    typical = typical_sizes(values[:_NEAR])
    wrong = mismatches(lambda rows: probe_values(model, rows), points, values, typical, tolerance)
    if model.implicit and wrong.any():
        rows = np.flatnonzero(wrong.any(axis=1))
        unsolved = np.isnan(probe_values(model, points[rows])[:, : model.states.size]).any(axis=1)
        wrong[rows[unsolved]] = unsolved.sum() > len(points) / 4
    objectives = len(model.objectives)
    ends = np.cumsum([model.states.size, objectives, objectives, 3 * len(model.limits)])
    parts = zip(_PARTS, np.hsplit(wrong, ends), strict=True)
    return next((f"the {name} differ" for name, part in parts if part.any()), "")


def _near(domain: Domain, scale: Array, rng: np.random.Generator) -> Array:
    model = domain.model
    givens = np.vstack([domain.inside(rng, _NEAR // 2), domain.anywhere(rng, _NEAR // 2)])
    reach = np.abs(givens).max(axis=0)
    reach = np.where(reach > 0, reach, model.givens.scale)
    givens += np.resize([0, 0.02, 0.3], _NEAR)[:, None] * reach * rng.normal(size=givens.shape)
    controls = [rng.uniform(*control_range(model, givens, scale)) for _ in range(2)]
    algebraics = np.tile(model.algebraics.defaults, (_NEAR, 1))
    return np.hstack([givens, algebraics, *controls, rng.uniform(0, model.duration, (_NEAR, 1))])


def _along_rollouts(
    domain: Domain, offsets: Array, scale: Array, rng: np.random.Generator
) -> Array:
    model, steps = domain.model, domain.model.steps
    nodes = domain.givens(node_values(domain.grid, spread_nodes(domain.grid, _ROLLOUTS // 2)))
    starts = np.vstack([nodes, domain.inside(rng, _ROLLOUTS - len(nodes))])
    paths = []
    for givens in starts + offsets[rng.integers(len(offsets), size=_ROLLOUTS)]:
        plan = random_plan(model, givens, scale, rng)
        found = situation_at(model, givens, offsets[:1]).roll_out(plan)
        states, algebraics = np.hsplit(found.variables[0], [model.states.size])
        parameters = np.tile(givens[model.states.size :], (steps + 1, 1))
        inputs = found.plan[np.minimum(np.arange(steps + 2), model.plan_rows - 1)]
        times = np.linspace(0, model.duration, steps + 1)[:, None]
        paths.append(np.hstack([states, parameters, algebraics, inputs[:-1], inputs[1:], times]))
    first = np.array([path[0] for path in paths[:: _ROLLOUTS // _STARTS]])
    # Which root the algebraics take from the problem's own guess is part of the problem.
    first[:, model.givens.size :][:, : model.algebraics.size] = np.nan
    later = np.vstack([path[1:] for path in paths])
    later = later[(np.abs(later) < _BLOWN_UP).all(axis=1)]
    return np.vstack([first, rng.permutation(later)[: _MOST_ALONG[model.implicit]]])


def _probe(model: Model) -> ca.Function:
    groups = [model.states, model.parameters, model.algebraics, model.controls, model.controls]
    arguments = [ca.SX.sym("argument", size) for size in (*(one.size for one in groups), 1)]
    state, parameter, guess, control, end, time = arguments
    rate = (end - control) * model.steps / model.duration
    point = Point(state, guess, control, rate, parameter, time, model.duration)
    point = point._replace(algebraic=model.consistent(*point))
    following, _, running = model.step(*point, end)
    limits = [*model.centred_rows(*point), *model.control_bounds(parameter)]
    values = stack([following, running, model.terminal(*point), *limits])
    return ca.Function("probe", [stack(arguments)], [ca.densify(values)])
