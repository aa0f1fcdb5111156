"""Solving the reference-point problem, and finding its frame where the user has set none."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.checks import Array
from ocp.solver import (
    INFEASIBLE,
    OUT_OF_TIME,
    Attempt,
    Guess,
    Options,
    Solver,
    Start,
    Task,
    typical_size,
)
from ocp.transcription import Scales, Situation

from .distances import Epigraph
from .formulation import Formulation
from .preference import Aim, Frame

# The ends of the front are solved for again while the scales used are off by more than a factor:
# a small one at first, and a large one where the last step's scales were there to start from.
_FIRST_MISMATCH, _LATER_MISMATCH = 1.1, 10.0
_MOST_PASSES = 6
# Within this factor of 1, the gaps in a declared frame suit IPOPT's tolerances as they are.
_ORDINARY_GAP = 1e3
# The last scales seed the next only while the objectives are within this factor as sensitive.
_SAME_SENSITIVITY = 100.0


@dataclass(frozen=True, eq=False)
class Ends:
    """The plans at the corners of the front, and the frame that they span.

    First come the best plans for each objective alone. With three objectives or more those can
    all lie along one edge, so the best plans for all objectives but one follow.
    """

    attempts: list[Attempt]
    frame: Frame
    conflicting: bool
    """False if one of the plans is best in every objective, or if any was not found."""


class Minmax:
    """The epigraph program on IPOPT. Preference, frame and conditions are run-time data.

    Attributes
    ----------
    deadline
        The reading of `time.perf_counter` at which every solve stops.
    """

    def __init__(
        self,
        options: Options,
        guess: Guess = None,
        formulation: Formulation = Formulation(),
        *,
        online: bool = False,
        timed: bool = False,
    ) -> None:
        """If `online`, take the first good result; else keep the best of all starts."""
        self.goal = goal = formulation.goal
        # The ends of the front are found with the max-norm, whatever the distance.
        self._end_goal = Epigraph(goal.expectation, goal.recourse)
        self._solvers = {
            one: Solver(
                one, options, guess, repeated=online, timed=timed, shared=formulation.shared
            )
            for one in (goal, self._end_goal)
        }
        self.deadline = np.inf
        self._seed: tuple[Array, Array] | None = None
        """The last scales, and the sensitivities that they were found at."""
        self._gap: tuple[Scales | None, float] = None, 1.0

    def prepare(self, situation: Situation, frame: Frame) -> None:
        """Build now what `best` needs in a like situation."""
        for goal in (self.goal,) if frame.complete else self._solvers:
            self._solvers[goal].prepare(situation)

    def forget(self) -> None:
        """Drop the scales of the last solve, which otherwise seed those of the next."""
        self._seed, self._gap = None, (None, 1.0)

    def best(
        self, situation: Situation, preference: Array, frame: Frame, starts: Sequence[Start]
    ) -> tuple[Attempt, Aim]:
        """The optimum for `preference`, with the gaps in `frame` filled from the front's ends."""
        if frame.complete:
            aim = Aim(preference, self._normalised(situation, frame, starts[0]), self.goal)
            return self.solve(situation, aim, starts), aim
        ends = self.ends(situation, starts)
        aim = Aim(preference, frame.filled(ends.frame.reference, ends.frame.scale), self.goal)
        if not all(attempt.solved for attempt in ends.attempts):
            failed = ends.attempts[-1]
            if len(preference) == 1 or not failed.trajectory.finite or failed.status == OUT_OF_TIME:
                return failed, aim
            attempt = self.solve(situation, aim, starts)
            return (failed if failed.status == INFEASIBLE and attempt.failed else attempt), aim
        nearest = min(ends.attempts, key=lambda attempt: aim.rank(attempt.trajectory))
        is_end = not ends.conflicting or np.count_nonzero(preference) == 1
        if is_end and self.goal == self._end_goal:
            return nearest, aim
        extra = [Start.at(attempt.trajectory) for attempt in ends.attempts]
        return self.solve(situation, aim, [*starts, *extra]), aim

    def solve(self, situation: Situation, aim: Aim, starts: Sequence[Start]) -> Attempt:
        """A local optimum of `aim`, or else the least violation, or else a failure."""
        return self._solvers[aim.goal].solve(task_for(situation, aim, self.deadline), starts)

    def ends(self, situation: Situation, starts: Sequence[Start]) -> Ends:
        """Find the corners of the front. Their spread becomes the scale."""
        reference, sensitivity = self._solvers[self._end_goal].magnitudes(situation, starts[0])
        scale, allowed = sensitivity, _FIRST_MISMATCH
        if len(reference) == 1:
            scale = typical_size(reference, sensitivity)
        elif self._seed and _mismatch(self._seed[1], sensitivity) < _SAME_SENSITIVITY:
            scale, allowed = self._seed[0], _LATER_MISMATCH
        found = self._ends_in(situation, Frame(reference, scale), starts, None)
        for _ in range(_MOST_PASSES - 1):
            mismatch = _mismatch(found.frame.scale, scale)
            if mismatch < (allowed if found.conflicting else _LATER_MISMATCH):
                break
            scale = found.frame.scale
            again = self._ends_in(situation, found.frame, starts, found)
            if not all(attempt.solved for attempt in again.attempts):
                break
            found = again
        self._seed = (found.frame.scale, sensitivity) if found.conflicting else None
        return found

    def _ends_in(
        self, situation: Situation, frame: Frame, starts: Sequence[Start], earlier: Ends | None
    ) -> Ends:
        """The corners by the scales of `frame`: each from its `earlier` self, or from `starts`."""
        alone = np.eye(len(frame.scale))
        found = Ends([], frame, conflicting=True)
        for preferences in (alone, 1 - alone)[: 1 + (len(alone) > 2)]:
            attempts = list(found.attempts)
            for preference in preferences if found.conflicting else ():
                own = earlier.attempts[len(attempts) :][:1] if earlier else []
                own_starts = [Start.at(one.trajectory) for one in own] or starts
                aim = Aim(preference, Frame(found.frame.reference, frame.scale), self._end_goal)
                attempts.append(self.solve(situation, aim, own_starts))
                if not attempts[-1].solved:
                    return Ends(attempts, frame, conflicting=False)
            found = self._spanned(attempts, frame)
        return found

    def _spanned(self, attempts: list[Attempt], frame: Frame) -> Ends:
        corners = np.array([self.goal.summarize(one.trajectory.outcomes) for one in attempts])
        ideal, size = corners.min(axis=0), np.abs(corners).max(axis=0)
        # Smaller differences are the solver's noise.
        noise = np.maximum(1e-7 * frame.scale, 1e-9 * size)
        spread = np.ptp(corners, axis=0)
        # Without a spread, an objective's own size says how finely it must be solved for.
        fallback = np.where(size > noise, np.minimum(size, frame.scale), frame.scale)
        scale = np.where(spread > noise, spread, fallback)
        conflicting = bool((corners - ideal > noise).any(axis=1).all())
        return Ends(attempts, Frame(ideal, scale), conflicting)

    def _normalised(self, situation: Situation, frame: Frame, start: Start) -> Frame:
        """`frame`, with its scales times one factor. That moves no optimum, only the tolerance."""
        if self._gap[0] is not situation.scales:
            values, sensitivity = self._solvers[self.goal].magnitudes(situation, start)
            gap = float((typical_size(values, sensitivity) / frame.scale).max())
            self._gap = (
                situation.scales,
                gap / float(np.clip(gap, 1 / _ORDINARY_GAP, _ORDINARY_GAP)),
            )
        return replace(frame, scale=frame.scale * self._gap[1])


def _mismatch(first: Array, second: Array) -> float:
    return float(np.maximum(first / second, second / first).max())


def task_for(situation: Situation, aim: Aim, deadline: float = np.inf) -> Task:
    merit = functools.cache(lambda found: float(aim.merit(found.outcomes)))
    return Task(situation, aim.settings, merit, deadline)
