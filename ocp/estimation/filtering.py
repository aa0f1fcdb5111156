"""The arithmetic of the extended Kalman filter, on points of a model."""

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Group, Point, Problem, model_of, require_unedited, stack
from .periods import period_of
from .transition import Transition, linearized


class Filtering:
    """An estimate with its covariance. `process` and `measurement` are those of the noises.

    `periods` has that of each output: 0 for none, and NaN to find it from the output's expression.
    """

    def __init__(
        self, problem: Problem, outputs: Group, process: Array, measurement: Array, periods: Array
    ) -> None:
        self.problem, self.outputs = problem, outputs
        self._model = model = model_of(problem)
        self._process, self._measurement = process, measurement
        self.state, self.covariance = np.zeros(model.states.size), np.zeros_like(process)
        point = model.point._replace(algebraic=model.consistent(*model.point))
        self.transition = Transition(model)
        self._observation = linearized(model, model.function("outputs", outputs.symbols)(*point))
        unknowns = ca.vertcat(model.point.state, model.point.algebraic)
        found = stack(
            period_of(output, unknowns) if np.isnan(period) else ca.SX(period)
            for output, period in zip(outputs.symbols.elements(), periods, strict=True)
        )
        self._periods = Buffered(model.function("periods", ca.densify(found)))

    def observe(self, point: Point) -> Array:
        return self._observation(*point)[0]

    def predict(self, point: Point) -> None:
        deviations = np.sqrt(np.abs(self.covariance.diagonal()))
        state, jacobian = self._finite(*self.transition(self._at_estimate(point), deviations))
        self.state, self.covariance = (
            state,
            jacobian @ self.covariance @ jacobian.T + self._process,
        )

    def update(self, measured: Array, point: Point) -> None:
        seen = ~np.isnan(measured)
        expected, jacobian = (
            part[seen] for part in self._finite(*self._observation(*self._at_estimate(point)))
        )
        noise, prior = self._measurement[np.ix_(seen, seen)], self.covariance
        # In units of each output's own spread, so that a large one does not drown a small one.
        total = jacobian @ prior @ jacobian.T + noise
        spread = np.sqrt(total.diagonal())[:, None]
        gain = (np.linalg.solve(total / spread / spread.T, jacobian @ prior / spread) / spread).T
        surprise, periods = measured[seen] - expected, self._periods(*point)[0][seen]
        wraps = periods > 0  # these are compared the short way round
        surprise[wraps] -= periods[wraps] * np.round(surprise[wraps] / periods[wraps])
        self.state = self.state + gain @ surprise
        # Joseph's form keeps the covariance symmetric and positive under rounding.
        kept = np.eye(len(prior)) - gain @ jacobian
        self.covariance = kept @ prior @ kept.T + gain @ noise @ gain.T

    def _at_estimate(self, point: Point) -> Point:
        require_unedited(self.problem, self._model, "filter")
        return point._replace(state=self.state)

    def _finite(self, value: Array, jacobian: Array) -> tuple[Array, Array]:
        if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
            raise ValueError(
                "The model or an output is not finite at the estimate "
                f"{self._model.states.split(self.state)}. "
                "Start from another initial=, and give the inputs that the outputs depend on."
            )
        return value, jacobian.reshape(len(value), -1)
