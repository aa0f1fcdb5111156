"""Starts for the solves of a sweep, made of the plans that it has found."""

from itertools import cycle

import numpy as np

from ocp.checks import Array
from ocp.solver import Origin, Start, scattered
from ocp.transcription import Situation, Trajectory

_BATCHES = (4, 12, 48)
# Values within this share of a control's scale agree. Where all known plans do, the control is
# scattered this much less often.
_AGREED, _AGREED_ODDS = 1e-3, 0.02


def blend(first: Trajectory, second: Trajectory, share: float) -> Start:
    """A start that lies `share` of the way to `second`. States too, for an unstable plant."""
    return Start(
        first.decision + share * (second.decision - first.decision),
        first.variables + share * (second.variables - first.variables),
        Origin.NEARBY,
    )


class Scatter:
    """Starts away from the known plans, the same ones at every call of the sweep."""

    def __init__(self, situation: Situation) -> None:
        self._situation, self._random = situation, np.random.default_rng(0)
        # Each batch spans every control's range, so a few starts are as well spread as many.
        self._starts = cycle(one for count in _BATCHES for one in scattered(situation, count))

    def anywhere(self, count: int) -> list[Start]:
        return [next(self._starts) for _ in range(count)]

    def variants(self, found: Trajectory, known: Array, count: int) -> list[Trajectory]:
        """Up to `count` plans that are like `found`. A rollout takes little time beside a solve."""
        actuators = self._situation.actuators
        rolled_out = (
            self._situation.roll_out(decision)
            for decision in map(actuators.admit, self._varied(found.decision, known, count))
            if (np.abs(decision - found.decision) > _AGREED * actuators.scale).any()
        )
        return [one for one in rolled_out if one.finite]

    def _varied(self, decision: Array, known: Array, count: int) -> Array:
        """Half move along differences of the `known` decisions, half have a few controls scattered.

        A better optimum often shares most values, above all those that the known ones agree on.
        """
        model, actuators, random = self._situation.model, self._situation.actuators, self._random
        first, second = random.integers(len(known), size=(2, count // 2))
        moved = decision + random.uniform(-1, 1, (count // 2, 1)) * (known[first] - known[second])

        varies = (np.ptp(known, axis=0) > _AGREED * actuators.scale)[: model.plan_size]
        odds = np.where(varies.reshape(model.plan_shape).any(axis=0), 1.0, _AGREED_ODDS)
        shares, draws = random.random((2, count // 2, model.controls.size))
        draws /= odds
        replaced = draws <= np.maximum(0.5 / odds.sum(), draws.min(axis=1, keepdims=True))
        control = np.arange(model.decision_size) % model.controls.size
        lower, upper = actuators.span(1.0)
        anywhere = lower + shares[:, control] * (upper - lower)
        return np.vstack([moved, np.where(replaced[:, control], anywhere, decision)])
