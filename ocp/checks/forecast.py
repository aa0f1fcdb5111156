"""Reading a Series or DataFrame over time by its index."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arguments import Array, numeric
from .labels import component_order, has_labels, in_order, is_pandas

_NUMBERS = ("integer", "floating", "mixed-integer-float")
_TIMEDELTAS = ("timedelta64", "timedelta")
_DATES = ("datetime64", "datetime", "date", "period")


@dataclass(frozen=True, eq=False)
class Forecast:
    """A function of time that holds each sample until the next, and the last for ever."""

    what: str
    times: Array
    values: Array
    slack: float
    """How far rounding may have left a time short of its sample's."""

    def __call__(self, time: float | Array) -> Array:
        rows = np.searchsorted(self.times, time + self.slack, side="right") - 1
        if rows.min() < 0:
            raise ValueError(
                f"{self.what} is needed at t = {np.min(time):g}, but its index begins at "
                f"{self.times[0]:g}. Shift the index to the problem's time, or pass .to_numpy() "
                "to give a value for each step."
            )
        return self.values[rows]


def signal(what: str, value: Any, size: int, step: float, name: str | None = None) -> Any:
    """A pandas `value` as a `Forecast`, or as an array if its index is no time; others as they are.

    `size` and `name` are those of the variable, and `step` is the length of a step.
    """
    if not is_pandas(value):
        return value
    if value.ndim == 2:
        value = value.iloc[:, component_order(what, value.columns, name)]
        if has_labels(value.index) and value.shape[1] != size:
            raise ValueError(f"{what} must have {size} columns, got {value.shape[1]}.")
    elif value.index.inferred_type == "string" or (
        1 < size == len(value) and value.index.inferred_type == "integer"
    ):
        value = in_order(what, value, name)
        if len(value) != size:
            raise ValueError(f"{what} has {size} components, got the labels {list(value.index)}.")
        return numeric(what, value)
    if not has_labels(value.index):
        return numeric(what, value)
    if not len(value):
        raise ValueError(f"{what} has no samples.")
    times = index_times(what, value)
    order = np.argsort(times)
    if len(repeated := np.flatnonzero(np.diff(times[order]) == 0)):
        raise ValueError(f"{what} has two samples at {value.index[order[repeated[0]]]}: keep one.")
    values = numeric(what, value).reshape(len(value), -1)[order]
    return Forecast(what, times[order], np.broadcast_to(values, (len(value), size)), 1e-6 * step)


def index_times(what: str, value: Any) -> Array:
    """The index of `value` in the problem's time."""
    import pandas as pd

    index, kind = value.index, value.index.inferred_type
    if kind not in (*_NUMBERS, *_TIMEDELTAS, *_DATES):
        raise TypeError(f"{what} must be indexed by numbers, timedeltas or dates, got {index!r}.")
    if index.hasnans:
        raise ValueError(f"{what} has a missing time in its index: drop that sample.")
    if kind in _NUMBERS:
        return numeric(f"{what}, in its index,", index)
    unit = _unit(what, value.attrs.get("time_unit"))
    if kind in _TIMEDELTAS:
        return np.asarray(pd.TimedeltaIndex(index) / unit)
    origin = value.attrs.get("time_origin")
    dates = index.to_timestamp() if kind == "period" else pd.DatetimeIndex(index)
    # The first sample would be a wrong default: it moves when a forecast is renewed or sliced.
    if not isinstance(origin, str | datetime.date | np.datetime64) or pd.isna(origin):
        raise ValueError(
            f"{what} is indexed by dates. Say which is t = 0, as in "
            f".attrs['time_origin'] = '{dates.min()}'."
        )
    try:
        return np.asarray((dates - pd.Timestamp(origin)) / unit)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} has a time_origin that does not fit its index: {error}") from None


def _unit(what: str, stated: Any) -> Any:
    import pandas as pd

    unit = None
    if isinstance(stated, str | datetime.timedelta | np.timedelta64):
        try:
            unit = pd.Timedelta(f"1{stated}" if str(stated).isalpha() else stated)
        except ValueError:
            unit = None
    if unit is None or not unit > pd.Timedelta(0):
        raise ValueError(
            f"{what} is indexed by timedeltas or dates, so it needs the problem's unit of time, "
            f"as in .attrs['time_unit'] = 'h'; got {stated!r}. Or index it by numbers."
        )
    return unit
