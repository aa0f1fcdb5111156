"""The numbers that one solve starts from, read from the user's `now`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Numbers
from .snapshot import Model

Signal = ArrayLike | Callable[[float], ArrayLike]
"""A constant, a value for each step, or a function of time."""
Now = Mapping[str, Signal] | None


@dataclass(frozen=True, eq=False)
class Conditions:
    """Initial state, parameters at each node, last applied input (NaN if none) and time."""

    state: Array
    parameters: Array
    previous: Array
    time: float = 0.0
    elapsed: float = 0.0
    """For how long the last input has been applied; 0 stands for one step."""

    def packed(self) -> Array:
        """All as one vector, in the order of `Horizon.conditions`."""
        known = ~np.isnan(self.previous)
        previous = np.where(known, self.previous, 0.0)
        clock = [self.time, self.elapsed]
        return np.concatenate([self.state, self.parameters.ravel(), previous, known, clock])


def read_conditions(model: Model, now: Now, time: float = 0.0) -> Conditions:
    """Check `now` against `model`, and fill in the defaults."""
    now = check_names(model, now)
    state, previous = model.states.defaults.copy(), model.controls.defaults.copy()
    parameters = np.tile(model.parameters.defaults, (model.steps + 1, 1))
    for name, value in now.items():
        if name in model.states:
            where = model.states.slices[name]
            state[where] = checks.vector(f"The state {name!r}", value, where.stop - where.start)
        elif name in model.controls:
            where = model.controls.slices[name]
            what = f"The last applied input {name!r}"
            previous[where] = checks.vector(what, value, where.stop - where.start)
        else:
            parameters[:, model.parameters.slices[name]] = _parameter(model, name, value, time)
    for variable in model.givens:
        if variable.default is None and variable.name not in now:
            kind, keyword = (
                ("state", "initial") if variable.name in model.states else ("parameter", "default")
            )
            raise ValueError(
                f"The {kind} {variable.name!r} has no value. "
                f"Give it in `now`, or declare it with {keyword}=."
            )
    return Conditions(state, parameters, previous, time)


def check_names(model: Model, now: Now) -> Mapping[str, Signal]:
    """`now` as a mapping that holds only names of states, parameters and controls."""
    if now is None:
        return {}
    if not hasattr(now, "items"):
        raise TypeError(f"now must map names to values, such as {{'x': 1.0}}, got {now!r}.")
    for name in now.keys():  # noqa: SIM118 (a pandas Series iterates over its values)
        if name not in model.givens and name not in model.controls:
            raise checks.unknown("state or parameter", name, model.givens.slices)
    return now


def _parameter(model: Model, name: str, value: Signal, time: float) -> Array:
    what, where = f"The parameter {name!r}", model.parameters.slices[name]
    if callable(value) and model.free_time:
        raise ValueError(
            f"{what} cannot be a function of time while the horizon is free, since the steps' "
            "times are unknown. Write it as an expression of problem.time instead."
        )
    times = time + np.arange(model.steps + 1) * (model.duration / model.steps)
    return over_horizon(what, value, where.stop - where.start, times)


def over_horizon(what: str, value: Signal, size: int, times: Array) -> Array:
    """A row for each of `times`, from a constant, a function of time or an array.

    An array may lack the last row, which then repeats the one before.
    """
    count = len(times)
    if callable(value):
        return np.array(
            [checks.vector(f"{what} at t = {t:g}", value(t), size) for t in times.tolist()]
        )
    array = checks.numeric(what, value)
    if array.ndim == 0 or array.shape in ((size,), (size, 1)):
        return np.broadcast_to(array.reshape(-1), (count, size))
    rows = array[:, None] if array.ndim == 1 and size == 1 else array
    if rows.shape == (count, size):
        return rows
    if rows.shape == (count - 1, size):
        return np.vstack([rows, rows[-1]])
    shapes = [(n,) if size == 1 else (n, size) for n in (count - 1, count)]
    raise ValueError(
        f"{what} must be a constant, a function of time, or have shape {shapes[0]} or "
        f"{shapes[1]}, got shape {array.shape}."
    )


def read_weights(model: Model, what: str, weights: Numbers | None) -> Array:
    """One non-negative number for each objective, from a sequence or by name; equal if None."""
    names = model.objective_names
    if weights is None:
        return np.ones(len(names))
    if isinstance(weights, Mapping):
        for name in weights:
            checks.choice("objective", name, names)
        weights = np.array([checks.number(what, weights.get(name, 0.0)) for name in names])
    array = np.atleast_1d(checks.numeric(what, weights))
    if array.shape != (len(names),):
        raise ValueError(
            f"{what} must have one number for each objective ({', '.join(names)}), got {weights!r}."
        )
    if array.min() < 0 or array.max() == 0:
        raise ValueError(f"{what} must not be negative or all zero, got {weights!r}.")
    return array
