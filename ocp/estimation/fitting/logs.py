"""Reading the table of one experiment."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import checks
from ...checks import Array
from ...model import Group, Model, Now, Point, check_names, depends, stack
from ..outputs import Outputs
from ..unknowns import Unknowns
from .arrivals import arriving, longest_delay, with_arrivals

if TYPE_CHECKING:
    import pandas as pd


class Log(NamedTuple):
    """A packed point for each time, which holds the step to the next, and what was measured then.

    `measured` is NaN at gaps, and `known` at the initial states that are to be found.
    """

    rows: Array
    measured: Array
    known: Array


def read_log(what: str, data: Any, known: Now, unknowns: Unknowns, outputs: Outputs) -> Log:
    """The log in the table `data`, with the values that it lacks from `known`."""
    model, table = unknowns.model, _table(what, data)
    known, places = dict(checks.named("known", known)), model.states.places
    # The components of a state are known one by one, whatever initial values it was declared with.
    states = {name: known.pop(name) for name in list(known) if name in places}
    initial = checks.place("The known state", "state", states, places)
    known = dict(check_names(model, known, "known", kind="name in known"))
    for name in known.keys() & unknowns.parameters.slices.keys():
        raise ValueError(f"{name!r} is to be fitted, so it is not known. Give it in guess=.")
    for name in known.keys() & set(model.hidden):
        raise ValueError(
            f"known cannot take {name!r}. Begin the log with rows of past inputs and no outputs."
        )
    equations = stack([model.derivatives, model.residuals, outputs.group.symbols])
    used = Point(*(depends(equations, field).any(axis=0) for field in model.point))
    if used.duration.any():
        raise ValueError("A log has no horizon, so its model must not depend on problem.duration.")
    times, before = _times(what, table, used.time.any()), {}
    for name, delay in model.delays.items():
        used.control[delay.control] |= used.parameter[delay.queue].any()
        used.parameter[delay.queue] = False
        if name in known:
            before[name] = checks.vector(f"The known {name!r}", known[name], delay.size, name=name)
            if model.controls.labels[delay.control.start] in table:
                del known[name]

    def signals(group: Group, kind: str, is_used: np.ndarray) -> Array:
        values = np.zeros((len(table), group.size))
        for name, where in group.slices.items():
            if is_used[where].any() and name not in unknowns.parameters:
                values[:, where] = _signal(what, kind, table, known, group, name)
        return values

    controls = signals(model.controls, "input", used.control | used.rate)
    parameters = signals(model.parameters, "parameter", used.parameter)
    measured = np.column_stack([_column(what, "output", table, n) for n in outputs.group.labels])
    if np.isnan(initial).all():
        # The initial state then makes up for past inputs that are not known.
        measured[times < times[0] + longest_delay(model, before)] = np.nan
    if np.isnan(measured).all():
        raise ValueError(f"{what} has no measurement: its outputs are missing in every row.")
    times, held, logged = (
        _every_step(what, times, model) if model.discrete else with_arrivals(model, times, controls)
    )
    controls, parameters, sparse = controls[held], parameters[held], measured
    parameters[:, model.delays.queues] = arriving(model, times, controls, before)
    measured = np.full((len(times), sparse.shape[1]), np.nan)
    measured[logged] = sparse
    return Log(_rows(model, times, controls, parameters), measured, initial)


def _table(what: str, data: Any) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(data, Mapping):
        columns: dict[str, Any] = {}
        for name, values in data.items():
            if np.ndim(values) == 2:
                columns |= {f"{name}[{i}]": part for i, part in enumerate(np.asarray(values).T)}
            else:
                columns[name] = values
        try:
            data = pd.DataFrame(columns)
        except ValueError as error:
            raise ValueError(f"{what} must have columns of one length: {error}") from None
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"{what} must be a DataFrame with t, the inputs and the outputs, or a dict of such "
            f"columns, got {type(data).__name__}. Read a file with pandas.read_csv."
        )
    if data.empty:
        raise ValueError(f"{what} has no rows.")
    checks.by_name(what, data)  # which refuses a label that comes twice
    return data


def _times(what: str, table: "pd.DataFrame", has_clock: bool) -> Array:
    import pandas as pd

    # Whole numbers that have no name are what is left of the default index once rows are dropped.
    is_row_numbers = table.index.name is None and table.index.inferred_type == "integer"
    if "t" not in table and is_row_numbers:
        raise ValueError(f"{what} needs its times: a column 't', or an index of that name.")
    stamps = pd.Series(0.0, index=pd.Index(table["t"]) if "t" in table else table.index)
    stamps.attrs = dict(table.attrs)
    if not has_clock and stamps.index.dtype.kind == "M":
        stamps.attrs.setdefault("time_origin", stamps.index.min())
    times = checks.index_times(what, stamps)
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise ValueError(
            f"{what} goes back in time after t = {stamps.index[back[0]]}. Sort it, or give several "
            "experiments as a list of tables."
        )
    return times


def _column(what: str, kind: str, table: "pd.DataFrame", label: str) -> Array:
    """A column as floats, with NaN for whatever is missing."""
    if label not in table:
        hint = "" if kind == "output" else " Add it, or give a constant in known=."
        raise ValueError(
            f"{what} has no column for the {kind} {label!r}, only "
            f"{', '.join(map(str, table.columns))}.{hint}"
        )
    present, values = table[label].notna().to_numpy(), np.full(len(table), np.nan)
    try:
        values[present] = checks.numeric(f"The column {label!r} of {what}", table[label][present])
    except TypeError:
        raise TypeError(
            f"The column {label!r} of {what} must be numeric, with NaN where there is no value. "
            "Convert it with pandas.to_numeric."
        ) from None
    return values


def _signal(
    what: str, kind: str, table: "pd.DataFrame", known: Mapping[str, Any], group: Group, name: str
) -> Array:
    """An input or a parameter at every row: from its columns, from `known`, or its default."""
    where = group.slices[name]
    labels, default = group.labels[where], group.defaults[where]
    is_logged = any(label in table for label in labels)
    if name in known:
        if is_logged:
            raise ValueError(f"{name!r} is both in known and a column of {what}. Drop one.")
        return checks.vector(f"The known {kind} {name!r}", known[name], len(labels), name=name)
    if not is_logged and not np.isnan(default).any():
        return default
    values = np.column_stack([_column(what, kind, table, label) for label in labels])
    if len(values) > 1:  # no step follows the last row
        values[-1] = np.where(np.isnan(values[-1]), values[-2], values[-1])
    for row, column in np.argwhere(np.isnan(values)):
        raise ValueError(
            f"{what} lacks the {kind} {labels[column]!r} in row {table.index[row]}, and only "
            "outputs may have gaps. If it kept its value, fill it in with .ffill(). If it is not "
            "known, cut the log there into a list of experiments."
        )
    return values


def _every_step(what: str, times: Array, model: Model) -> tuple[Array, np.ndarray, np.ndarray]:
    """The times of a discrete model's steps, the row that holds at each, and each row's step."""
    length = model.duration / model.steps
    counts = (times - times[0]) / length
    logged = np.round(counts).astype(int)
    if np.abs(counts - logged).max() > 1e-3 or (np.diff(logged) == 0).any():
        raise ValueError(
            f"The model is discrete, so the rows of {what} must be whole steps of {length:g} apart."
        )
    steps = np.arange(logged[-1] + 1)
    return times[0] + length * steps, np.searchsorted(logged, steps, side="right") - 1, logged


def _rows(model: Model, times: Array, controls: Array, parameters: Array) -> Array:
    lengths = np.diff(times, append=times[-1])
    if model.discrete:
        lengths[:] = model.duration / model.steps
    if model.linear_inputs:
        changes = np.diff(controls, axis=0, append=controls[-1:])
    else:
        changes = np.diff(controls, axis=0, prepend=controls[:1])
    rates = changes / np.where(lengths > 0, lengths, np.inf)[:, None]
    states = np.zeros((len(times), model.states.size))
    algebraics = np.tile(model.algebraics.defaults, (len(times), 1))
    durations = lengths * model.steps
    return np.column_stack([states, algebraics, controls, rates, parameters, times, durations])
