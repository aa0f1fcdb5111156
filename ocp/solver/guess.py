"""Starting points for the solver."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..model import Signal, check_names, over_horizon
from ..transcription import LITTLE_GROWTH, Accuracy, Situation, Trajectory
from .attempt import Origin, Start
from .solution import Signals, Solution

Guess = Mapping[str, Signal] | Signals | None

# A rollout that grows past this many times its scale is a worse guess than standing still.
_RUNAWAY = 1e3
# As shares of a control's scale.
_UNMOVED, _NUDGE = 1e-8, 0.03


def read_guess(situation: Situation, guess: Guess) -> Start:
    """A start from the user's `guess`. States that it leaves out follow from its controls."""
    model = situation.model
    groups = (model.controls, model.states, model.algebraics, model.outputs)
    given = check_names(model, guess, "guess", groups, "variable in the guess")
    # An earlier result brings its outputs along, which follow from the rest.
    named = {name: value for name, value in given.items() if name not in model.outputs}
    decision, duration = situation.actuators.idle(), model.duration
    if model.free_time and isinstance(guess, Solution):
        decision[-1] = duration = float(np.clip(guess.duration, *model.duration_bounds))
    times = situation.conditions.time + model.node_times(duration)
    plan = decision[: model.plan_size].reshape(model.plan_shape)
    paths = np.full((model.steps + 1, model.states.size + model.algebraics.size), np.nan)
    targets = {
        name: table[:, where]
        for group, table in (
            (model.controls, plan),
            (model.states, paths),
            (model.algebraics, paths[:, model.states.size :]),
        )
        for name, where in group.slices.items()
    }
    if isinstance(guess, Signals):
        named = {name: _resampled(guess, name, times) for name in named}
    for name, value in named.items():
        rows, size = targets[name].shape
        targets[name][:] = over_horizon(f"The guess of {name!r}", value, size, times)[:rows]
    for name in model.starts.keys() & named.keys():
        among_states, among_controls = model.starts[name]
        plan[:, among_controls] = paths[0, among_states]
    start = start_from(situation, decision)
    if situation.method != "single_shooting" and not named.keys() & model.controls.slices.keys():
        # Left alone, an unstable plant falls out of the basin that its plan should keep it in.
        still = held_still(situation)
        if Accuracy(still).growth > LITTLE_GROWTH:
            start = Start(start.decision, still.variables, Origin.GUESS)
    if np.isnan(paths).all():
        return start
    return Start(start.decision, np.where(np.isnan(paths), start.variables, paths), Origin.GUESS)


def _resampled(earlier: Signals, name: str, times: Array) -> Array:
    """A signal of an `earlier` result, at the shares of its horizon that `times` stand for."""
    values = dict(earlier.items())[name]
    if len(earlier.time) == len(times):
        return values
    own, wanted = ((nodes - nodes[0]) / (nodes[-1] - nodes[0]) for nodes in (earlier.time, times))
    if len(values) < len(own):
        return values[np.minimum(np.searchsorted(own, wanted + 1e-12) - 1, len(values) - 1)]
    return np.apply_along_axis(lambda column: np.interp(wanted, own, column), 0, values)


def start_from(situation: Situation, decision: Array, origin: Origin = Origin.GUESS) -> Start:
    """A start with the states that `decision` leads to, or the initial ones if it runs away."""
    decision = situation.actuators.admit(decision)
    variables, still = situation.roll_out(decision).variables, _standing_still(situation)
    if (np.abs(variables) <= _RUNAWAY * (np.abs(still) + situation.scales.variables)).all():
        return Start(decision, variables, origin, rolled_out=True)
    return Start(decision, still, origin)


def held_still(situation: Situation) -> Trajectory:
    """The guess, held at the initial state: it shows the model there, whatever the integrator."""
    found, variables = situation.roll_out(situation.actuators.idle()), _standing_still(situation)
    variables[:] = np.where(np.isfinite(found.variables[:, :1]), found.variables[:, :1], variables)
    return replace(found, variables=variables)


def _standing_still(situation: Situation) -> Array:
    """The variables of a trajectory that stays at the initial state of each scenario."""
    model = situation.model
    states = situation.conditions.state + situation.offsets[:, : model.states.size]
    algebraics = np.tile(model.algebraics.defaults, (len(states), 1))
    return np.repeat(np.hstack([states, algebraics])[:, None], model.steps + 1, axis=1)


def scattered(situation: Situation, count: int) -> list[Start]:
    """Constant plans from a Latin hypercube, so that each control is tried across its range."""
    model, (lower, upper) = situation.model, situation.actuators.span(1.0)
    strata = np.tile((np.arange(count) + 0.5) / max(count, 1), (model.controls.size, 1))
    starts = []
    for fractions in np.random.default_rng(0).permuted(strata, axis=1).T:
        decision = lower + np.resize(fractions, model.decision_size) * (upper - lower)
        decision[model.plan_size :] = model.duration
        starts.append(start_from(situation, decision))
    return starts


def escapes(situation: Situation, guess: Guess, tried: Sequence[Start]) -> Iterator[Start]:
    """Starts for when those `tried` have failed, the likeliest first."""

    def candidates() -> Iterator[Start]:
        yield (given := read_guess(situation, guess))
        yield (default := read_guess(situation, None))
        yield start_from(situation, given.decision)
        for factor in (10.0, 0.1) if situation.model.free_time else ():
            yield start_from(
                situation, np.append(default.decision[:-1], factor * default.decision[-1])
            )
        yield from scattered(situation, 2)

    seen = list(tried)
    for start in candidates():
        if not any(
            np.array_equal(start.decision, one.decision)
            and np.array_equal(start.variables, one.variables)
            for one in seen
        ):
            seen.append(start)
            yield start


def unmoved_controls(situation: Situation, start: Start, found: Trajectory) -> np.ndarray:
    """Which controls are still as in `start` all along the plan, though no bound holds them."""
    model, actuators = situation.model, situation.actuators
    close = _UNMOVED * actuators.scale
    same = np.abs(found.decision - start.decision) <= close
    free = (
        np.minimum(found.decision - actuators.lower, actuators.upper - found.decision) > 100 * close
    )
    same, free = (mask[: model.plan_size].reshape(model.plan_shape) for mask in (same, free))
    return np.asarray(same.all(axis=0) & free.any(axis=0))


def nudged(situation: Situation, found: Trajectory, controls: np.ndarray) -> Start:
    """A start near `found`, with some of its `controls` moved a little."""
    model, actuators = situation.model, situation.actuators
    moved = np.append(np.tile(controls, model.plan_rows), [False] * model.free_time)
    shares = np.random.default_rng(0).uniform(0.5, 1, model.decision_size)
    decision = actuators.admit(found.decision + _NUDGE * moved * shares * actuators.scale)
    return Start(decision, found.variables, Origin.NEARBY, found.branches, found.duals)
