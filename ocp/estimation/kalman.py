"""An extended Kalman filter on a problem's own model."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from .. import checks
from ..checks import Array
from ..compiled import Buffered
from ..model import (
    Group,
    Now,
    Point,
    Problem,
    Variable,
    check_names,
    model_of,
    read_conditions,
    require_unedited,
)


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

    Attributes
    ----------
    covariance
        The covariance of the estimate's error, in the order of the states.
    """

    def __init__(
        self,
        problem: Problem,
        outputs: Mapping[str, Any],
        *,
        measurement_noise: Any,
        process_noise: Any = 0.0,
        initial: Now = None,
        initial_error: Any = 1.0,
    ) -> None:
        self._problem, self._model = problem, model_of(problem)
        model = self._model
        if not isinstance(outputs, Mapping) or not outputs:
            raise ValueError(
                f"outputs must map names to expressions, as in {{'y': x}}, got {outputs!r}."
            )
        columns = {name: problem._owned(f"The output {name!r}", y) for name, y in outputs.items()}
        self._outputs = Group(
            Variable(name, y, y, y, np.ones(y.numel()), None) for name, y in columns.items()
        )
        for name in check_names(model, initial):
            checks.choice("state", name, model.states.slices)
        placeholders = dict.fromkeys(model.parameters.slices, 0.0)
        self._initial = read_conditions(model, placeholders | dict(initial or {})).state
        self._initial_covariance = _covariance("initial_error", initial_error, model.states)
        self._process = _covariance("process_noise", process_noise, model.states)
        self._measurement = _covariance("measurement_noise", measurement_noise, self._outputs)
        if np.linalg.eigvalsh(self._measurement).min() <= 0:
            raise ValueError("measurement_noise must be positive for every output.")

        point = model.point._replace(algebraic=model.consistent(*model.point))
        end = point.control + point.rate * point.duration / model.steps
        self._transition = self._linearized(model.step(*point, end)[0])
        self._observation = self._linearized(
            model.function("outputs", self._outputs.symbols)(*point)
        )
        self.reset()

    @property
    def state(self) -> dict[str, Array]:
        """The estimate, by name."""
        return self._model.states.split(self._state)

    def reset(self) -> None:
        """Return to the first estimate."""
        self._state, self.covariance = self._initial.copy(), self._initial_covariance.copy()

    def predict(self, given: Mapping[str, Any], *, time: float = 0.0) -> None:
        """Move the estimate one step on from `time`, under the inputs and parameters `given`."""
        point = self._point(given, time)
        if np.isnan(point.control).any():
            raise ValueError(f"predict() needs every input: {', '.join(self._problem.controls)}.")
        self._predict(point)

    def update(
        self, measured: Mapping[str, Any], given: Now = None, *, time: float = 0.0
    ) -> dict[str, Array]:
        """Correct the estimate with the outputs `measured`, which may be only some, and return it.

        `given` holds the parameters, and the inputs if an output depends on them.
        """
        values = np.full(self._outputs.size, np.nan)
        for name, value in measured.items():
            where = self._outputs.slices[checks.choice("output", name, self._outputs.slices)]
            values[where] = checks.vector(f"The output {name!r}", value, where.stop - where.start)
        self._update(values, self._point(given, time))
        return self.state

    def _observe(self, point: Point) -> Array:
        return self._observation(*point)[0]

    def _predict(self, point: Point) -> None:
        state, jacobian = self._at_estimate(self._transition, point)
        self._state, self.covariance = (
            state,
            jacobian @ self.covariance @ jacobian.T + self._process,
        )

    def _update(self, measured: Array, point: Point) -> None:
        seen = ~np.isnan(measured)
        expected, jacobian = (part[seen] for part in self._at_estimate(self._observation, point))
        noise, prior = self._measurement[np.ix_(seen, seen)], self.covariance
        gain = np.linalg.solve(jacobian @ prior @ jacobian.T + noise, jacobian @ prior).T
        self._state = self._state + gain @ (measured[seen] - expected)
        # Joseph's form keeps the covariance symmetric and positive under rounding.
        kept = np.eye(len(prior)) - gain @ jacobian
        self.covariance = kept @ prior @ kept.T + gain @ noise @ gain.T

    def _at_estimate(self, function: Buffered, point: Point) -> tuple[Array, Array]:
        require_unedited(self._problem, self._model, "filter")
        value, jacobian = function(*point._replace(state=self._state))
        if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
            raise ValueError(
                f"The model or an output is not finite at the estimate {self.state}. "
                "Start from another initial=, and give the inputs that the outputs depend on."
            )
        return value, jacobian.reshape(len(value), -1)

    def _linearized(self, expression: ca.SX) -> Buffered:
        jacobian = ca.jacobian(expression, self._model.point.state)
        return Buffered(
            self._model.function("linearized", ca.densify(expression), ca.densify(jacobian.T))
        )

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


def deviations(what: str, given: Any, group: Group) -> Array:
    """A standard deviation for each component of `group`, from one number or numbers by name."""
    values = np.zeros(group.size)
    if isinstance(given, Mapping):
        for name, value in given.items():
            where = group.slices[checks.choice(f"name in {what}", name, group.slices)]
            values[where] = checks.vector(f"{what} of {name!r}", value, where.stop - where.start)
    else:
        values = checks.vector(what, given, group.size)
    if (values < 0).any():
        raise ValueError(f"{what} is a standard deviation and must not be negative, got {given!r}.")
    return values


def _covariance(what: str, given: Any, group: Group) -> Array:
    if isinstance(given, Mapping) or np.ndim(given) < 2:
        return np.diag(deviations(what, given, group) ** 2)
    return checks.covariance(what, given, group.size)
