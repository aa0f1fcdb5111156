"""How a library knows its problem: names, sizes, and the equations' values at stored points."""

from typing import Any

import numpy as np

from ocp import Problem
from ocp.checks import Array
from ocp.model import Model, Point, Scheme, model_of

from .control_ranges import control_range
from .domain import Domain

_PROBES = 48
_PARTS = ("dynamics", "running costs", "terminal costs", "constraints", "control bounds")


def outline(model: Model) -> dict[str, Any]:
    """All about `model` that is not an equation, as JSON."""
    groups = {
        "states": model.states,
        "algebraics": model.algebraics,
        "controls": model.controls,
        "parameters": model.parameters,
    }
    return {
        **{kind: [[one.name, one.size] for one in group] for kind, group in groups.items()},
        "objectives": [
            [o.name, "minimize" if o.sign > 0 else "maximize"] for o in model.objectives
        ],
        "horizon": "free" if model.free_time else model.duration,
        "steps": model.steps,
        "inputs": "linear" if model.linear_inputs else "held",
        "constraints": [[one.nodes.start, one.nodes.stop - 1, one.penalty] for one in model.limits],
        "parameter defaults": [
            None if np.isnan(v) else v for v in model.parameters.defaults.tolist()
        ],
    }


def skeleton(stored: dict[str, Any]) -> Model:
    """A model with the names and sizes of an outline and no equations, to read `now` with."""
    problem = Problem(stored["horizon"], stored["steps"], inputs=stored["inputs"])
    for name, size in stored["states"]:
        problem.dynamics(**{name: 0 * problem.state(name, size=size)})
    for name, size in stored["controls"]:
        problem.control(name, size=size)
    for name, size in stored["parameters"]:
        problem.parameter(name, size=size)
    for name, sense in stored["objectives"]:
        {"minimize": problem.minimize, "maximize": problem.maximize}[sense](name, terminal=0)
    return model_of(problem)


def integration(stated: Model, used: Model) -> dict[str, Any]:
    """The integrator that a problem states, and the one that its library was built with."""
    return {
        "stated": stated.scheme._asdict(),
        "used": used.scheme._asdict(),
        "discrete": used.discrete,
    }


def as_built(model: Model, description: dict[str, Any]) -> Model:
    """`model` with the integrator that a build chose, if it leaves the same choice open."""
    stored = description.get("integration")
    if stored and model.scheme_is_open and model.scheme == Scheme(**stored["stated"]):
        return model.integrated_by(Scheme(**stored["used"]))
    return model


def probe_points(domain: Domain, scale: Array) -> Array:
    """Rows of (givens, algebraics, control, control a step later, time), in and near the grid."""
    model, rng = domain.model, np.random.default_rng(0)
    givens = np.vstack([domain.inside(rng, _PROBES // 2), domain.anywhere(rng, _PROBES // 2)])
    reach = np.abs(givens).max(axis=0)
    reach = np.where(reach > 0, reach, model.givens.scale)
    givens += np.resize([0, 0.02, 0.3], _PROBES)[:, None] * reach * rng.normal(size=givens.shape)
    controls = [rng.uniform(*control_range(model, givens, scale)) for _ in range(2)]
    algebraics = np.tile(model.algebraics.defaults, (_PROBES, 1))
    return np.hstack([givens, algebraics, *controls, rng.uniform(0, model.duration, (_PROBES, 1))])


def probe_values(model: Model, points: Array) -> list[Array]:
    """For each of `_PARTS`, its values at the `points`."""
    sizes = [model.states, model.parameters, model.algebraics, model.controls, model.controls]
    rows = []
    for row in points:
        state, parameter, algebraic, control, end, time = np.split(
            row, np.cumsum([g.size for g in sizes])
        )
        rate = (end - control) * model.steps / model.duration
        point = Point(state, algebraic, control, rate, parameter, time, model.duration)
        point = point._replace(algebraic=model.consistent(*point))
        following, _, running = model.step(*point, end)
        parts = (
            [following],
            [running],
            [model.terminal(*point)],
            model.centred_rows(*point),
            model.control_bounds(parameter),
        )
        rows.append([np.concatenate([one.full().ravel() for one in part]) for part in parts])
    return [np.array(part) for part in zip(*rows, strict=True)]


def difference(model: Model, stored: dict[str, Any], points: Array, values: Array) -> str:
    """How `model` differs from the one with this outline and these probes; empty if it does not."""
    for key, own in outline(model).items():
        if stored[key] != own:
            detail = "" if key == "constraints" else f" ({stored[key]} there, {own} here)"
            return f"the {key} differ{'s' * (not key.endswith('s'))}{detail}"
    parts = probe_values(model, points)
    expected = np.hsplit(values, np.cumsum([part.shape[1] for part in parts])[:-1])
    for name, own, theirs in zip(_PARTS, parts, expected, strict=True):
        # Loose enough for another libm or order of operations, and no more.
        typical = np.median(np.abs(np.nan_to_num(theirs, posinf=0, neginf=0)), axis=0)
        if not np.isclose(
            own, theirs, rtol=1e-9, atol=1e-9 * typical + 1e-300, equal_nan=True
        ).all():
            return f"the {name} differ"
    return ""
