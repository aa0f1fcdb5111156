"""Steps of the Python controller, for the export's self-test to repeat."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.model import Model, Now, check_names, read_conditions

from .blueprint import Blueprint

_RUNS, _STEPS_IN_A_RUN, _MOST_TRIES = 8, 3, 64


class Vector(NamedTuple):
    """One step, in the order of the fields in c/selftest.c."""

    restart: bool
    success: bool
    time: float
    state: Array
    parameters: Array
    preference: Array
    u: Array


def make_vectors(blueprint: Blueprint, now: Now) -> list[Vector]:
    """Short runs from seeded states: across the library's grid, or else around `now`."""
    model, rng = blueprint.model, np.random.default_rng(0)
    typical = _typical(model, now)
    runs, refusal = [], ""
    for attempt in range(_MOST_TRIES):
        if blueprint.library is None or (now is not None and not attempt):
            givens = _around(model, typical, rng, 0.5 if attempt else 0.0)
        else:
            givens = blueprint.library.store.domain.anywhere(rng, 1)[0]
        drift = 0.02 * np.abs(givens) * rng.normal(size=(_STEPS_IN_A_RUN, len(givens)))
        drift[0] = drift[:, model.states.size :] = 0
        preferences = rng.uniform(0.05, 1, (_STEPS_IN_A_RUN, len(model.objectives)))
        try:
            run, nudged = (
                _run(blueprint, factor * (givens + drift), preferences) for factor in (1, 1 + 1e-11)
            )
        except ValueError as error:  # the parameters cross a pair of bounds
            refusal = f" {error}"
            continue
        # An answer that hangs on the last digits would differ with another libm, and prove nothing.
        if all(np.allclose(a.u, b.u, 1e-8, 1e-8) for a, b in zip(run, nudged, strict=True)):
            runs.append(run)
        if len(runs) == _RUNS:
            break
    if not runs:
        raise ValueError(f"The self-test found no state to run from. Give one with now=.{refusal}")
    return [vector for run in runs for vector in run]


def _typical(model: Model, now: Now) -> Array:
    """The givens of `now`. Without a default, a state is 0 and a parameter is 1."""
    missing = {
        variable.name: float(variable.name in model.parameters)
        for variable in model.givens
        if variable.default is None
    }
    conditions = read_conditions(model, missing | dict(check_names(model, now).items()))
    return np.concatenate([conditions.state, conditions.parameters[0]])


def _around(model: Model, typical: Array, rng: np.random.Generator, reach: float) -> Array:
    """Givens with the states moved by up to `reach` of their scale, within their bounds."""
    states, parameters = np.split(typical, [model.states.size])
    bounds = ca.Function(
        "bounds", [model.point.parameter], [model.states.lower, model.states.upper]
    )
    lower, upper = (side.full().ravel() for side in bounds(parameters))
    spread = reach * np.minimum(model.states.scale, np.abs(upper - lower) / 2)
    moved = np.clip(states, lower + spread, upper - spread) + spread * rng.uniform(
        -1, 1, len(states)
    )
    return np.concatenate([moved, parameters])


def _run(blueprint: Blueprint, rows: Array, preferences: Array) -> list[Vector]:
    model, twin, time, vectors = blueprint.model, blueprint.twin, 0.0, []
    twin.reset()
    for index, (givens, preference) in enumerate(zip(rows, preferences, strict=True)):
        step = twin.step(model.givens.split(givens), preference, time=time)
        state, parameters = np.split(givens, [model.states.size])
        vectors.append(Vector(not index, step.success, time, state, parameters, preference, step.u))
        time += (index + 1) * step.duration / model.steps
    return vectors
