"""A controller's scenarios: a fixed number of slots, whose offsets can change at any step."""

from collections.abc import Callable

import numpy as np

from ocp.checks import Array
from ocp.model import Model
from ocp.transcription import Layout

from ..uncertainty import Uncertainty, region_of, scenario_offsets

Changing = Uncertainty | Callable[[], Uncertainty] | None

_SPARE_SLOTS = 6


class Scenarios:
    """The set's own scenarios, then any `spare` slots for offsets that a search finds.

    A set of fewer scenarios fits too, by repeating the nominal one, unless a `mean` is taken of
    them. Then repeated samples are kept instead.
    """

    def __init__(self, model: Model, uncertainty: Changing, *, spare: bool, mean: bool) -> None:
        self._model, self._spare, self._pad = model, _SPARE_SLOTS * spare, not mean
        self.layout = Layout(0, (False,) * model.givens.size)
        self._found = np.empty((0, model.givens.size))
        self.adopt(uncertainty)

    @property
    def searches(self) -> bool:
        return self._spare > 0 and any(self.region.shifted)

    @property
    def offsets(self) -> Array:
        """(slot, given)"""
        filled = np.vstack([self._own, self._found])
        return np.pad(filled, ((0, self.layout.scenarios - len(filled)), (0, 0)))

    def adopt(self, uncertainty: Changing) -> None:
        """Take on a set, and widen the layout if it does not fit."""
        current = uncertainty() if callable(uncertainty) else uncertainty
        own, self.region = (
            scenario_offsets(current, self._model, repeats=not self._pad),
            region_of(current, self._model),
        )
        self.uncertainty, self._own = uncertainty, own
        self._found = self._found[self.region.gauge(self._found) <= 1 + 1e-9]
        needed = np.array(self.region.shifted if self._spare else Layout.of(own).shifted)
        slots = max(len(own) + self._spare * self.searches, self.layout.scenarios * self._pad)
        self.layout = Layout(slots, tuple(np.logical_or(needed, self.layout.shifted).tolist()))
        self._found = self._found[: slots - len(own)]

    def remember(self, offsets: Array) -> None:
        """Put newly found `offsets` into the spare slots, in place of the oldest."""
        self._found = np.vstack([offsets[: self._spare // 2], self._found])[: self._spare]

    def forget(self) -> None:
        self._found = self._found[:0]
