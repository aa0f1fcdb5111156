"""A goal's solve when some inputs have levels: relax, round and solve again, then search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array
from ...transcription import Collocation
from ..attempt import INFEASIBLE, KEPT_START, Attempt, Origin, Start, Task
from ..guess import start_from
from .bonmin import EXHAUSTED
from .switching import with_better_switches

MOST_SEARCHED = 200
"""Past this many numbers with levels in a plan, Bonmin is not tried."""
# A relaxed plan this near to the levels, in the controls' scales, is on them.
_ON_LEVELS = 1e-6


@dataclass(frozen=True, eq=False)
class LevelSolver:
    """It is made of solves that know nothing of levels.

    Attributes
    ----------
    solve
        With all that follows a failure, down to the least violation.
    run
        One run from a start.
    search
        Bonmin from a start, for levels that are better than a solved attempt, if there is one.
    exact
        Whether to search even if rounding has given a feasible plan.
    """

    solve: Callable[[Task, Sequence[Start]], Attempt]
    run: Callable[[Task, Start], Attempt]
    search: Callable[[Task, Start, Attempt | None], Attempt]
    exact: bool

    def __call__(self, task: Task, starts: Sequence[Start]) -> Attempt:
        situation, relaxed = task.situation, self.solve(task, starts)
        actuators, found = situation.actuators, relaxed.trajectory
        nearest, rules = actuators.admit(found.decision), actuators.rules
        if relaxed.failed:
            return replace(relaxed, trajectory=situation.roll_out(nearest))
        if (np.abs(nearest - found.decision) <= _ON_LEVELS * actuators.scale).all() and (
            settled := self._pinned(task, relaxed, nearest)
        ).solved:
            return _marked(settled, "exact")
        attempts = self._rounded(task, relaxed, starts)
        best, how = task.best_of(attempts), "rounded"
        is_small = np.count_nonzero(rules.stepped[rules.moving]) <= MOST_SEARCHED
        if relaxed.solved and is_small and (self.exact or not best):
            searched = self.search(task, Start.at(found), best)
            attempts.append(self._pinned(task, searched, searched.trajectory.decision))
            is_complete = (
                attempts[-1].solved if searched.converged else searched.status == EXHAUSTED
            )
            best, how = task.best_of(attempts), "exact" if is_complete else "best found"
        return _marked(best or self._least_violation(task, attempts), how)

    def _rounded(self, task: Task, relaxed: Attempt, starts: Sequence[Start]) -> list[Attempt]:
        """Sum-up rounding; then the best of that and the starts, with better switches."""
        situation, actuators = task.situation, task.situation.actuators
        summed_up = actuators.rules.summed_up(relaxed.trajectory.decision, actuators.room)
        first = self._pinned(task, relaxed, summed_up)
        decisions = [summed_up, first.trajectory.decision, *(one.decision for one in starts)]
        best = min(
            (situation.roll_out(actuators.admit(decision)) for decision in decisions),
            key=lambda one: (one.shortfall, task.merit(one) if one.finite else np.inf),
        )
        switched = with_better_switches(situation, best, task.merit, task.deadline)
        if np.array_equal(switched[actuators.rules.stepped], summed_up[actuators.rules.stepped]):
            return [first]
        return [first, self._pinned(task, relaxed, switched)]

    def _pinned(self, task: Task, near: Attempt, decision: Array) -> Attempt:
        """The other numbers at their best, with the levels that are nearest to `decision`."""
        situation, rules = task.situation, task.situation.actuators.rules
        decision = situation.actuators.admit(decision)
        if rules.stepped.all() and not isinstance(situation.method, Collocation):
            return Attempt(situation.roll_out(decision), KEPT_START)
        start = Start(decision, near.trajectory.variables, Origin.NEARBY)
        return self.run(_with_levels_of(task, decision), start)

    def _least_violation(self, task: Task, attempts: list[Attempt]) -> Attempt:
        situation = task.situation
        rollouts = (situation.roll_out(one.trajectory.decision) for one in attempts)
        least = min(rollouts, key=lambda one: one.shortfall)
        if least.feasible:  # as when time has run out
            return Attempt(least, KEPT_START)
        if least.finite and situation.actuators.rules.stepped.all():
            return Attempt(least, INFEASIBLE)
        start = start_from(situation, least.decision, Origin.NEARBY)
        return self.solve(_with_levels_of(task, least.decision), [start])


def _with_levels_of(task: Task, decision: Array) -> Task:
    return replace(task, situation=replace(task.situation, pinned=decision))


def _marked(attempt: Attempt, how: str) -> Attempt:
    return replace(attempt, trajectory=replace(attempt.trajectory, levels=how))
