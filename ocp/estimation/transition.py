"""One step of a model with its Jacobian, by an integrator that is checked at every call."""

import warnings

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Model, Point, Scheme

# Errors of a step, against the state's move and deviation: to refine, and to warn of.
_FINE, _COARSE = 1e-3, 1e-2
_SCHEMES = [Scheme(False, 2**n) for n in range(5)] + [Scheme(True, 2**n) for n in range(4)]


class Transition:
    """Where the integrator was left open, it moves on to a finer one whenever it must."""

    def __init__(self, model: Model) -> None:
        self._model, self._warned = model, False
        self.reset()

    def reset(self) -> None:
        self._scheme = self._model.scheme

    def __call__(self, point: Point, deviations: Array) -> tuple[Array, Array]:
        """The next state and its Jacobian. `deviations` are those of the state at `point`."""
        while True:
            state, jacobian = self._step(self._scheme, point)
            error = 0.0 if self._model.discrete else self._error(point, deviations, state, jacobian)
            if error <= _FINE or not self._model.scheme_is_open or self._scheme == _SCHEMES[-1]:
                break
            self._scheme = _SCHEMES[_SCHEMES.index(self._scheme) + 1]
        if error > _COARSE and not self._warned:
            self._warned = True
            warnings.warn(
                f"The filter's integration by {self._scheme} is inaccurate at t = {point.time:g}: "
                "declare the problem with more substeps=, or integrator='implicit'.",
                RuntimeWarning,
                stacklevel=5,
            )
        return state, jacobian

    def _error(self, point: Point, deviations: Array, state: Array, jacobian: Array) -> float:
        finer = self._scheme._replace(substeps=2 * self._scheme.substeps)
        right, slopes = self._step(finer, point)
        with np.errstate(all="ignore"):
            errors = np.abs(state - right) + np.abs(jacobian - slopes) @ deviations
            moves = np.abs(right - point.state) + deviations + np.abs(slopes) @ deviations
            error = (errors / (moves + 1e-9 * np.abs(right) + 1e-300)).max(initial=0)
        # Where the model itself gives NaN at the estimate, no integrator helps.
        is_defined = np.isfinite(error) or self._model.flow(*point)[0].is_regular()
        return float(np.nan_to_num(error, nan=np.inf)) if is_defined else 0.0

    def _step(self, scheme: Scheme, point: Point) -> tuple[Array, Array]:
        model = self._model.integrated_by(scheme)

        def build() -> Buffered:
            start = model.point._replace(algebraic=model.consistent(*model.point))
            end = start.control + start.rate * start.duration / model.steps
            return linearized(model, model.step(*start, end)[0])

        state, jacobian = model.built_once("transition", build)(*point)
        return state, jacobian.reshape(len(state), -1)


def linearized(model: Model, expression: ca.SX) -> Buffered:
    """point -> `expression`, and its Jacobian by the states, row after row."""
    jacobian = ca.jacobian(expression, model.point.state)
    return Buffered(model.function("linearized", ca.densify(expression), ca.densify(jacobian.T)))
