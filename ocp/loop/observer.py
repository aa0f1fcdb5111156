"""An estimator inside a simulation: one of ours, or any object with their methods."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from .. import checks
from ..checks import Array
from ..compiled import passing_signals
from ..estimation import Estimator, Outputs, Unknowns
from ..model import Point, Problem, check_names, depends, dynamics_of

_METHODS = ("reset", "predict", "update")


class AnyEstimator(Protocol):
    """What `simulate` calls. It may also have `outputs` and `parameters`, as ours do."""

    def reset(self) -> None: ...

    def predict(self, given: Mapping[str, Any], *, time: float) -> None: ...

    def update(
        self, measured: Mapping[str, Any], given: Mapping[str, Any], *, time: float
    ) -> Mapping[str, Any]: ...


class OwnObserver:
    """Ours get whole points, which also hold the input's slope and the length of the step."""

    def __init__(self, problem: Problem, estimator: Estimator) -> None:
        if estimator.filtering.problem is not problem:
            raise ValueError("estimator must be a filter built from the controller's problem.")
        self._estimator, self.outputs = estimator, estimator.filtering.outputs
        self._duration = estimator.filtering.unknowns.model.point.duration

    def require_any_step_length(self) -> None:
        if depends(self.outputs.group.symbols, self._duration).any():
            raise ValueError(
                "With period=, the estimator's outputs cannot use problem.duration: write the "
                "horizon as a number."
            )

    @passing_signals()
    def update(self, measured: Array, point: Point) -> dict[str, Array]:
        """The estimate of the states and of any parameters."""
        self._estimator.filtering.update(measured, point)
        return self._estimator.state | self._estimator.parameters

    @passing_signals()
    def predict(self, point: Point) -> None:
        self._estimator.filtering.predict(point)


class UserObserver:
    """Any other gets values by name. Without `outputs`, it measures the states."""

    @passing_signals()
    def __init__(self, problem: Problem, estimator: AnyEstimator) -> None:
        self._estimator, self._model = estimator, dynamics_of(problem)
        if self._model.free_time:
            raise ValueError(
                "With a free horizon the steps differ in length, which predict() cannot be told. "
                "Use ExtendedKalmanFilter or MovingHorizonEstimator as it is, or fix the horizon."
            )
        states = {variable.name: variable.symbol for variable in self._model.states}
        self.outputs = Outputs(
            problem, Unknowns(self._model), getattr(estimator, "outputs", states)
        )

    def require_any_step_length(self) -> None:
        raise ValueError(
            "predict() cannot be told of a period=, or of uneven steps. Use ExtendedKalmanFilter "
            "or MovingHorizonEstimator as it is, or give the problem steps of that length."
        )

    def update(self, measured: Array, point: Point) -> dict[str, Array]:
        """The estimate of the states and of any parameters."""
        model, readings = self._model, self.outputs.group.split(measured)
        result = self._estimator.update(readings, self._given(point), time=point.time)
        states = getattr(self._estimator, "state", None) if result is None else result
        named = {
            **checks.named("The result of the estimator's update()", states),
            **checks.named(
                "The estimator's parameters", getattr(self._estimator, "parameters", {})
            ),
        }
        named = dict(check_names(model, named, "The estimate", [model.givens]))
        what = f"At t = {point.time:g}, the estimate of"
        values = checks.place(what, "state or parameter", named, model.givens.slices)
        if np.isnan(values[: model.states.size]).any():
            raise ValueError(
                "The estimator's update() must return a dict with the states "
                f"{list(model.states.slices)}, got {result!r}."
            )
        return {name: part for name, part in model.givens.split(values).items() if name in named}

    def predict(self, point: Point) -> None:
        # It gets one input for the step: of a linear one, the mean.
        half = self._model.linear_inputs * point.duration / self._model.steps / 2
        mean = point._replace(control=point.control + half * point.rate)
        self._estimator.predict(self._given(mean), time=point.time)

    def _given(self, point: Point) -> dict[str, Array]:
        model = self._model
        parameters = model.declared(model.parameters.split(point.parameter))
        return model.controls.split(point.control) | parameters


def observer_of(problem: Problem, estimator: AnyEstimator) -> OwnObserver | UserObserver:
    """`estimator`, after its reset."""
    for name in _METHODS:
        if not callable(getattr(estimator, name, None)):
            raise TypeError(
                "estimator must have the methods reset(), predict() and update(), as "
                f"ExtendedKalmanFilter does, but {estimator!r} lacks {name}()."
            )
    estimator.reset()
    if isinstance(estimator, Estimator) and not _overrides(estimator):
        return OwnObserver(problem, estimator)
    return UserObserver(problem, estimator)


def _overrides(estimator: Estimator) -> bool:
    return any(
        getattr(getattr(estimator, name), "__func__", None) is not getattr(Estimator, name)
        for name in ("predict", "update")
    )
