"""States and parameters that are typical of an exported controller's use."""

import numpy as np

from ocp.checks import Array
from ocp.model import Model, Now, check_names, read_conditions

from ..learning import Policy
from ..library import Library


def typical_givens(model: Model, now: Now) -> Array:
    """The givens of `now`. Without a default, a state is 0 and a parameter is 1."""
    missing = {
        variable.name: float(variable.name in model.parameters)
        for variable in model.givens
        if variable.default is None and variable.name not in model.hidden
    }
    conditions = read_conditions(model, missing | dict(check_names(model, now).items()))
    return np.concatenate([conditions.state, conditions.parameters[0]])


def covered(source: Library | Policy, rng: np.random.Generator, count: int) -> Array:
    """Givens from all over a library's grid, or from a policy's training."""
    if isinstance(source, Library):
        return source.store.domain.anywhere(rng, count)
    return rng.choice(source.typical_givens, count)


def around(model: Model, typical: Array, reach: Array, rng: np.random.Generator) -> Array:
    """Givens with each state moved by up to half its `reach`, within its bounds."""
    states, parameters = np.split(typical, [model.states.size])
    lower, upper = (side.full().ravel() for side in model.state_bounds(parameters))
    spread = np.minimum(reach[: len(states)], np.abs(upper - lower) / 2) / 2
    spread[model.delays.queues] = 0
    centre = np.clip(states, lower + spread, upper - spread)
    return np.concatenate([centre + spread * rng.uniform(-1, 1, len(states)), parameters])
