"""Steps of the Python controller, for the export's self-test to repeat."""

from typing import NamedTuple

import numpy as np

from ocp.checks import Array
from ocp.model import Now
from ocp.solver import whole_plan

from ..library import situation_at
from .blueprint import Blueprint
from .samples import around, covered, typical_givens
from .single_precision import too_few_digits

_RUNS, _STEPS_IN_A_RUN = 8, 3
# For all the runs, and for the first: steps that are not repeatable are also the slowest.
_USUAL_TRIES, _MOST_TRIES = 12, 64
# Past about this many operations in an iteration, a run takes seconds, and two have to do.
_HEAVY = 1e6


class Vector(NamedTuple):
    """One step, in the order of the fields in c/selftest.c, which keeps the plan's first row."""

    restart: bool
    success: bool
    time: float
    state: Array
    parameters: Array
    preference: Array
    plan: Array


def make_vectors(blueprint: Blueprint, now: Now) -> list[Vector]:
    """Short runs from seeded states: across the library's grid, or else around `now`."""
    model, rng = blueprint.model, np.random.default_rng(0)
    typical = typical_givens(model, now)
    runs, refusal, units = [], "", input_units(blueprint)
    nudge, close = (1e-7, 2e-3) if blueprint.is_single else (1e-11, 1e-8)
    unknowns = (model.states.size + model.algebraics.size) * (3 if model.implicit else 1)
    is_heavy = len(blueprint.twin.offsets) * model.steps * model.substeps * unknowns**3 > _HEAVY
    freed = None
    for attempt in range(_MOST_TRIES):
        if freed is not None:
            givens = freed
        elif blueprint.source is None or (now is not None and not attempt):
            givens = around(model, typical, blueprint.held.scales.variables * bool(attempt), rng)
        else:
            givens = covered(blueprint.source, rng, 1)[0]
        drift = 0.02 * np.abs(givens) * rng.normal(size=(_STEPS_IN_A_RUN, len(givens)))
        drift[0] = drift[:, model.states.size :] = 0
        preferences = rng.uniform(0.05, 1, (_STEPS_IN_A_RUN, len(model.objectives)))
        try:
            run, nudged = (
                _run(blueprint, factor * (givens + drift), preferences) for factor in (1, 1 + nudge)
            )
        except ValueError as error:  # the parameters cross a pair of bounds
            refusal, freed = f" {error}", None
            continue
        freed = _where_inputs_come_free(blueprint, run[0]) if freed is None else None
        # An answer that hangs on the last digits would differ with another libm, and prove nothing.
        if all(
            a.success == b.success and np.allclose(a.plan / units, b.plan / units, close, close)
            for a, b in zip(run, nudged, strict=True)
        ):
            runs.append(run)
        if len(runs) == _RUNS or (runs and attempt + 1 >= (2 if is_heavy else _USUAL_TRIES)):
            break
    if not runs and blueprint.is_single and not refusal:
        raise too_few_digits("its plans hang on the last digit of the state")
    if not runs:
        raise ValueError(f"The self-test found no state to run from. Give one with now=.{refusal}")
    if blueprint.is_single:  # in which a least violation is found only roughly
        runs = [run for run in runs if all(vector.success for vector in run)] or runs
    return [vector for run in runs for vector in run]


def without_runs(vectors: list[Vector], places: set[int]) -> list[Vector]:
    """`vectors`, less the runs that have a step at one of `places`."""
    runs = {place // _STEPS_IN_A_RUN for place in places}
    return [one for place, one in enumerate(vectors) if place // _STEPS_IN_A_RUN not in runs]


def _where_inputs_come_free(blueprint: Blueprint, vector: Vector) -> Array | None:
    """Givens from along the plan, if it begins with all inputs at a bound, which tests little."""
    model = blueprint.model
    givens = np.append(vector.state, vector.parameters)
    situation = situation_at(model, givens, blueprint.twin.offsets[:1])
    decision, actuators = situation.actuators.idle(), situation.actuators
    decision[: model.plan_size] = vector.plan.ravel()
    is_free = ((actuators.lower < decision) & (decision < actuators.upper))[: model.plan_size]
    if is_free[: model.controls.size].any():
        return None
    node = is_free.argmax() // model.controls.size if is_free.any() else model.steps
    state = situation.roll_out(decision).variables[0, node, : model.states.size]
    return np.append(state, vector.parameters) if np.isfinite(state).all() else None


def input_units(blueprint: Blueprint) -> Array:
    """The size of each control below which a difference is no longer taken as relative."""
    return np.minimum(blueprint.held.scales.controls, np.inf if blueprint.is_single else 1.0)


def _run(blueprint: Blueprint, rows: Array, preferences: Array) -> list[Vector]:
    model, twin, time, vectors = blueprint.model, blueprint.twin, 0.0, []
    twin.reset()
    for index, (givens, preference) in enumerate(zip(rows, preferences, strict=True)):
        givens = givens.copy()
        state, parameters = np.split(givens, [model.states.size])
        if index:  # delayed inputs are then left to the memory
            state[model.delays.queues] = np.nan
        now = {n: v for n, v in model.givens.split(givens).items() if not np.isnan(v).any()}
        step = twin.step(now, preference, time=time)
        plan = whole_plan(model, step)
        vectors.append(Vector(not index, step.success, time, state, parameters, preference, plan))
        time += (index + 1) * step.duration / model.steps * model.stretches[0]
    return vectors
