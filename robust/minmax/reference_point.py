"""Solving the reference-point problem, and finding its frame where the user has set none."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ocp.checks import Array
from ocp.model import Model
from ocp.solver import INFEASIBLE, OUT_OF_TIME, Attempt, Options, Solver, Start, typical_size
from ocp.transcription import Layout, Method, Situation

from .distances import Epigraph
from .formulation import Formulation
from .preference import Aim, Frame

# The ends of the front are solved for again while the scales used are off by more than this.
_SCALE_MISMATCH = 10.0
_MOST_PASSES = 4


@dataclass(frozen=True, eq=False)
class Ends:
    """The best plan for each objective alone, and the frame that they span."""

    attempts: list[Attempt]
    frame: Frame
    conflicting: bool
    """False if one of the plans is best in every objective, or if any was not found."""


class Minmax:
    """The epigraph program on IPOPT. Preference, frame and conditions are run-time data.

    Attributes
    ----------
    deadline
        The reading of `time.perf_counter` after which no further solve begins.
    last_resort
        Gives further starts, for when all others fail.
    """

    def __init__(
        self,
        model: Model,
        layout: Layout,
        method: Method | None,
        options: Options | None,
        *,
        online: bool,
        formulation: Formulation = Formulation(),
    ) -> None:
        """If `online`, stop at the first start that converges; else keep the best of all."""
        self.goal = goal = formulation.goal
        # The ends of the front are found with the max-norm, whatever the distance.
        self._end_goal = Epigraph(goal.expectation, goal.recourse)
        self._solvers = {
            one: Solver(
                model, layout, one, method, options, repeated=online, shared=formulation.shared
            )
            for one in (goal, self._end_goal)
        }
        self.solver = self._solvers[goal]
        self.deadline = np.inf
        self.last_resort: Callable[[], Sequence[Start]] = list
        self._online = online
        self._scale: Array | None = None

    def forget(self) -> None:
        """Drop the scales of the last solve, which otherwise seed those of the next."""
        self._scale = None

    def best(
        self, situation: Situation, preference: Array, frame: Frame, starts: Sequence[Start]
    ) -> tuple[Attempt, Aim]:
        """The optimum for `preference`, with the gaps in `frame` filled from the front's ends."""
        if frame.complete:
            aim = Aim(preference, frame, self.goal)
            return self.solve(situation, aim, starts), aim
        ends = self.ends(situation, starts)
        aim = Aim(preference, frame.filled(ends.frame.reference, ends.frame.scale), self.goal)
        if not all(attempt.converged for attempt in ends.attempts):
            failed = ends.attempts[-1]
            if len(preference) == 1 or not failed.trajectory.finite:
                return failed, aim
            attempt = self.solve(situation, aim, starts)
            is_usable = attempt.converged or attempt.status == INFEASIBLE
            return (failed if failed.status == INFEASIBLE and not is_usable else attempt), aim
        nearest = min(ends.attempts, key=lambda attempt: aim.rank(attempt.trajectory))
        is_end = not ends.conflicting or np.count_nonzero(preference) == 1
        if is_end and self.goal == self._end_goal:
            return nearest, aim
        extra = [attempt.as_start() for attempt in ends.attempts]
        return self.solve(situation, aim, [*starts, *extra]), aim

    def solve(self, situation: Situation, aim: Aim, starts: Sequence[Start]) -> Attempt:
        """A local optimum of `aim`, or else the least violation, or else the first failure."""
        if len(starts) > 1:
            starts = sorted(starts, key=lambda start: aim.rank(situation.roll_out(start.decision)))
        solver, settings, attempts = self._solvers[aim.goal], aim.settings, []
        for start in starts:
            if time.perf_counter() > self.deadline:
                break
            attempts.append(solver.solve_strictly(situation, settings, start))
            if attempts[-1].converged and self._online:
                return attempts[-1]
        if converged := [attempt for attempt in attempts if attempt.converged]:
            return min(converged, key=lambda attempt: aim.rank(attempt.trajectory))
        if time.perf_counter() > self.deadline:
            return Attempt(situation.roll_out(starts[0].decision), OUT_OF_TIME)
        return solver.recover(situation, settings, starts[0], attempts[0], self.last_resort)

    def ends(self, situation: Situation, starts: Sequence[Start]) -> Ends:
        """Minimise each objective's worst case. Their spread becomes the scale."""
        reference, sensitivity = self.solver.magnitudes(situation, starts[0])
        scale = sensitivity if self._scale is None else self._scale
        if len(scale) == 1:
            scale = typical_size(reference, sensitivity)
        found = self._ends_in(situation, Frame(reference, scale), [starts] * len(scale))
        for _ in range(_MOST_PASSES - 1):
            if np.abs(np.log(found.frame.scale / scale)).max() < np.log(_SCALE_MISMATCH):
                break
            scale = found.frame.scale
            again = self._ends_in(situation, found.frame, [[a.as_start()] for a in found.attempts])
            if not all(attempt.converged for attempt in again.attempts):
                break
            found = again
        self._scale = found.frame.scale if found.conflicting else None
        return found

    def _ends_in(
        self, situation: Situation, frame: Frame, starts: Sequence[Sequence[Start]]
    ) -> Ends:
        attempts = []
        for preference, own_starts in zip(np.eye(len(starts)), starts, strict=True):
            attempts.append(
                self.solve(situation, Aim(preference, frame, self._end_goal), own_starts)
            )
            if not attempts[-1].converged:
                return Ends(attempts, frame, conflicting=False)
        corners = np.array(
            [self.goal.summarize(attempt.trajectory.outcomes) for attempt in attempts]
        )
        ideal, size = corners.min(axis=0), np.abs(corners).max(axis=0)
        # Smaller differences are the solver's noise.
        noise = np.maximum(1e-7 * frame.scale, 1e-9 * size)
        spread = np.ptp(corners, axis=0)
        # Without a spread, an objective's own size says how finely it must be solved for.
        fallback = np.where(size > noise, np.minimum(size, frame.scale), frame.scale)
        scale = np.where(spread > noise, spread, fallback)
        conflicting = bool((corners - ideal > noise).any(axis=1).all())
        return Ends(attempts, Frame(ideal, scale), conflicting)
