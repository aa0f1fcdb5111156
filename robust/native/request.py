"""Writing the user's `now` into a compiled controller."""

import math

import numpy as np

from ocp.compiled import passing_signals
from ocp.model import Conditions, Now, read_given

from .binding import Binding

_NUMBERS = frozenset((float, np.float64, int))


class Request:
    """Plain numbers and arrays go straight in, for C to check. All else is read as anywhere."""

    def __init__(self, binding: Binding) -> None:
        self._model = model = binding.design.model
        self._time = binding["time"]
        self._tables = [binding[name] for name in ("state", "parameters", "previous")]
        groups = (model.states, model.parameters, model.controls)
        pairs = list(zip(self._tables, groups, strict=True))
        self._defaults = [(table, group.defaults) for table, group in pairs if group.size]
        self._targets: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}
        for table, group in pairs:
            for name, where in group.slices.items():
                if name in model.chosen:
                    continue
                view = table[..., where]
                if view.shape[1:] == (1,):
                    self._targets[name, view.shape[:1]] = view[:, 0]
                for shape in ((), view.shape[-1:], view.shape):
                    self._targets[name, shape] = view
        self._controls = set(model.controls.slices)

    def write(self, now: Now, time: float) -> None:
        if type(now) is dict and self._write_plainly(now):
            self._time[...] = time
            return
        with passing_signals():
            self.write_conditions(read_given(self._model, now, time))

    def write_conditions(self, now: Conditions) -> None:
        state, parameters, previous = self._tables
        state[:], parameters[:], previous[:] = now.state, now.parameters, now.previous
        self._time[...] = now.time

    def _write_plainly(self, now: dict) -> bool:
        for table, defaults in self._defaults:
            table[...] = defaults
        for name, value in now.items():
            kind = type(value)
            if kind is np.ndarray and value.dtype == float:
                target = self._targets.get((name, value.shape))
            elif kind in _NUMBERS and abs(value) < 1e308:
                target = self._targets.get((name, ()))
            else:
                return False
            # To C, a last input of NaN is one that is not given.
            if target is None or (name in self._controls and math.isnan(np.sum(value))):
                return False
            target[...] = value
        return True
