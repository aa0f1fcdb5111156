"""What a controller gets to know of the plant in a simulation."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from .. import checks
from ..checks import Array, Numbers
from ..compiled import passing_signals
from ..estimation import ExtendedKalmanFilter, deviations
from ..model import Point, Problem, model_of
from .schedule import Schedule, shifted


@runtime_checkable
class NoiseSet(Protocol):
    """What draws offsets on states and parameters, as an uncertainty set does."""

    def draw(self, problem: Problem, rng: np.random.Generator) -> dict[str, Array]: ...


Noise = Numbers | NoiseSet | None


class Sensor:
    """Adds noise to the plant's states and parameters, or filters its noisy outputs.

    Attributes
    ----------
    estimate
        The states as last measured or estimated.
    """

    def __init__(
        self,
        problem: Problem,
        noise: Noise,
        estimator: ExtendedKalmanFilter | None,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._model = problem, model_of(problem)
        self._estimator, self._rng = estimator, rng
        self._set = noise if isinstance(noise, NoiseSet) else None
        self.estimate = np.empty(0)
        if estimator is not None:
            if (
                not isinstance(estimator, ExtendedKalmanFilter)
                or estimator.filtering.problem is not problem
            ):
                raise ValueError("estimator must be a filter built from the controller's problem.")
            if self._set:
                raise ValueError("With an estimator, noise gives its outputs' standard deviations.")
            estimator.reset()
        given: Numbers = {} if noise is None or isinstance(noise, NoiseSet) else noise
        if estimator is None and checks.by_name("noise", given) is None:
            given = self._model.states.split(deviations("noise", given, self._model.states))
        self._deviations = deviations(
            "noise", given, estimator.filtering.outputs if estimator else self._model.givens
        )

    @passing_signals()
    def read(self, point: Point, believed: Schedule) -> dict[str, Any]:
        """The `now` of a controller when the plant is at `point`."""
        model, noise = self._model, self._rng.normal(0, self._deviations)
        now = believed.ahead(point.time)
        if self._estimator:
            measured = self._estimator.filtering.observe(point) + noise
            self._estimator.filtering.update(
                measured, point._replace(parameter=believed.vector(point.time))
            )
            self.estimate = self._estimator.filtering.state
            return now | self._estimator.state
        for name, offset in (self._set.draw(self._problem, self._rng) if self._set else {}).items():
            noise[model.givens.slices[name]] = -offset  # the truth is the reading plus an offset
        self.estimate = point.state + noise[: model.states.size]
        for name, offset in model.parameters.split(noise[model.states.size :]).items():
            if np.any(offset):
                now[name] = shifted(now[name], offset)
        return now | model.states.split(self.estimate)

    @passing_signals()
    def advance(self, point: Point, believed: Schedule) -> None:
        """Tell the estimator which input is applied from `point`."""
        if self._estimator:
            self._estimator.filtering.predict(point._replace(parameter=believed.vector(point.time)))
