"""When a run with a free horizon is on its last plan."""

import math

from ..model import Model

_NEGLIGIBLE = 0.02
_SHORT = 0.25


class Arrival:
    """Watches the horizons count down.

    Each solve spreads its steps over the time that is left, so replanning alone never gets there.
    """

    def __init__(self, model: Model, duration: float, apply: int) -> None:
        self._model, self._applies_all = model, apply == model.steps
        # A run that starts at its goal has no long first horizon to compare with.
        self._instant = 1e-3 * min(model.duration, duration)
        self._first = 0.0
        self._promised, self._promised_horizon = math.inf, math.inf

    def is_last(self, time: float, horizon: float, success: bool) -> bool:
        """Whether to follow the plan made at `time` to its end, and stop there."""
        model = self._model
        if not model.free_time:
            return False
        if success and not self._first:
            self._first = horizon
        at_its_bound = horizon <= 1.001 * model.duration_bounds[0] < self._first
        negligible = horizon <= self._first * min(_NEGLIGIBLE, 1 / model.steps)
        if at_its_bound or negligible or (success and self._applies_all):
            return True
        if horizon > max(_SHORT * self._first, self._instant):
            return False
        # Noise keeps the goal a little way off: a plan's end passes, and it has come no closer.
        if horizon <= self._promised_horizon / 2:
            self._promised, self._promised_horizon = time + horizon, horizon
        return time >= self._promised
