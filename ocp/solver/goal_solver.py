"""Solving a goal from given starts, down to the least violation when nothing is feasible."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from ..transcription import (
    FEASIBILITY_TOLERANCE,
    Collocation,
    Goal,
    Situation,
    Structure,
    Trajectory,
    Transcription,
    quickest_to_build,
)
from .attempt import INFEASIBLE, KEPT_START, Attempt, Origin, Start, Task
from .guess import Guess, escapes, nudged, scattered, unmoved_controls
from .ipopt import NODE_LIMIT, NOT_FINITE, OUT_OF_TIME, Options
from .levels import LevelSolver
from .nlp import CROSSED, Nlp, Way

_GOAL_ONLY, _VIOLATION_ONLY, _VIOLATION_FIRST = (1.0, 0.0), (1e-9, 1.0), (1.0, 1e4)
_NO_ROOM = (CROSSED, "Infeasible_Problem_Detected")
# Merits, which are about 1, count as equal within this. Collocation and the integrator that rolls
# a start out differ by more.
_SAME_MERIT, _SAME_BY_COLLOCATION = 1e-4, 1e-2
# To mend a start's miss of the constraints can cost merit. But a result that lies this many times
# the miss away has left the start, for a worse minimum.
_FARTHER_THAN_THE_MISS = 10.0
# A start that misses its limits by less than this is tried as early as one that keeps them.
_NEAR_MISS = 1e-3
# Of a search among levels: in a single solve, and in a controller.
_MOST_NODES = {False: 5000, True: 200}
_LONGEST_SEARCH = 60.0


class _Rated(NamedTuple):
    start: Start
    trajectory: Trajectory
    order: tuple[float, ...]
    level: float
    """The merit above which a result is worse."""
    miss: float
    """How far the start is from meeting the constraints, the dynamics among them."""

    def outranks(self, task: Task, attempt: Attempt) -> bool:
        """Whether `attempt` is no optimum, or is one that this start should have bettered."""
        found, own = attempt.trajectory, self.trajectory
        if not attempt.solved or task.merit(found) <= self.level:
            return not attempt.solved
        distance = max(
            (np.abs(found.variables - own.variables) / found.scales.variables).max(initial=0),
            (np.abs(found.decision - own.decision) / task.situation.actuators.scale).max(),
        )
        return bool(distance > _FARTHER_THAN_THE_MISS * self.miss)


class Solver:
    """IPOPT for one goal. It remembers nothing between solves.

    Parameters
    ----------
    guess
        The user's, which is among the starts that follow a failure.
    repeated, timed
        As in `Nlp`. If `repeated`, the first good result is taken, and else the best of all starts.
    shared
        As in `Structure`.
    """

    def __init__(
        self,
        goal: Goal,
        options: Options,
        guess: Guess = None,
        *,
        repeated: bool = False,
        timed: bool = False,
        shared: int | None = None,
    ) -> None:
        self._goal, self._options, self._guess, self._shared = goal, options, guess, shared
        self._repeated, self._timed = repeated, timed
        self._key = (repeated, timed, repr(sorted(options.items())))

    def prepare(self, situation: Situation) -> None:
        """Build now what solves in a like situation need; if timed, also for an infeasible one."""
        self._nlp(situation)
        if self._timed and _can_relax(situation):
            self._nlp(situation, elastic=True)

    def solve(self, task: Task, starts: Sequence[Start]) -> Attempt:
        """A local optimum that is no worse than any start, or the least violation, or a failure.

        The status is `INFEASIBLE` if the trajectory is the best of those that violate least.
        """
        if not task.situation.model.levels:
            return self._solve_relaxed(task, starts)
        solves = self._solve_relaxed, partial(self.run, way=Way.WARM), self._search_levels
        return LevelSolver(*solves, not self._repeated or NODE_LIMIT in self._options)(task, starts)

    def _search_levels(self, task: Task, start: Start, known: Attempt | None) -> Attempt:
        starts = [start, *([Start.at(known.trajectory)] if known else [])]
        nodes = int(self._options.get(NODE_LIMIT, _MOST_NODES[self._repeated]))
        data, deadline = _data(task.situation, task.settings), task.deadline
        if NODE_LIMIT not in self._options:
            deadline = min(deadline, time.perf_counter() + _LONGEST_SEARCH)
        return self._nlp(task.situation).search_levels(
            task.situation, data, starts, nodes, deadline
        )

    def _solve_relaxed(self, task: Task, starts: Sequence[Start]) -> Attempt:
        rated = sorted((self._rate(task, start) for start in starts), key=lambda one: one.order)
        attempts: list[Attempt] = []
        for one in rated:
            if (
                not attempts
                or not self._repeated
                or one.outranks(task, task.best_of(attempts) or attempts[0])
            ):
                attempts.append(self._descend(task, one))
            if attempts[-1].status == OUT_OF_TIME:
                break
        best = task.best_of(attempts) or self._recover(
            task, [one.start for one in rated], attempts[0]
        )
        for one in rated:
            if one.miss <= FEASIBILITY_TOLERANCE and best.solved and one.outranks(task, best):
                best = Attempt(one.trajectory, KEPT_START)
        return best

    def run(self, task: Task, start: Start, way: Way = Way.COLD) -> Attempt:
        """One run of IPOPT."""
        return self._nlp(task.situation).solve(
            task.situation, _data(task.situation, task.settings), start, way, task.deadline
        )

    def magnitudes(self, situation: Situation, start: Start) -> tuple[Array, Array]:
        settings = np.ones(self._goal.settings(len(situation.model.objectives)))
        data = _data(situation, settings)
        return self._nlp(situation).magnitudes(situation, data, start)

    def _rate(self, task: Task, start: Start) -> _Rated:
        """A start is judged with the states that the solver would begin from."""
        situation, margin = task.situation, _SAME_MERIT
        if start.branches is None and (start.rolled_out or situation.method == "single_shooting"):
            found, breach = situation.roll_out(start.decision), 0.0
            margin = _SAME_BY_COLLOCATION if isinstance(situation.method, Collocation) else margin
        else:
            found, breach = self._nlp(situation).at(
                situation, _data(task.situation, task.settings), start
            )
        if not (found.finite and np.isfinite(breach)):
            return _Rated(start, found, (np.inf,), np.inf, np.inf)
        merit, shortfall = task.merit(found), found.shortfall
        level, miss = merit + margin * (1 + abs(merit)), max(breach, shortfall)
        order = start.origin is Origin.GUESS, shortfall if shortfall > _NEAR_MISS else 0.0, merit
        return _Rated(start, found, order, level, miss)

    def _descend(self, task: Task, rated: _Rated) -> Attempt:
        """A local optimum from one start: not above it, and not at a saddle that it sits on."""
        start, situation = rated.start, task.situation
        best = self._first_good(task, rated)
        if not best.solved or start.origin is Origin.SOLVED:
            return best
        if (unmoved := unmoved_controls(situation, start, best.trajectory)).any():
            # The gradient is zero at a point of symmetry, whether or not that is a minimum.
            is_guess = start.origin is Origin.GUESS
            others = (
                scattered(situation, 2)
                if is_guess
                else [nudged(situation, best.trajectory, unmoved)]
            )
            escaped = task.best_of(
                [self._first_good(task, self._rate(task, one)) for one in others]
            )
            merit = task.merit(best.trajectory)
            if escaped and task.merit(escaped.trajectory) < merit - 1e-6 * (1 + abs(merit)):
                return escaped
        return best

    def _first_good(self, task: Task, rated: _Rated) -> Attempt:
        """Ever slower ways from a start, until one gives an optimum that it does not outrank."""
        attempts = []
        for way in self._nlp(task.situation).ways_from(rated.start):
            attempts.append(last := self.run(task, rated.start, way))
            if not rated.outranks(task, last):
                return self._finished(task, last) if way is Way.COLD and self._repeated else last
            if last.status == OUT_OF_TIME:
                return task.best_of(attempts) or last
        if any(attempt.solved for attempt in attempts):
            attempts.append(self.run(task, rated.start, Way.CLOSE))
        elif last.converged:
            attempts.append(self.run(task, rated.start, Way.CAREFUL))
        return task.best_of(attempts) or last

    def _finished(self, task: Task, cold: Attempt) -> Attempt:
        """At a controller's tolerance, a cold run ends with a barrier that moves cheap inputs."""
        if not cold.solved:
            return cold
        start = Start.at(cold.trajectory)
        warm = self.run(task, start, self._nlp(task.situation).ways_from(start)[0])
        return task.best_of([cold, warm]) or cold

    def _recover(self, task: Task, starts: list[Start], attempt: Attempt) -> Attempt:
        """Follow up a failure: with more care, through the least violation, from other starts."""
        if attempt.status == OUT_OF_TIME:
            return attempt
        situation, start = task.situation, starts[0]
        in_trouble = attempt.failed and attempt.status not in (*_NO_ROOM, NOT_FINITE)
        if in_trouble and (careful := self.run(task, start, Way.CAREFUL)).solved:
            return careful
        if _can_relax(situation) and attempt.status != NOT_FINITE:
            attempt = self._through_least_violation(task, start, attempt)
        if attempt.converged and not attempt.solved:
            attempt = replace(attempt, status=INFEASIBLE)
        # A controller that follows its last plan has no time to doubt every infeasible step.
        is_final = (
            attempt.status == INFEASIBLE and self._repeated and start.origin is not Origin.GUESS
        )
        for other in () if attempt.solved or is_final else escapes(situation, self._guess, starts):
            if time.perf_counter() > task.deadline:
                break
            if (retry := self._descend(task, self._rate(task, other))).solved:
                return retry
        if attempt.failed and time.perf_counter() > task.deadline:
            return replace(attempt, status=OUT_OF_TIME)
        return attempt

    def _through_least_violation(self, task: Task, start: Start, attempt: Attempt) -> Attempt:
        if time.perf_counter() > task.deadline:
            return attempt
        situation, nlp = task.situation, self._nlp(task.situation, elastic=True)

        def elastic(balance: tuple[float, float], start: Start) -> Attempt:
            way = Way.WARM if self._repeated and start.origin is not Origin.GUESS else Way.COLD
            return nlp.solve(
                situation, _data(situation, task.settings, balance), start, way, task.deadline
            )

        least = elastic(_VIOLATION_ONLY, start)
        if not least.converged:
            return attempt
        restart = Start.at(least.trajectory)
        if least.solved and (again := self.run(task, restart)).solved:
            return again
        best = elastic(_VIOLATION_FIRST, restart)
        if least.solved:
            return best if best.solved else attempt
        allowed = least.trajectory.violation * (1 + 1e-4) + FEASIBILITY_TOLERANCE
        chosen = best if best.converged and best.trajectory.violation <= allowed else least
        return chosen if chosen.solved else replace(chosen, status=INFEASIBLE)

    def _nlp(self, situation: Situation, elastic: bool = False) -> Nlp:
        model = situation.model
        structure = Structure(situation.layout, situation.method, self._goal, self._shared, elastic)

        def build() -> Nlp:
            options = dict(self._options)
            if elastic:  # degenerate where a violation is unavoidable, so not to be solved finely
                options["tol"] = max(float(options.get("tol", 0)), 1e-8)
            repeated = self._repeated and not elastic
            # Single shooting is dense, so no loop would make it quick to build.
            writes_out = self._repeated or situation.method == "single_shooting"
            kind = ca.SX if writes_out else quickest_to_build(model)
            return Nlp(Transcription(model, structure, kind), options, repeated, self._timed)

        return model.built_once((structure, self._key), build)


def _can_relax(situation: Situation) -> bool:
    return any(limit.penalty is None and not limit.rigid for limit in situation.model.limits)


def _data(
    situation: Situation, settings: Array, balance: tuple[float, float] = _GOAL_ONLY
) -> Array:
    return np.concatenate([situation.packed, *situation.scales, settings, balance])
