"""The closed loop: a controller, a plant and what is measured between them."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from .. import checks
from ..checks import Array, Numbers
from ..compiled import passing_signals
from ..model import (
    Model,
    Now,
    Point,
    Problem,
    Signal,
    check_names,
    depends,
    dynamics_of,
    model_of,
    read_conditions,
    stack,
)
from ..solver import whole_plan
from ..transcription import require_reachable_levels
from .arrival import Arrival
from .observer import AnyEstimator
from .plant import ModelPlant, PlantFunction, UserPlant
from .run import Run
from .schedule import Schedule
from .sensor import Noise, Sensor

MAX_ROWS = 10_000_000


class _Controller(Protocol):
    @property
    def problem(self) -> Problem: ...

    def reset(self) -> None: ...

    def step(self, now: Now, preference: Numbers | None, *, time: float | None) -> Any: ...


def simulate(
    controller: _Controller,
    now: Now = None,
    duration: float | None = None,
    *,
    preference: Numbers | Callable[[float, dict[str, Array]], Numbers] | None = None,
    plant: Mapping[str, Signal] | PlantFunction | None = None,
    noise: Noise = None,
    estimator: AnyEstimator | None = None,
    apply: int = 1,
    seed: int | None = 0,
    period: float | None = None,
) -> Run:
    """Run `controller` in closed loop, after resetting it.

    Parameters
    ----------
    now
        The true initial states, and the parameters as the controller knows them. An array is a
        parameter's value at each step of the whole run, with its last value held. A Series or
        DataFrame is read by its index. These and functions of time are previewed over the horizon.
    duration
        The length of the run. By default one horizon. With a free horizon it ends on arrival, if
        that is sooner.
    preference
        The controller's preference, or a function (time, measured states by name) that gives it.
    plant
        By default the model, integrated adaptively. A dict gives its true parameters. A function
        (states, inputs, time, step length) -> next states, all by name, replaces it.
    noise
        The measurement noise: Gaussian standard deviations by name, or an uncertainty set to draw
        from uniformly. With an `estimator`, standard deviations of its outputs.
    estimator
        An `ExtendedKalmanFilter`, a `MovingHorizonEstimator`, or any object with their methods.
        The controller gets its estimate of the states, and of any parameters.
    apply
        How many inputs of each plan are applied before the next solve.
    seed
        The seed of the noise.
    period
        The time between two solves, if that is to be shorter than a step of the plan.
    """
    if not hasattr(controller, "step") or not hasattr(controller, "problem"):
        raise TypeError(f"controller must be a controller such as RobustMPC, got {controller!r}.")
    # Signals are passed piece by piece, since a user's controller or plant may catch their own.
    with passing_signals():
        planned, model = model_of(controller.problem), dynamics_of(controller.problem)
        now = dict(check_names(model, now))
        system, differences = _read_plant(model, plant)
    duration = planned.duration if duration is None else checks.positive("duration", duration)
    apply = checks.integer("apply", apply, most=model.steps)
    with passing_signals():
        # A point's duration is its step's length times the steps, as it is with a free horizon.
        span = None if period is None else model.steps * _read_period(model, period, apply)
        require_reachable_levels(planned, span / model.steps if span else planned.first_step)
    if duration * model.steps / (span or model.duration) > MAX_ROWS:
        raise ValueError(f"A run may have {MAX_ROWS:,} steps at most: shorten the duration.")
    believed, true = Schedule(model, now), Schedule(model, {**now, **differences})
    sensor = Sensor(controller.problem, noise, estimator, np.random.default_rng(seed))
    if span or (apply > 1 and not planned.is_even):
        sensor.require_any_step_length()

    start = read_conditions(model, {**now, **true.at(0.0)})
    point = Point(
        start.state,
        model.algebraics.defaults,
        np.nan_to_num(start.previous),
        np.zeros(model.controls.size),
        start.parameters[0],
        0.0,
        model.duration,
    )
    previous = {name: now[name] for name in model.controls.slices if name in now}
    points: list[Point] = []
    steps: list[Any] = []
    estimates = []
    applied: list[int] = []  # how many inputs of each step's plan
    arrival, on_last_plan = Arrival(model, duration, apply), False
    is_regular = planned.is_even and not model.free_time
    controller.reset()
    while True:
        measured = sensor.read(point, believed)
        estimates.append({name: np.array(value) for name, value in sensor.estimate.items()})
        arrived = on_last_plan and applied[-1] == model.steps
        if arrived or point.time >= duration * (1 - 1e-9):
            break
        if not steps or (applied[-1] == apply and not on_last_plan):
            states = {name: measured[name] for name in model.states.slices}
            weights = preference(point.time, states) if callable(preference) else preference
            steps.append(controller.step(measured | previous, weights, time=point.time))
            previous = {}
            applied.append(0)
            on_last_plan = arrival.is_last(point.time, steps[-1].duration, steps[-1].success)
        if not points:
            point = point._replace(control=start.previous)
        point = _under_plan(planned, point, steps[-1], applied[-1], span)
        applied[-1] += 1
        points.append(point := point._replace(algebraic=system.algebraics(point)))
        sensor.advance(point, believed)
        point = _advanced(model, system, point, true, len(points) * is_regular, steps[-1].status)
    points.append(point._replace(algebraic=system.algebraics(point)))
    return Run(model, points, steps, applied, estimates, arrived)


def _advanced(
    model: Model, system: ModelPlant, point: Point, true: Schedule, count: int, status: str
) -> Point:
    """The plant's point after a step: number `count` of equal ones, unless that is 0."""
    state = system.advance(point)
    if not np.isfinite(state).all():
        raise RuntimeError(
            f"The plant has no finite state after t = {point.time:g}, where it was "
            f"{model.states.split(point.state)}. The controller's status: {status}"
        )
    length = point.duration / model.steps
    time = count * length if count else point.time + length
    control = point.control + model.linear_inputs * length * point.rate
    return true.at_point(
        point._replace(state=state, control=control, parameter=model.delays.sent(point), time=time)
    )


