"""The numbers that one solve starts from, read from the user's `now`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Numbers
from .problem import Problem
from .rewriting import Delay
from .snapshot import Model, model_of
from .variables import Group, Variable, component_labels

Signal = ArrayLike | Callable[[float], ArrayLike]
"""A constant, a value for each step, a function of time, or a Series or DataFrame over time."""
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


def read_problem(problem: Problem, now: Now, time: float) -> tuple[Model, Conditions]:
    """For a single solve, which chooses the `Free` initial states that `now` leaves out."""
    given = check_names(model_of(problem, ()), now)
    model = model_of(problem, given)
    return model, read_conditions(model, given, checks.number("time", time))


def read_conditions(model: Model, now: Now, time: float = 0.0) -> Conditions:
    """Check `now` against `model`, and fill in the defaults."""
    return with_assumed_past(model, read_given(model, now, time))


def with_assumed_past(model: Model, conditions: Conditions) -> Conditions:
    """Delayed inputs that are unknown are like the last one, or at rest if that is unknown too."""
    if not model.delays:
        return conditions
    state, parameters = conditions.state.copy(), conditions.parameters.copy()
    for delay in model.delays.values():
        queue = (state if model.delays.field == "state" else parameters)[..., delay.queue]
        last = np.where(np.isnan(queue[..., -delay.size :]), delay.rest, queue[..., -delay.size :])
        queue[:] = np.where(np.isnan(queue), np.tile(last, delay.steps), queue)
    return replace(conditions, state=state, parameters=parameters)


def read_given(model: Model, now: Now, time: float) -> Conditions:
    """The same, with NaN for the past inputs that a controller may yet remember."""
    now = check_names(model, now)
    state, previous = model.states.defaults.copy(), model.controls.defaults.copy()
    parameters = np.tile(model.parameters.defaults, (model.steps + 1, 1))
    for name, value in now.items():
        if name in model.states:
            where = model.states.slices[name]
            state[where] = checks.vector(
                f"The state {name!r}", value, where.stop - where.start, name=name
            )
        elif name in model.delays:
            past = _past_inputs(name, model.delays[name], value)
            previous[model.controls.slices[name]] = past[-1]
            queue = (state if model.delays.field == "state" else parameters)[
                ..., model.delays[name].queue
            ]
            latest = queue[..., -past.size :]
            latest[:] = np.where(np.isnan(latest), past.ravel(), latest)
        elif name in model.chosen and not model.of_plant:
            raise ValueError(
                f"{name!r} is a variable, which the solver chooses. Give it in guess=, or declare "
                "it as a parameter."
            )
        elif name in model.controls:
            where = model.controls.slices[name]
            what = f"The last applied input {name!r}"
            previous[where] = checks.vector(what, value, where.stop - where.start, name=name)
        else:
            parameters[:, model.parameters.slices[name]] = _parameter(model, name, value, time)
    for variable in model.givens:
        if variable.default is None and variable.name not in now:
            if variable.name in model.hidden:
                continue
            if variable.name in model.free_states:
                raise ValueError(
                    f"The state {variable.name!r} has no value. Only a single solve chooses a Free "
                    "start: a controller or a plant needs it in `now`."
                )
            kind, keyword = (
                ("state", "initial") if variable.name in model.states else ("parameter", "default")
            )
            raise ValueError(
                f"The {kind} {variable.name!r} has no value. "
                f"Give it in `now`, or declare it with {keyword}=."
            )
    return Conditions(state, parameters, previous, time)


def _past_inputs(name: str, delay: Delay, value: Signal) -> Array:
    """(step, component): the last input alone, or all that are still on their way."""
    what, count = f"The past input {name!r}", delay.steps
    table: Any = value
    is_over_time = checks.is_pandas(table) and table.index.inferred_type != "string"
    rows = checks.numeric(what, table.sort_index() if is_over_time else value)
    if rows.ndim == 0 or rows.shape in ((delay.size,), (delay.size, 1)):
        return checks.vector(what, value, delay.size, name=name)[None]
    rows = rows[:, None] if rows.ndim == 1 and delay.size == 1 else rows
    if rows.shape[1:] != (delay.size,) or len(rows) < count:
        raise ValueError(
            f"{what} must be one value, or have a row for each of the last {count} steps, the "
            f"oldest first; got shape {rows.shape}."
        )
    return rows[-count:]


def check_names(
    model: Model,
    given: Any,
    what: str = "now",
    groups: Sequence[Group] = (),
    kind: str = "state or parameter",
) -> Mapping[str, Signal]:
    """`given` by the names of whole variables of `groups`: by default those that `now` takes.

    It is a mapping, a Series or a DataFrame, and may name the components of a vector one by one.
    """
    groups = groups or (model.givens, model.controls)
    if type(given) is not dict:
        if checks.is_pandas(given) and not any("t" in group for group in groups):
            given = _indexed_by_time(given)
        given = checks.named(what, given)
    for name in given:
        for group in groups:
            if name in group.slices:
                break
        else:
            return _gathered(model, given, groups, kind)
    return given


def _indexed_by_time(table: Any) -> Any:
    """A table with a column `t`, as `to_frame()` gives it, with that column as its index."""
    has_column = table.ndim == 2 and "t" in table and not checks.has_labels(table.index)
    return table.set_index("t") if has_column else table


def _gathered(
    model: Model, given: Mapping[str, Signal], groups: Sequence[Group], kind: str
) -> dict[str, Signal]:
    """`given` with the components of each vector put together."""
    for name in given:
        if not any(name in group.places for group in groups):
            names = (one for group in groups for one in group.slices if one not in model.hidden)
            raise checks.unknown(kind, name, names)
    whole = dict(given)
    for variable in (variable for group in groups for variable in group if variable.size > 1):
        labels = component_labels(variable.name, variable.size)
        if parts := {label: whole.pop(label) for label in labels if label in whole}:
            if variable.name in whole:
                raise ValueError(
                    f"{variable.name!r} is given twice: name a vector or its components, not both."
                )
            whole[variable.name] = _joined(variable, parts, model.first_step)
    return whole


def _joined(variable: Variable, given: Mapping[str, Signal], step: float) -> Signal:
    """One signal from those of a vector's components. The others keep their defaults."""
    parts: list[Any] = []
    for index, label in enumerate(component_labels(variable.name, variable.size)):
        what = f"The value of {label!r}"
        if label in given:
            part: Any = given[label]
        elif variable.default is not None:
            part = variable.default[index]
        else:
            raise ValueError(f"{what} is missing: give every component of {variable.name!r}.")
        if checks.is_pandas(part) and len(part) == 1:
            part = part.iloc[0]
        part = checks.signal(what, part, 1, step, label)
        parts.append(part if callable(part) else checks.numeric(what, part))
    shapes = {part.shape for part in parts if not callable(part) and part.size != 1}
    if len(shapes) + any(map(callable, parts)) > 1:
        raise ValueError(
            f"The components of {variable.name!r} must be arrays of one length, or else functions "
            "of time and forecasts. Constants go with either."
        )
    if any(map(callable, parts)):
        return lambda time: np.hstack([part(time) if callable(part) else part for part in parts])
    return np.stack(np.broadcast_arrays(*map(np.squeeze, parts)), axis=-1)


