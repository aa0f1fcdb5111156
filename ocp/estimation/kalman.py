"""An extended Kalman filter on a problem's own model."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Numbers
from ..compiled import passing_signals
from ..model import (
    Expression,
    Group,
    Now,
    Point,
    Problem,
    Signal,
    Variable,
    check_names,
    model_of,
    read_conditions,
)
from .filtering import Filtering


class ExtendedKalmanFilter:
    """Estimates the states when only outputs are measured.

    Each noise is a standard deviation: one number, numbers by name, or else a covariance matrix.

    Parameters
    ----------
    outputs
        What is measured, by name: expressions of the states, algebraics, parameters and time.
    initial
        The first estimate of the states, by name. By default their `initial=` values.
    initial_error
        How far that may be off.
    process_noise
        What the model misses of the states in one step.
    measurement_noise
        The noise on the outputs.
    periodic
        The period of outputs that wrap around, by name, such as `{"compass": 2 * np.pi}`. Those
        written with atan2, fmod, remainder or floor are found without it; 0 turns that off.
    """

    @passing_signals()
    def __init__(
        self,
        problem: Problem,
        outputs: Mapping[str, Expression],
        *,
        measurement_noise: Numbers,
        process_noise: Numbers = 0.0,
        initial: Now = None,
        initial_error: Numbers = 1.0,
        periodic: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self._problem, self._model = problem, model_of(problem)
        model = self._model
        if not isinstance(outputs, Mapping) or not outputs:
            raise ValueError(
                f"outputs must map names to expressions, as in {{'y': x}}, got {outputs!r}."
            )
        columns = {
            name: problem.statement.owned(f"The output {name!r}", y) for name, y in outputs.items()
        }
        self._outputs = Group(
            Variable(name, y, y, y, np.ones(y.numel()), None) for name, y in columns.items()
        )
        states = check_names(model, initial, "initial", [model.states], "state")
        placeholders = dict.fromkeys(model.parameters.slices, 0.0)
        self._initial = read_conditions(model, placeholders | dict(states)).state
        self._initial_covariance = _covariance("initial_error", initial_error, model.states)
        process = _covariance("process_noise", process_noise, model.states)
        measurement = _covariance("measurement_noise", measurement_noise, self._outputs)
        spread = np.sqrt(np.maximum(measurement.diagonal(), 0))
        if not spread.all() or np.linalg.eigvalsh(measurement / np.outer(spread, spread))[0] <= 0:
            raise ValueError("measurement_noise must be positive for every output.")
        periods = checks.place(
            "The period of", "output", checks.named("periodic", periodic), self._outputs.places
        )
        if (periods < 0).any():
            raise ValueError(f"A period must not be negative, got {periodic!r}.")
        self.filtering = Filtering(problem, self._outputs, process, measurement, periods)
        self.reset()

    @property
    def state(self) -> dict[str, Array]:
        """The estimate, by name."""
        return self._model.states.split(self.filtering.state)

    @property
    def covariance(self) -> Array:
        """The covariance of the estimate's error, in the order of the states."""
        return self.filtering.covariance

    @covariance.setter
    def covariance(self, covariance: Array) -> None:
        self.filtering.covariance = checks.covariance(
            "covariance", covariance, self._model.states.labels
        )

    def reset(self) -> None:
        """Return to the first estimate."""
        self.filtering.transition.reset()
        self.filtering.state, self.filtering.covariance = (
            self._initial.copy(),
            self._initial_covariance.copy(),
        )

    @passing_signals()
    def predict(self, given: Mapping[str, Signal], *, time: float = 0.0) -> None:
        """Move the estimate one step on from `time`, under the inputs and parameters `given`."""
        point = self._point(given, time)
        if np.isnan(point.control).any():
            raise ValueError(f"predict() needs every input: {', '.join(self._problem.controls)}.")
        self.filtering.predict(point)

    @passing_signals()
    def update(
        self, measured: Mapping[str, ArrayLike], given: Now = None, *, time: float = 0.0
    ) -> dict[str, Array]:
        """Correct the estimate with the outputs `measured`, which may be only some, and return it.

        `given` holds the parameters, and the inputs if an output depends on them.
        """
        named = checks.named("measured", measured)
        values = checks.place("The output", "output", named, self._outputs.places)
        self.filtering.update(values, self._point(given, time))
        return self.state

    def _point(self, given: Now, time: float) -> Point:
        model = self._model
        now = read_conditions(
            model, {**check_names(model, given), **self.state}, checks.number("time", time)
        )
        rate = np.zeros(model.controls.size)
        return Point(
            now.state,
            model.algebraics.defaults,
            now.previous,
            rate,
            now.parameters[0],
            time,
            model.duration,
        )


def deviations(what: str, given: Numbers, group: Group) -> Array:
    """A standard deviation for each component of `group`, from one number or numbers by name."""
    if (named := checks.by_name(what, given)) is not None:
        values = np.nan_to_num(checks.place(f"{what} of", f"name in {what}", named, group.places))
    else:
        values = checks.vector(what, given, group.size)
    if (values < 0).any():
        raise ValueError(f"{what} is a standard deviation and must not be negative, got {given!r}.")
    return values


def _covariance(what: str, given: Numbers, group: Group) -> Array:
    if isinstance(given, Mapping) or np.ndim(given) < 2:
        return np.diag(deviations(what, given, group) ** 2)
    for label in checks.matrix_labels(what, given) or ():
        checks.choice(f"name in {what}", label, group.labels)
    return checks.covariance(what, given, group.labels)
