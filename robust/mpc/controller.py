"""What every controller does around its choice of plan: clock, memory and report."""

import time as clock
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array, Numbers
from ocp.model import Conditions, Model, Now, model_of, read_conditions, require_unedited
from ocp.solver import Start, by_objective
from ocp.transcription import Layout, Rollout, Situation, Trajectory, bounds_evaluator

from ..minmax import Frame, read_preference
from .setup import Setup


@dataclass(frozen=True, eq=False)
class Step:
    """A controller's answer.

    Attributes
    ----------
    u
        The input to apply now, (control,). It is always finite and within its bounds.
    plan
        The whole plan, (step, control).
    duration
        The length of the plan's horizon.
    success
        Whether the plan was found as intended, and meets the constraints in every scenario.
    status
        What happened, in words; after a failure, also what the controller fell back on.
    worst_case
        Each objective's worst value over the scenarios, by name.
    outcomes
        The objectives in every scenario, (scenario, objective).
    violation
        How far the plan is from meeting the hard constraints; 0 if it does.
    gap
        With `find_worst`, as in `MinmaxSolution`; else None.
    clamped
        Whether the library was looked up at the edge of its grid, because `now` lay outside.
    overrun
        Whether the step took longer than the time limit.
    seconds
        The time that the step took.
    """

    u: Array
    plan: Array
    duration: float
    success: bool
    status: str
    worst_case: dict[str, float]
    outcomes: Array
    violation: float
    gap: float | None
    clamped: bool
    overrun: bool
    seconds: float


@dataclass(frozen=True, eq=False)
class Choice:
    """The plan that a controller settled on."""

    trajectory: Trajectory
    success: bool
    status: str
    clamped: bool = False
    gap: float | None = None
    fallback: bool = False
    """Whether the solver failed and the plan is only one of its starts."""


@dataclass(frozen=True, eq=False)
class Memory:
    """An earlier plan, the time it was made for, and the input applied before it."""

    trajectory: Trajectory
    time: float
    previous: Array

    @property
    def step_length(self) -> float:
        return self.trajectory.duration / self.trajectory.model.steps

    def steps_until(self, time: float) -> int:
        return round((time - self.time) / self.step_length)

    def applied_before(self, time: float) -> Array:
        """The input in force just before `time`, had the plan been followed."""
        model, steps = self.trajectory.model, self.steps_until(time)
        if steps <= 0:
            return self.previous if steps == 0 else np.full(model.controls.size, np.nan)
        return self.trajectory.plan[min(steps, model.steps) - 1 + model.linear_inputs]

    def shifted(self, situation: Situation) -> Start | None:
        """What is left of the plan, with its end held; None if nothing is."""
        model, steps = situation.model, self.steps_until(situation.conditions.time)
        if not 0 <= steps <= model.steps:
            return None
        nodes = np.arange(model.steps + 1) + steps
        duration = [self.trajectory.duration] if model.free_time else []
        if model.free_time and steps < model.steps:
            # A free horizon ends at the same moment as before, so its steps shorten.
            nodes = np.linspace(steps, model.steps, model.steps + 1).astype(int)
            duration = [self.trajectory.duration - steps * self.step_length]
        rows = np.minimum(nodes[: model.plan_rows], model.plan_rows - 1)
        variables = self.trajectory.variables[:, np.minimum(nodes, model.steps)]
        branches = self.trajectory.branches
        if len(variables) != len(situation.offsets):
            variables, branches = np.repeat(variables[:1], len(situation.offsets), axis=0), None
        decision = situation.actuators.admit(np.append(self.trajectory.plan[rows], duration))
        branches = None if branches is None else branches[:, rows]
        return Start(decision, variables, branches, self.trajectory.duals)


class Controller(ABC):
    """The base of the controllers."""

    def __init__(
        self,
        problem: Problem,
        offsets: Array,
        preference: Numbers | None,
        reference: Numbers | None,
        scales: Numbers | None,
        time_limit: float | None = None,
    ) -> None:
        self._problem, self._offsets, model = problem, offsets, model_of(problem)
        self.setup = Setup(
            model,
            self._read_preference(model, preference),
            Frame.read(model, reference, scales),
            np.inf if time_limit is None else checks.positive("time_limit", time_limit),
        )
        self._last: Memory | None = None
        # Built now, so that the first step is as quick as the others.
        Rollout.of(model, Layout.of(offsets))
        bounds_evaluator(model, Layout.of(offsets))

    @property
    def problem(self) -> Problem:
        """The problem that the controller was built from."""
        return self._problem

    @property
    def offsets(self) -> Array:
        """The scenarios, (scenario, given)."""
        return self._offsets

    def reset(self) -> None:
        """Forget the clock, the last plan and the last input, as before the first step."""
        self._last = None

    def step(
        self, now: Now = None, preference: Numbers | None = None, *, time: float | None = None
    ) -> Step:
        """Choose a plan. Bad arguments raise; a solver's failure does not.

        Parameters
        ----------
        now
            As in `ocp.solve`. The last applied input is taken from the last plan unless given.
        preference
            A weight for each objective, in order or by name. By default the controller's own.
        time
            The present time, from which the controller knows how many inputs of its last plan
            were applied. By default 0 at first, and then one step later each call.
        """
        began = clock.perf_counter()
        model, last = self.setup.model, self._last
        require_unedited(self._problem, model, "controller")
        weights = (
            self.setup.preference
            if preference is None
            else self._read_preference(model, preference)
        )
        if time is None:
            time = last.time + last.step_length if last else 0.0
        conditions = read_conditions(model, now, checks.number("time", time))
        if last:
            unknown = np.isnan(conditions.previous)
            conditions.previous[unknown] = last.applied_before(conditions.time)[unknown]

        situation = self._situation(conditions)
        choice = self._choose(situation, weights, began + self.setup.time_limit)
        found = choice.trajectory
        self._last = Memory(found, conditions.time, conditions.previous)
        seconds = clock.perf_counter() - began
        overrun = seconds > self.setup.time_limit
        return Step(
            u=found.plan[0].copy(),
            plan=found.plan.copy(),
            duration=found.duration,
            success=choice.success,
            status=choice.status + ("; overran the time limit" if overrun else ""),
            worst_case=by_objective(model, found.costs.max(axis=0)),
            outcomes=model.signs * found.costs,
            violation=found.shortfall,
            gap=choice.gap,
            clamped=choice.clamped,
            overrun=overrun,
            seconds=seconds,
        )

    def _read_preference(self, model: Model, preference: Numbers | None) -> Array:
        return read_preference(model, preference)

    def _situation(self, conditions: Conditions) -> Situation:
        return Situation(self.setup.model, conditions, self._offsets)

    @abstractmethod
    def _choose(self, situation: Situation, preference: Array, deadline: float) -> Choice: ...