def _parameter(model: Model, name: str, value: Signal, time: float) -> Array:
    what, where = f"The parameter {name!r}", model.parameters.slices[name]
    size, length = where.stop - where.start, model.first_step
    value = checks.signal(what, value, size, length, name)
    if callable(value) and model.free_time:
        raise ValueError(
            f"{what} cannot be a function of time or a forecast while the horizon is free, since "
            "the steps' times are unknown. Write it as an expression of problem.time instead."
        )
    return over_horizon(what, value, size, time + model.node_times(model.duration))


def over_horizon(what: str, value: Signal, size: int, times: Array) -> Array:
    """A row for each of `times`, from a constant, a function of time, a forecast or an array.

    An array may lack the last row, which then repeats the one before.
    """
    count = len(times)
    if checks.is_pandas(value):
        value = checks.signal(what, value, size, times[1] - times[0])
    if isinstance(value, checks.Forecast):
        return value(times)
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
    if (named := checks.by_name(what, weights)) is not None:
        for name in named:
            checks.choice("objective", name, names)
        weights = np.array([checks.number(f"{what} of {n!r}", named.get(n, 0.0)) for n in names])
    array = np.atleast_1d(checks.numeric(what, weights))
    if array.shape != (len(names),):
        raise ValueError(
            f"{what} must have one number for each objective ({', '.join(names)}), got {weights!r}."
        )
    if array.min() < 0 or array.max() == 0:
        raise ValueError(f"{what} must not be negative or all zero, got {weights!r}.")
    return array
