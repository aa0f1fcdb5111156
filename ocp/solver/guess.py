"""Starting points for the solver."""

from collections.abc import Mapping

import numpy as np

from .. import checks
from ..checks import Array
from ..model import Signal, over_horizon
from ..transcription import Situation
from .nlp import Start
from .solution import Signals

Guess = Mapping[str, Signal] | Signals | None

# A rollout that grows past this many times its scale is a worse guess than standing still.
_RUNAWAY = 1e3


def read_guess(situation: Situation, guess: Guess) -> Start:
    """A start from the user's `guess`. States that it leaves out follow from its controls."""
    model = situation.model
    if guess is not None and not hasattr(guess, "items"):
        raise TypeError(f"guess must map names to values, such as {{'u': 0.0}}, got {guess!r}.")
    times = situation.conditions.time + np.linspace(0, model.duration, model.steps + 1)
    decision = situation.actuators.idle()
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
    for name, value in (guess or {}).items():
        if name not in targets:
            raise checks.unknown("variable in the guess", name, targets)
        rows, size = targets[name].shape
        targets[name][:] = over_horizon(f"The guess of {name!r}", value, size, times)[:rows]
    start = start_from(situation, decision)
    return Start(start.decision, np.where(np.isnan(paths), start.variables, paths))


def start_from(situation: Situation, decision: Array) -> Start:
    """A start with the states that `decision` leads to, or the initial ones if it runs away."""
    model = situation.model
    decision = situation.actuators.admit(decision)
    variables = situation.roll_out(decision).variables
    states = situation.conditions.state + situation.offsets[:, : model.states.size]
    algebraics = np.tile(model.algebraics.defaults, (len(states), 1))
    still = np.hstack([states, algebraics])[:, None, :]
    scale = np.concatenate([model.states.scale, model.algebraics.scale])
    if not (np.abs(variables) <= _RUNAWAY * (np.abs(still) + scale)).all():
        variables = np.broadcast_to(still, variables.shape)
    return Start(decision, variables)


def scattered(situation: Situation, count: int) -> list[Start]:
    """Constant plans from a Latin hypercube, so that each control is tried across its range."""
    model, actuators = situation.model, situation.actuators
    idle, reach = actuators.idle(), np.resize(model.controls.scale, model.decision_size)
    lower = np.where(np.isfinite(actuators.lower), actuators.lower, idle - reach)
    upper = np.where(np.isfinite(actuators.upper), actuators.upper, idle + reach)
    strata = np.tile((np.arange(count) + 0.5) / max(count, 1), (model.controls.size, 1))
    starts = []
    for fractions in np.random.default_rng(0).permuted(strata, axis=1).T:
        decision = lower + np.resize(fractions, model.decision_size) * (upper - lower)
        decision[model.plan_size :] = model.duration
        starts.append(start_from(situation, decision))
    return starts
