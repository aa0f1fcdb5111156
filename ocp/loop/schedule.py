"""Parameters over a whole closed-loop run."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from .. import checks
from ..checks import Array
from ..model import Model, Point, read_conditions


class Schedule:
    """The parameters among `given`, each a constant, a function of time, a forecast or steps."""

    def __init__(self, model: Model, given: Mapping[str, Any]) -> None:
        if model.accumulators:  # so the run would be made or scored with the model of a plan
            raise ValueError(
                "integral() and at_start() start anew with each plan, so a run has no value of "
                "them to audit or to learn from. Declare a state() instead, or audit one step."
            )
        self._model = model
        self._values = {
            one.name: self._read(one.name, given.get(one.name, one.default), one.size)
            for one in model.parameters
            if one.name in given or one.default is not None
        }

    def at(self, time: float) -> dict[str, Any]:
        """The values at `time`, by name."""
        return {name: v(time) if callable(v) else v for name, v in self._values.items()}

    def vector(self, time: float) -> Array:
        """The values at `time`, as the model's vector of parameters."""
        states = dict.fromkeys(self._model.states.slices, 0.0)
        return read_conditions(self._model, states | self.at(time)).parameters[0]

    def at_point(self, point: Point) -> Point:
        """A plant's `point` with the values at its time. Its delayed inputs stay on their way."""
        own, queues = self.vector(point.time), self._model.delays.queues
        own[queues] = point.parameter[queues]
        return point._replace(parameter=own)

    def ahead(self, time: float) -> dict[str, Any]:
        """What a controller gets at `time`: a preview, unless its horizon is free."""
        return self.at(time) if self._model.free_time else dict(self._values)

    def _read(self, name: str, value: Any, size: int) -> Array | Callable[[float], Any]:
        what, length = f"The parameter {name!r}", self._model.first_step
        value = checks.signal(what, value, size, length, name)
        if callable(value):
            return value
        rows = checks.numeric(what, value)
        if rows.ndim == 0 or rows.shape in ((size,), (size, 1)):
            return rows.reshape(-1) if rows.ndim else rows
        if self._model.free_time or not rows.size:
            raise ValueError(
                f"{what} must be a constant, a function of time or a forecast, or, if the "
                "horizon is fixed, an array with a value for each step."
            )
        return lambda time: rows[min(math.floor(time / length + 1e-6), len(rows) - 1)]


def shifted(value: Any, offset: Array) -> Any:
    """A parameter's constant or function of time, plus `offset`."""
    return (lambda time: value(time) + offset) if callable(value) else value + offset
