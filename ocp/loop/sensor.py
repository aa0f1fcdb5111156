"""What a controller gets to know of the plant in a simulation."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from .. import checks
from ..checks import Array, Numbers
from ..compiled import passing_signals
from ..estimation import deviations
from ..model import Point, Problem, dynamics_of
from .observer import AnyEstimator, observer_of
from .schedule import Schedule, shifted


@runtime_checkable
class NoiseSet(Protocol):
    """What draws offsets on states and parameters, as an uncertainty set does."""

    def draw(self, problem: Problem, rng: np.random.Generator) -> dict[str, Array]: ...


Noise = Numbers | NoiseSet | None


class Sensor:
    """Adds noise to the plant's states and parameters, or has an estimator read its noisy outputs.

    Attributes
    ----------
    estimate
        The states as last measured or estimated, and any estimated parameters, by name.
    """

    def __init__(
        self,
        problem: Problem,
        noise: Noise,
        estimator: AnyEstimator | None,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._model, self._rng = problem, dynamics_of(problem), rng
        self._observer = None if estimator is None else observer_of(problem, estimator)
        self._set = noise if isinstance(noise, NoiseSet) else None
        self.estimate: dict[str, Array] = {}
        if self._observer and self._set:
            raise ValueError("With an estimator, noise gives its outputs' standard deviations.")
        given: Numbers = {} if noise is None or isinstance(noise, NoiseSet) else noise
        if estimator is None and checks.by_name("noise", given) is None:
            given = self._model.states.split(deviations("noise", given, self._model.states))
        self._deviations = deviations(
            "noise", given, self._observer.outputs.group if self._observer else self._model.givens
        )

    @passing_signals()
    def require_any_step_length(self) -> None:
        """Refuse an estimator that could only follow steps as long as the plan's."""
        if self._observer:
            self._observer.require_any_step_length()

    def read(self, point: Point, believed: Schedule) -> dict[str, Any]:
        """The `now` of a controller when the plant is at `point`."""
        now, noise = believed.ahead(point.time), self._rng.normal(0, self._deviations)
        if self._observer is None:
            return self._disturbed(point, now, noise)
        with passing_signals():
            measured = self._observer.outputs.observe(point) + noise
        self.estimate = self._observer.update(measured, self._as_believed(point, believed))
        return now | self.estimate

    def advance(self, point: Point, believed: Schedule) -> None:
        """Tell the estimator which input is applied from `point`."""
        if self._observer:
            self._observer.predict(self._as_believed(point, believed))

    @passing_signals()
    def _disturbed(self, point: Point, now: dict[str, Any], noise: Array) -> dict[str, Any]:
        model = self._model
        for name, offset in (self._set.draw(self._problem, self._rng) if self._set else {}).items():
            noise[model.givens.slices[name]] = -offset  # the truth is the reading plus an offset
        self.estimate = model.states.split(point.state + noise[: model.states.size])
        for name, offset in model.parameters.split(noise[model.states.size :]).items():
            if np.any(offset):
                now[name] = shifted(now[name], offset)
        return now | self.estimate

    @passing_signals()
    def _as_believed(self, point: Point, believed: Schedule) -> Point:
        return believed.at_point(point)
