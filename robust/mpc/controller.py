"""What every controller does around its choice of plan: clock, memory and report."""

import time as clock
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array, Numbers
from ocp.compiled import passing_signals
from ocp.model import (
    Conditions,
    Model,
    Now,
    model_of,
    read_given,
    require_unedited,
    with_assumed_past,
)
from ocp.solver import Signals, Start, Tuner, by_objective, describe_choices, plot_signals
from ocp.transcription import (
    Situation,
    Trajectory,
    require_reachable_levels,
    typical_conditions,
)

from ..minmax import Frame, read_preference
from .memory import Memory
from .prediction import Prediction
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_LEVELS = {
    "rounded": "; relaxed, rounded to the levels, and solved again",
    "best found": "; relaxed, rounded to the levels, and searched up to a limit of nodes or time",
}


@dataclass(frozen=True, eq=False)
class Step:
    """A controller's answer.

    `step["x"]` is the prediction of a state, an input or an output: (scenario, node). A variable
    has no nodes.

    Attributes
    ----------
    u
        The input to apply now, (control,). It is always finite and within its bounds.
    plan
        The whole plan, (step, control).
    duration
        The length of the plan's horizon.
    success
        Whether the plan was found as intended, is integrated accurately, and meets the constraints
        in every scenario.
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
        Whether `now` lay outside the library's grid, or was unlike the policy's training data.
    overrun
        Whether the step took longer than the time limit.
    seconds
        The time that the step took.
    choices
        As in `ocp.Solution`.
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
    choices: dict[str, Any] = field(default_factory=dict)
    _prediction: Prediction | None = field(default=None, repr=False)

    def __getitem__(self, name: str) -> Array:
        return np.array([scenario[name] for scenario in self._scenarios()])

    __iter__ = None  # or Python would try step[0], step[1], ...

    @property
    def time(self) -> Array:
        """The time of each node of the prediction."""
        return self._scenarios()[0].time

    def plot(self) -> "Figure":
        """A Matplotlib figure of the prediction, with the nominal scenario in bold."""
        return plot_signals(*self._scenarios())

    def _scenarios(self) -> list[Signals]:
        if self._prediction is None:
            raise ValueError("This step has no prediction, since no controller made it.")
        return self._prediction.scenarios


@dataclass(frozen=True, eq=False)
class Choice:
    """The plan that a controller settled on."""

    trajectory: Trajectory
    success: bool
    status: str
    clamped: bool = False
    gap: float | None = None
    failed: bool = False
    """Whether the solver failed and the plan is only one of its starts."""
    abandoned: Array | None = None
    """The decision at which it then gave up."""
    source: str = "the solver's plan"
    remarks: str = ""
    """What the status ends with, whatever the verdict."""


class Past(Protocol):
    """What a controller knows of its earlier steps."""

    @property
    def next_time(self) -> float: ...

    def completed(self, now: Conditions) -> Conditions:
        """`now` with the input that is in force, for how long, and those on their way."""


def last_words(remarks: str, overrun: bool) -> str:
    return f"{remarks}; overran the time limit" if overrun else remarks


class Controller(ABC):
    """The base of the controllers."""

    def __init__(
        self,
        problem: Problem,
        offsets: Array,
        preference: Numbers | None,
        reference: Numbers | None,
        scales: Numbers | None,
        tuner: Tuner,
        time_limit: float | None = None,
    ) -> None:
        self._problem, self._offsets, model = problem, offsets, self._first_model(problem)
        require_reachable_levels(model, model.first_step)
        self.setup = Setup(
            model,
            self._read_preference(model, preference),
            Frame.read(model, reference, scales),
            np.inf if time_limit is None else checks.positive("time_limit", time_limit),
        )
        self._last: Past | None = None
        self._last_preference: tuple[object, Array] = None, self.setup.preference
        self._tuner = tuner

    @property
    def problem(self) -> Problem:
        """The problem that the controller was built from."""
        return self._problem

    @property
    def offsets(self) -> Array:
        """The scenarios, (scenario, given)."""
        return self._offsets

    @property
    def tuner(self) -> Tuner:
        """What chooses the integrator, the method and the scales."""
        return self._tuner

    def reset(self) -> None:
        """Forget the clock, the last plan and the last input, as before the first step."""
        self._last = None
        self._tuner.forget()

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
        return self._step(now, *self._read_call(preference, time), began)

    def _read_call(self, preference: Numbers | None, time: float | None) -> tuple[Array, float]:
        model = self.setup.model
        require_unedited(self._problem, model, "controller")
        given, weights = self._last_preference
        if preference is None:
            weights = self.setup.preference
        elif preference is not given:
            weights = self._read_preference(model, preference)
            if type(preference) is tuple:  # which cannot change
                self._last_preference = preference, weights
        if time is None:
            return weights, self._last.next_time if self._last else 0.0
        return weights, checks.number("time", time)

    @passing_signals()
    def _step(self, now: Now, weights: Array, time: float, began: float) -> Step:
        model = self.setup.model
        deadline = began + self.setup.time_limit
        choice, situation, verdict = self._tuner.settle(
            self._situation(self.conditions_of(now, time)),
            lambda situation, earlier: self._choose(situation, weights, deadline, earlier),
            deadline,
        )
        found, status = choice.trajectory, choice.status
        if verdict.fault and choice.success:
            status = f"using {choice.source}, though {verdict.fault}"
        elif verdict.blows_up and not choice.failed:
            status += f"; {verdict.fault}"
        status += self._remarks_on(found.model, found.levels)
        self._remember(choice, situation)
        choices = describe_choices(situation, verdict.accuracy.error, found.levels)
        kept = replace(found, duals=None)  # a run keeps every step
        seconds = clock.perf_counter() - began
        overrun = seconds > self.setup.time_limit
        return Step(
            u=found.plan[0, : model.input_size].copy(),
            plan=found.plan[:, : model.input_size].copy(),
            duration=found.duration,
            success=choice.success and not verdict.fault,
            status=status + last_words(choice.remarks, overrun),
            worst_case=by_objective(model, found.costs.max(axis=0)),
            outcomes=model.signs * found.costs,
            violation=found.reported_shortfall,
            gap=choice.gap,
            clamped=choice.clamped,
            overrun=overrun,
            seconds=seconds,
            choices=choices,
            _prediction=Prediction(lambda: kept),
        )

    def conditions_of(self, now: Now, time: float) -> Conditions:
        """`now`, with the past inputs that it leaves to the controller's memory."""
        given = read_given(self.setup.model, now, time)
        return with_assumed_past(
            self.setup.model, self._last.completed(given) if self._last else given
        )

    def _first_model(self, problem: Problem) -> Model:
        """The model with the integrator to begin from."""
        return model_of(problem)

    def _remarks_on(self, model: Model, levels: str) -> str:
        scheme = "" if model is model_of(self._problem) else f"; integrated with {model.scheme}"
        return scheme + _ON_LEVELS.get(levels, "")

    def _remember(self, choice: Choice, situation: Situation) -> None:
        self._last = Memory.of(choice.trajectory)

    def _foreseen(self) -> list[Situation]:
        """Situations to build for now, so that the first step is as quick as the others."""
        try:
            return self._tuner.foresee(self._situation(typical_conditions(self.setup.model)))
        except ValueError:  # the defaults cross a pair of bounds, which real values need not do
            return []

    def _read_preference(self, model: Model, preference: Numbers | None) -> Array:
        return read_preference(model, preference)

    def _situation(self, conditions: Conditions) -> Situation:
        return Situation(self.setup.model, conditions, self._offsets)

    @abstractmethod
    def _choose(
        self, situation: Situation, preference: Array, deadline: float, earlier: list[Start]
    ) -> Choice:
        """The plan, where `earlier` may hold one for these conditions but other choices."""
