"""Closed loops in which the teacher answers at every step, whoever drives."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ocp.checks import Array
from ocp.loop import Arrival, Noise, Schedule, Sensor, as_chosen
from ocp.model import Conditions, Model, Point, Scheme, model_of, read_conditions
from ocp.solver import whole_plan
from ocp.transcription import Situation
from robust.mpc import Controller

from ..coding import Coding, arguments_of
from ..network import Network
from .situations import Exercise

# In half of the runs the inputs are disturbed, by up to this share of the spread of the plans.
# Else the data would lie along a few paths, and say nothing of how to get back to them.
_MOST_DISTURBANCE = 0.3
# An input of the network is a clear mistake if it is off by this share of that spread.
_CLEAR_DIFFERENCE = 0.5
# A run ends once the teacher has failed, or has broken a limit by more, this often in a row.
_PATIENCE = 8


class Lesson(NamedTuple):
    """The teacher's answers along one run."""

    arguments: Array
    decisions: Array
    scheme: Scheme
    """The integrator that the teacher came to use."""
    status: str
    """That of its last step."""


class Fence(NamedTuple):
    """The range of features outside which a run has gone astray."""

    lower: Array
    upper: Array

    def excludes(self, features: Array) -> np.ndarray:
        return np.asarray(~((self.lower <= features) & (features <= self.upper)).all(axis=-1))


class Pupil(NamedTuple):
    """The network as far as it has learned."""

    coding: Coding
    network: Network
    fence: Fence


@dataclass(frozen=True, eq=False)
class Course:
    """What all runs have in common. The fields are arguments of `learn_policy`."""

    teacher: Controller
    duration: float
    noise: Noise
    apply: int

    @property
    def model(self) -> Model:
        return model_of(self.teacher.problem)

    def demonstrate(self, exercise: Exercise, pupil: Pupil | None, most: int) -> Lesson:
        """Up to `most` answers, along a run that the `pupil` drives, or else the teacher.

        The plant is the teacher's own model, at a fraction of the cost of `simulate`'s.
        """
        model, rng = self.model, np.random.default_rng(exercise.seed)
        schedule, arrival = Schedule(model, exercise.now), Arrival(model, self.duration, self.apply)
        sensor = Sensor(self.teacher.problem, self.noise, None, rng)
        true = read_conditions(model, exercise.now | schedule.at(0.0))
        disturbance = max(rng.uniform(-_MOST_DISTURBANCE, _MOST_DISTURBANCE), 0.0)
        arguments, decisions = list[Array](), list[Array]()
        spread, setbacks, violation, status = _Spread(model), 0, 0.0, ""
        rows_to_lead = 0
        self.teacher.reset()
        while true.time < self.duration * (1 - 1e-9) and len(decisions) < most:
            seen = _measured(model, sensor, schedule, true)
            row = arguments_of(seen, exercise.preference)
            features = pupil.coding.features(row) if pupil else row
            if pupil and true.time and pupil.fence.excludes(features):
                break
            step = self.teacher.step(_as_now(model, seen), exercise.preference, time=seen.time)
            model, status = as_chosen(model, step), step.status
            decision = np.append(whole_plan(model, step), [step.duration] * model.free_time)
            if not (failed := status.startswith("failed")):
                arguments.append(row)
                decisions.append(decision)
                spread.add(decision)
            before, violation = violation, step.violation
            setbacks = setbacks + 1 if failed or violation > before else 0
            if setbacks == _PATIENCE or arrival.is_last(seen.time, step.duration, step.success):
                break
            if pupil and rows_to_lead <= 0:
                outputs = pupil.network(pupil.network.inputs(features))
                taught, decision = decision, pupil.coding.decision(row, outputs)
                # After a clear mistake the teacher shows the whole way back. A local solver that
                # is only asked, and never followed, can put off the hard part at every step.
                if spread.separates(taught, decision, self.apply):
                    rows_to_lead = model.steps
            else:
                rows_to_lead -= self.apply
            actual = replace(seen, state=true.state)
            true = self._after(model, actual, decision + disturbance * spread.draw(rng))
            if not np.isfinite(true.state).all():
                break
        return Lesson(np.array(arguments), np.array(decisions), model.scheme, status)

    def _after(self, model: Model, conditions: Conditions, decision: Array) -> Conditions:
        situation = Situation.nominal(model, conditions)
        found = situation.roll_out(situation.actuators.admit(decision))
        return replace(
            conditions,
            state=found.variables[0, self.apply, : model.states.size],
            previous=found.plan[self.apply - 1 + model.linear_inputs],
            time=conditions.time + model.places[self.apply] * found.duration / model.steps,
        )


class _Spread:
    """How far each control has ranged in the plans of a run."""

    def __init__(self, model: Model) -> None:
        self._model, self._rows = model, 0
        self._mean, self._squares = np.zeros((2, model.controls.size))

    def add(self, decision: Array) -> None:
        plan = decision[: self._model.plan_size].reshape(self._model.plan_shape)
        self._rows += len(plan)
        before = plan - self._mean
        self._mean = self._mean + before.sum(axis=0) / self._rows
        self._squares = self._squares + np.abs((before * (plan - self._mean)).sum(axis=0))

    def separates(self, first: Array, second: Array, rows: int) -> bool:
        """Whether two decisions differ clearly within their first `rows`."""
        gaps = (first - second)[: self._model.plan_size].reshape(self._model.plan_shape)[:rows]
        return bool((np.abs(gaps) > _CLEAR_DIFFERENCE * self._deviations).any())

    @property
    def _deviations(self) -> Array:
        return np.sqrt(self._squares / max(self._rows, 1))

    def draw(self, rng: np.random.Generator) -> Array:
        """A change of a decision, which moves each control by the same all along the plan."""
        shift = rng.normal(0, self._deviations)
        return np.append(np.tile(shift, self._model.plan_rows), [0.0] * self._model.free_time)


def joined(lessons: Iterable[Lesson]) -> tuple[Array, Array]:
    """The arguments and the decisions of all `lessons`."""
    arguments, decisions = zip(*(lesson[:2] for lesson in lessons), strict=True)
    return np.vstack(arguments), np.vstack(decisions)


def _measured(model: Model, sensor: Sensor, schedule: Schedule, true: Conditions) -> Conditions:
    own, queues = np.split(true.state, [model.states.size - model.delays.size])
    point = Point(own, None, None, None, None, true.time, model.duration)
    seen = read_conditions(model, sensor.read(point, schedule), true.time)
    return replace(seen, state=np.append(seen.state[: len(own)], queues), previous=true.previous)


def _as_now(model: Model, conditions: Conditions) -> dict[str, Any]:
    """With the input that was really applied, which need not be the teacher's own."""
    last = {
        n: v for n, v in model.controls.split(conditions.previous).items() if n not in model.chosen
    }
    return {
        **model.states.split(conditions.state),
        **model.parameters.split(conditions.parameters),
        **{name: value for name, value in last.items() if not np.isnan(value).any()},
    }
