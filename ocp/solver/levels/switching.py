"""A local search among levels, by rollouts."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from ...checks import Array
from ...transcription import PlanRules, Situation, Trajectory

# Of all rollouts together, so that a long horizon gets fewer.
_MOST_STEPS = 200_000
_MOST_PASSES = 8
_CLEAR_GAIN = 1e-9


def with_better_switches(
    situation: Situation, found: Trajectory, merit: Callable[[Trajectory], float], deadline: float
) -> Array:
    """The decision of `found`, changed for as long as one of its `_neighbours` ranks before it.

    The other numbers stay as they are. robust/native/c/sqp/levels.c does the same.
    """
    actuators, left = situation.actuators, _MOST_STEPS // situation.model.steps
    rules, best = actuators.rules, situation.roll_out(found.decision)
    for _ in range(_MOST_PASSES):
        before = best
        for place in rules.moving[rules.stepped[rules.moving]].tolist():
            for decision in map(actuators.admit, _neighbours(rules, best.decision, place)):
                if (left := left - 1) < 0 or time.perf_counter() > deadline:
                    return best.decision
                if _ranks_before(own := situation.roll_out(decision), best, merit):
                    best = own
                    break
        if best is before:
            break
    return best.decision


def _neighbours(rules: PlanRules, decision: Array, place: int) -> Iterator[Array]:
    """The number at `place` a level down and up, and swapped with its control's next."""
    controls = rules.held.shape[1]
    levels = rules.levels[place % controls]
    later = np.unique(rules.sources[place : rules.held.size : controls])
    own, values = int(np.searchsorted(levels, decision[place])), decision[later]
    tails = [
        [levels[other], *values[1:]] for other in (own - 1, own + 1) if 0 <= other < len(levels)
    ]
    if len(later) > 1 and values[0] != values[1]:
        tails.append([values[1], values[0], *values[2:]])
    for tail in tails:
        changed = decision.copy()
        changed[later] = tail
        yield changed[rules.sources]


def _ranks_before(own: Trajectory, other: Trajectory, merit: Callable[[Trajectory], float]) -> bool:
    if own.shortfall or other.shortfall:
        return own.shortfall < (1 - _CLEAR_GAIN) * other.shortfall
    return merit(own) < merit(other) - _CLEAR_GAIN * (1 + abs(merit(other)))