def _under_plan(planned: Model, point: Point, step: Any, row: int, span: float | None) -> Point:
    """`point` with the input and rate of a plan's `row`. A `span` stands in for its duration."""
    with passing_signals():
        plan = whole_plan(planned, step)
    control, duration = plan[row], step.duration * planned.stretches[row]
    if planned.linear_inputs:
        change, over = plan[row + 1] - control, duration
    else:
        # An input changes after the step before, and an input that nothing came before has no rate.
        change = np.nan_to_num(control - point.control)
        over = duration if planned.free_time else point.duration
    return point._replace(
        control=control, rate=change * planned.steps / over, duration=span or duration
    )


def _read_period(model: Model, period: float, apply: int) -> float:
    period, length = checks.positive("period", period), model.duration / model.steps
    if model.discrete:
        raise ValueError("A discrete-time model moves by whole steps: drop period=.")
    if model.free_time:
        raise ValueError("With a free horizon the plans set the pace: drop period=, or fix it.")
    if model.delays:
        raise ValueError(
            "A controller remembers one delayed input for each step: drop period=, and give the "
            "problem steps of that length. moves= keeps its plans short."
        )
    if apply != 1:
        raise ValueError("period= and apply= both say when to solve again: give one of them.")
    if period > length * (1 + 1e-9):
        raise ValueError(
            f"period={period:g} is longer than a step of the plan, {length:g}. Use apply= to "
            "follow a plan for several steps, or give the problem fewer steps."
        )
    equations = stack([model.derivatives, model.residuals, model.outputs.symbols])
    if depends(equations, model.point.duration).any():
        raise ValueError(
            "With period=, the dynamics and outputs cannot use problem.duration: write the "
            "horizon as a number."
        )
    return period


def _read_plant(model: Model, plant: Now | PlantFunction) -> tuple[ModelPlant, Mapping[str, Any]]:
    """The plant, and the parameters in which it differs from the model."""
    if callable(plant):
        return UserPlant(model, plant), {}
    if plant is not None and checks.by_name("plant", plant) is None:
        raise TypeError(f"plant must be a dict of parameters or a function, got {plant!r}.")
    kind = "parameter of the plant"
    return ModelPlant(model), check_names(model, plant, "plant", [model.parameters], kind)
