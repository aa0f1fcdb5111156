"""Scales that follow the plans of a run."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array
from ...model import Conditions
from ...transcription import Accuracy, Scales, Situation, Sizes, Trajectory, probe_sizes, scales_for
from ..guess import held_still

# Scales are measured again when a size has changed by this factor, and a result is solved for
# again when a scale has.
_CHANGED_SIZE, _CHANGED_SCALE = 100.0, 30.0
# They are also measured before a solve, if a state is this many scales from where they last were,
# or a parameter this many times farther than it has been.
_FAR, _NEWLY_VARIED = 100.0, 10.0
_LOOSEST = 100.0
_NO_COST = 1e-150


@dataclass(frozen=True, eq=False)
class Measured:
    """Scales, with what is needed to tell when they no longer fit."""

    scales: Scales
    least: Sizes
    """Sizes are not followed below these, where a settled plant leaves only noise."""
    conditions: Conditions
    """Those that were probed."""
    varied: Array
    """How far each parameter has been from there without a new measurement being due."""
    probed: Sizes | None = None
    """The probes' own, for as long as no plan has been seen."""
    seen: Array | None = None
    """What the plan was like for which the scales were measured."""

    @classmethod
    def by_probes(cls, situation: Situation, deadline: float) -> "Measured":
        still = held_still(situation)
        sizes = probe_sizes(situation, Accuracy(still).growth, deadline)
        least = _up_to_one(sizes)
        unvaried = np.zeros(situation.model.parameters.size)
        return cls(scales_for(sizes, still), least, situation.conditions, unvaried, sizes)

    def before(self, situation: Situation, deadline: float) -> "Measured":
        """These, or larger ones if a new set point or a far state may have outgrown them."""
        now, then = situation.conditions, self.conditions
        varied = np.abs(now.parameters - then.parameters).max(axis=0)
        is_far = np.abs(now.state - then.state) > _FAR * self.scales.variables[: now.state.size]
        if not (is_far.any() or (varied > _NEWLY_VARIED * self.varied).any()):
            return self
        new = Measured.by_probes(situation, deadline)
        new = replace(
            new, least=new.least.at_least(self.least), varied=np.maximum(varied, self.varied)
        )
        if (np.concatenate(new.scales) > _CHANGED_SCALE * np.concatenate(self.scales)).any():
            return new
        return replace(self, conditions=now, varied=new.varied)

    def following(
        self, situation: Situation, found: Trajectory, failed: bool, deadline: float
    ) -> "Measured":
        """These, or new ones if `found` is unlike the plan that they were measured for."""
        if not found.finite or time.perf_counter() > deadline:
            return self
        shown = Sizes.of(found, situation.actuators.at_rest())
        costs = np.sqrt(np.abs(found.outcomes).max(axis=0)) + _NO_COST
        seen = np.append(np.fmax(np.concatenate(shown), self._floor), costs)
        if (
            self.seen is not None
            and (np.maximum(seen, self.seen) <= _CHANGED_SIZE * np.minimum(seen, self.seen)).all()
        ):
            return self
        sizes = self.probed or Measured.by_probes(situation, deadline).probed
        assert sizes is not None
        least = self.least.at_least(_up_to_one(sizes))
        if not failed:
            sizes = Sizes(*map(_widened, sizes, shown))
        along = held_still(situation) if failed else found
        scales = scales_for(sizes.at_least(least), along)
        if max(part.max(initial=0) for part in scales[1:]) > _LOOSEST:
            shown = Sizes.of(along, situation.actuators.at_rest())
            scales = _no_looser(scales, scales_for(shown.at_least(least), along))
        return Measured(scales, least, situation.conditions, 0 * self.varied, seen=seen)

    def unsurprising(self) -> list[Array]:
        """The least and most states, parameters and `seen` that leave these scales as they are."""
        assert self.seen is not None
        then, sides = self.conditions, np.array([-1.0, 1.0])
        reach = _FAR * self.scales.variables[: then.state.size]
        floor = np.append(self._floor, np.full(len(self.seen) - len(self._floor), _NO_COST))
        least = np.where(self.seen > _CHANGED_SIZE * floor, self.seen / _CHANGED_SIZE, 0)
        return [
            then.state + sides[:, None] * reach,
            then.parameters + sides[:, None, None] * _NEWLY_VARIED * self.varied,
            np.array([least, _CHANGED_SIZE * self.seen]),
        ]

    @property
    def _floor(self) -> Array:
        return np.fmin(np.concatenate(self.least), 1.0)

    def void_a_solve(self, used: Scales, failed: bool) -> bool:
        """Whether these are so unlike the scales `used` that the result does not stand."""
        if self.scales is used:
            return False
        new, old = np.concatenate(self.scales), np.concatenate(used)
        # Too small a scale of a state or a limit has only made a successful solve stricter.
        either_way = len(old) if failed else len(used.controls)
        too_small = (new > _CHANGED_SCALE * old)[:either_way]
        return bool(too_small.any() or (old > _CHANGED_SCALE * new).any())


def _no_looser(probed: Scales, own: Scales) -> Scales:
    """Scales that are tolerances too give way to a plan's `own`, if they are far above those.

    A probe may have gone where no plan does. They stay at 1 or more, since a plan may be at rest.
    """
    floors = (np.maximum(part, 1.0) for part in own[1:])
    parts = zip(probed[1:], floors, strict=True)
    return Scales(probed.controls, *(np.where(a > _LOOSEST * b, b, a) for a, b in parts))


def _up_to_one(sizes: Sizes) -> Sizes:
    return Sizes(*(np.minimum(part, 1.0) for part in sizes))


def _widened(probed: Array, shown: Array) -> Array:
    """What no probe has shown to move may be the solver's noise, unless it is large."""
    return np.where(np.isnan(probed) & (shown < 1), probed, np.fmax(probed, shown))
