"""All that identifies a problem but the values of its equations: names, sizes and integrator."""

from typing import Any

import numpy as np

from ocp import Problem
from ocp.model import Model, Scheme, depends, model_of, stack

from ..library_file import OPTIONAL_OUTLINE


def outline(model: Model) -> dict[str, Any]:
    """All about `model` that is not an equation, as JSON."""
    groups = {
        "states": model.states,
        "algebraics": model.algebraics,
        "controls": model.controls,
        "parameters": model.parameters,
    }
    controls = list(model.controls)
    optional = {
        "times": None if model.times is None else model.times.tolist(),
        "moves": {one.name: list(one.moves) for one in controls if one.moves is not None},
        "levels": {one.name: one.levels.tolist() for one in controls if one.levels is not None},
        "delays": {one.name: round(one.delay, 9) for one in controls if one.delay},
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
    } | {key: value for key, value in optional.items() if value}


def skeleton(stored: dict[str, Any]) -> Model:
    """A model with the names and sizes of an outline and no equations, to read `now` with."""
    horizon, steps, delays = stored["horizon"], stored["steps"], stored.get("delays", {})
    timing = (
        {"times": stored["times"]} if "times" in stored else {"horizon": horizon, "steps": steps}
    )
    problem = Problem(**timing, inputs=stored["inputs"])
    # The last states are the queues, which the delays bring along.
    for name, size in stored["states"][: len(stored["states"]) - len(delays)]:
        problem.dynamics(**{name: 0 * problem.state(name, size=size)})
    for name, size in stored["controls"]:
        moves, levels = (stored.get(key, {}).get(name) for key in ("moves", "levels"))
        # Beside linear inputs, only a variable can have levels. All after it are variables too.
        if problem.statement.names("variable") or (levels and stored["inputs"] == "linear"):
            problem.variable(name, size=size, levels=levels)
            continue
        if moves is not None:
            is_count = moves[-1] == len(moves) - 1
            moves = len(moves) if is_count else np.diff(moves, append=steps).tolist()
        delay = delays.get(name, 0) * horizon / steps
        problem.control(name, size=size, moves=moves, levels=levels, delay=delay)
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


def outline_difference(model: Model, description: dict[str, Any]) -> str:
    """How `model` differs from the problem of this description; empty if it does not."""
    stored = description["problem"]
    stated = outline(model)
    for key in (*stated, *OPTIONAL_OUTLINE):
        if stored.get(key) != (own := stated.get(key)):
            detail = "" if key == "constraints" else f" ({stored.get(key)} there, {own} here)"
            detail += ", counted in steps" * (key == "delays")
            return f"the {key} differ{'s' * (not key.endswith('s'))}{detail}"
    if "integration" in description:
        used = Scheme(**description["integration"]["used"])
        if model.scheme != used:
            return f"the integrator differs ({used} there, {model.scheme} here)"
    return ""


def time_dependence(model: Model) -> str:
    """Why no library can hold `model`, if it depends on time; else empty."""
    timed = depends(stack(model.equations.values()), model.point.time)[:, 0]
    if not timed.any():
        return ""
    return (
        f"A library serves all times alike, but {list(model.equations)[timed.argmax()]} "
        "depends on time. Make the varying quantity a parameter on the grid, or use RobustMPC."
    )
