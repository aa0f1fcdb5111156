"""One step of a model with its Jacobian, by an integrator that is checked at every call."""

import warnings

import numpy as np

from ..checks import Array
from ..model import Scheme
from .steps import Step, step_by
from .unknowns import Unknowns

# Errors of a step, against the state's move and deviation: to refine, and to warn of.
_FINE, _COARSE = 1e-3, 1e-2
# The share of the noise that an error may be, which precise sensors make the stricter limit.
_HIDDEN = 0.03
_SCHEMES = [Scheme(False, 2**n) for n in range(5)] + [Scheme(True, 2**n) for n in range(4)]


class Transition:
    """Where the integrator was left open, it moves on to a finer one whenever it must."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns, self._model, self._warned = unknowns, unknowns.model, False
        self.reset()

    def reset(self) -> None:
        self.scheme = self._model.scheme

    @property
    def step(self) -> Step:
        """The step by the integrator that was last found good enough."""
        return step_by(self.scheme, self._unknowns)

    def __call__(self, row: Array, deviations: Array, noise: Array) -> tuple[Array, Array]:
        """The unknowns one step after the packed point `row`, and their Jacobian.

        `deviations` are theirs at `row`, and `noise` is how large an error in each goes unnoticed.
        """
        if self._model.discrete:
            return self._step(self.scheme, row)
        tried = {}
        for scheme in self._candidates():
            reached, jacobian = self._step(scheme, row)
            error, shows = self._error(scheme, row, deviations, noise, reached, jacobian)
            tried[scheme] = error, reached, jacobian
            # Noise alone is no reason for the implicit integrator, which is far slower.
            if error <= _FINE and not (shows and _doubled(scheme) in _SCHEMES):
                break
        else:  # as at a kink, where the implicit one is apt to fail at the next step
            scheme = min(tried, key=lambda one: tried[one][0] * (10 if one.implicit else 1))
        self.scheme, (error, reached, jacobian) = scheme, tried[scheme]
        if error > _COARSE and not self._warned:
            self._warned, time = True, row[self._unknowns.fields.time].item()
            warnings.warn(
                f"The estimator's integration by {self.scheme} is inaccurate at t = {time:g}: "
                "declare the problem with more substeps=, or integrator='implicit'.",
                RuntimeWarning,
                stacklevel=6,
            )
        return reached, jacobian

    def _candidates(self) -> list[Scheme]:
        """The present integrator, the finer ones, and last those that it has left behind."""
        if not self._model.scheme_is_open:
            return [self.scheme]
        first, present = _SCHEMES.index(self._model.scheme), _SCHEMES.index(self.scheme)
        return _SCHEMES[present:] + _SCHEMES[first:present]

    def _error(
        self,
        scheme: Scheme,
        row: Array,
        deviations: Array,
        noise: Array,
        reached: Array,
        jacobian: Array,
    ) -> tuple[float, bool]:
        """The relative error of a step, and whether it shows above the noise."""
        right, slopes = self._step(_doubled(scheme), row)
        with np.errstate(all="ignore"):
            missed = np.abs(reached - right)
            errors = missed + np.abs(jacobian - slopes) @ deviations
            moves = np.abs(right - row[self._unknowns.columns]) + deviations
            moves += np.abs(slopes) @ deviations
            # A state that has died away has no relative accuracy, and needs none.
            floor = 1e-9 * np.abs(right) + 1e-6 * np.where(np.isfinite(noise), noise, 0) + 1e-300
            error = (errors / (moves + floor)).max(initial=0)
        if np.isfinite(error):
            return float(error), bool((missed > _HIDDEN * noise).any())
        # Where the model itself gives NaN at the estimate, no integrator helps.
        flow = self._model.flow(*(row[field] for field in self._unknowns.fields))[0]
        return np.inf if flow.is_regular() else 0.0, False

    def _step(self, scheme: Scheme, row: Array) -> tuple[Array, Array]:
        reached, slopes = step_by(scheme, self._unknowns)(row[None])
        return reached[0], slopes[0]


def _doubled(scheme: Scheme) -> Scheme:
    return scheme._replace(substeps=2 * scheme.substeps)
