"""Closed loops of a policy and its teacher, on situations that training never saw."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ocp import Problem, simulate
from ocp.checks import Array
from ocp.loop import score_run
from ocp.model import Model, Now, model_of, read_conditions
from ocp.solver import by_objective
from ocp.transcription import FEASIBILITY_TOLERANCE
from robust.mpc import Controller

from ..coding import Coding, arguments_of
from ..controller import LearnedMPC
from ..policy import Policy
from .course import Course, Fence
from .situations import Exercise


class Score(NamedTuple):
    """Of a run that was not lost."""

    costs: Array
    violation: float
    steps: int
    failed: int
    flagged: int


class _Astray(Exception):
    pass


class _Fenced:
    """Ends a run that has gone astray, before a diverging plant takes ever longer to integrate."""

    def __init__(self, controller: Controller, coding: Coding, fence: Fence) -> None:
        self._controller, self._coding, self._fence = controller, coding, fence
        self.problem: Problem = controller.problem
        self.reset = controller.reset

    def step(self, now: Now, preference: Any, *, time: Any) -> Any:
        conditions = read_conditions(model := model_of(self.problem), now, time)
        if model.delays:
            conditions = replace(conditions, state=self._controller.conditions_of(now, time).state)
        if time and self._fence.excludes(
            self._coding.features(arguments_of(conditions, preference))
        ):
            raise _Astray
        return self._controller.step(now, preference, time=time)


def examine(course: Course, exercise: Exercise, policy: Policy, fence: Fence) -> list[Score | None]:
    """The scores of the policy and of the teacher on the same noise; None for a lost run."""
    controllers = [LearnedMPC(course.teacher.problem, policy), course.teacher]
    fenced = (_Fenced(one, policy.content.coding, fence) for one in controllers)
    return [_score(course, exercise, controller) for controller in fenced]


def _score(course: Course, exercise: Exercise, controller: _Fenced) -> Score | None:
    now, preference, seed = exercise
    loop: dict[str, Any] = {"noise": course.noise, "apply": course.apply, "seed": seed}
    try:
        run = simulate(controller, now, course.duration, preference=preference, **loop)
    except _Astray:
        return None
    except RuntimeError as error:
        if "no finite state" not in str(error):
            raise
        return None
    costs, margins = score_run(controller.problem, run)
    if not np.isfinite(costs).all() or np.isnan(margins).any():
        return None
    failed = sum(not step.success for step in run.steps)
    flagged = sum(step.clamped for step in run.steps)
    return Score(costs, float(margins.max(initial=0)), len(run.steps), failed, flagged)


def report_of(model: Model, pairs: list[list[Score | None]]) -> dict[str, Any]:
    """`Policy.report`. Costs are compared over the runs that neither has lost."""
    report: dict[str, Any] = {"runs": len(pairs)}
    for side, name in enumerate(("policy", "teacher")):
        scores = [score for pair in pairs if (score := pair[side])]
        costs = [score.costs for pair in pairs if all(pair) and (score := pair[side])]
        steps = max(sum(score.steps for score in scores), 1)
        report[name] = {
            "cost": by_objective(model, np.mean(costs, axis=0)) if costs else {},
            "violating_runs": sum(score.violation > FEASIBILITY_TOLERANCE for score in scores),
            "largest_violation": max((score.violation for score in scores), default=0.0),
            "lost_runs": len(pairs) - len(scores),
            "failed_steps": sum(score.failed for score in scores) / steps,
        }
        if name == "policy":
            report["unfamiliar_steps"] = sum(score.flagged for score in scores) / steps
    return report
