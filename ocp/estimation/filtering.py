"""The arithmetic of the extended Kalman filter, on points of a model."""

import warnings
from collections import deque
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..model import Point, Problem, require_unedited
from .outputs import Outputs
from .transition import Transition
from .unknowns import Unknowns

_RECENT = 10
_CONTRADICTED = (
    "the measurements contradict the model by far more than the noises allow. "
    "Give more process_noise=, measurement_noise= or initial_error=, or a closer initial="
)


class Gaussian(NamedTuple):
    """What is believed of the unknowns."""

    mean: Array
    covariance: Array

    @property
    def deviations(self) -> Array:
        return np.sqrt(np.abs(self.covariance.diagonal()))

    def corrected(self, misfit: Array, slopes: Array) -> tuple["Gaussian", float]:
        """After a reading that is `misfit` from the mean's outputs, in units of its noise.

        With it, the square of how many deviations that misfit is.
        """
        prior = self.covariance
        # In units of each output's own spread, so that a large one does not drown a small one.
        total = slopes @ prior @ slopes.T + np.eye(len(misfit))
        spread = np.sqrt(total.diagonal())[:, None]
        right = np.column_stack([misfit, slopes @ prior]) / spread
        solved = np.linalg.solve(total / spread / spread.T, right) / spread
        cost, gain = float(misfit @ solved[:, 0]), solved[:, 1:].T
        # Joseph's form keeps the covariance symmetric and positive under rounding.
        kept = np.eye(len(prior)) - gain @ slopes
        return Gaussian(self.mean + gain @ misfit, kept @ prior @ kept.T + gain @ gain.T), cost


class Reading(NamedTuple):
    """The outputs as `measured` at the packed point `row`, NaN where they were not.

    `whitening` makes their noises independent and of unit size.
    """

    row: Array
    measured: Array
    periods: Array
    whitening: Array


class Filtering:
    """A belief that moves on. `process` and `measurement` are the covariances of the noises.

    Attributes
    ----------
    fault
        Why the last update cannot be trusted; empty if it can.
    """

    def __init__(
        self,
        problem: Problem,
        unknowns: Unknowns,
        outputs: Outputs,
        first: Gaussian,
        process: Array,
        measurement: Array,
    ) -> None:
        self.problem, self.unknowns, self.outputs = problem, unknowns, outputs
        self._first, self._process, self._measurement = first, process, measurement
        self._transition = Transition(unknowns)
        self._complete = self._whitening(np.ones(len(measurement), dtype=bool))
        self.reset()

    def reset(self) -> None:
        self._transition.reset()
        self.fault, self._warned = "", {""}
        self._resolution = np.full(len(self._process), np.inf)
        self.believe(Gaussian(self._first.mean.copy(), self._first.covariance.copy()))

    def believe(self, belief: Gaussian) -> None:
        """Go on from `belief`, whatever came before."""
        self.belief = belief
        self._recent: deque[tuple[float, int]] = deque(maxlen=_RECENT)

    def predict(self, point: Point) -> None:
        self.belief = self._predicted(self._at_estimate(point))[0]

    def update(self, measured: Array, point: Point) -> None:
        _, misfit, slopes = self._read(measured, point)
        self.belief, cost = self.belief.corrected(misfit, slopes)
        self._recent.append((cost, int(np.sum(~np.isnan(measured)))))
        self._report(contradiction(*map(sum, zip(*self._recent, strict=True))), point.time)

    def _report(self, fault: str, time: float) -> None:
        self.fault = fault
        if fault not in self._warned:
            self._warned.add(fault)
            message = f"The estimate at t = {time:g} is not to be trusted: {fault}."
            warnings.warn(message, RuntimeWarning, stacklevel=5)

    def _predicted(self, row: Array) -> tuple[Gaussian, Array]:
        """The belief one step after `row`, and the Jacobian of that step."""
        noise = self._resolution + np.sqrt(np.abs(self._process.diagonal()))
        mean, jacobian = self._finite(*self._transition(row, self.belief.deviations, noise))
        covariance = jacobian @ self.belief.covariance @ jacobian.T + self._process
        return Gaussian(mean, covariance), jacobian

    def _read(self, measured: Array, point: Point) -> tuple[Reading, Array, Array]:
        """A reading, with its misfit and slopes at the estimate in units of its noise."""
        rows, seen = self._at_estimate(point)[None], ~np.isnan(measured)
        periods = self.outputs.periods(rows)
        surprise, slopes = self._finite(*self.outputs.compare(rows, measured[None], periods))
        whitening = self._complete if seen.all() else self._whitening(seen)
        slopes = whitening @ slopes[0]
        with np.errstate(divide="ignore", over="ignore"):
            self._resolution = 1 / np.abs(slopes).max(axis=0)
        return Reading(rows[0], measured, periods[0], whitening), whitening @ surprise[0], slopes

    def _whitening(self, seen: np.ndarray) -> Array:
        among, whitening = np.ix_(seen, seen), np.zeros_like(self._measurement)
        spread = np.sqrt(self._measurement.diagonal()[seen])
        correlation = self._measurement[among] / np.outer(spread, spread)
        whitening[among] = np.linalg.inv(np.linalg.cholesky(correlation)) / spread
        return whitening

    def _at_estimate(self, point: Point) -> Array:
        require_unedited(self.problem, self.unknowns.model, "filter")
        return self.unknowns.packed(point, self.belief.mean)

    def _finite(self, value: Array, jacobian: Array) -> tuple[Array, Array]:
        if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
            estimate = self.unknowns.group.split(self.belief.mean)
            raise ValueError(
                "The model or an output is not finite at the estimate "
                f"{ {name: part.tolist() for name, part in estimate.items()} }. "
                "Start from another initial=, and give the inputs that the outputs depend on."
            )
        return value, jacobian


def contradiction(cost: float, count: float) -> str:
    """The fault, if any, of `count` measurements whose squared misfits add up to `cost`.

    With honest noises that is chi-squared, and so about `count`.
    """
    return "" if cost <= 40 + 10 * count else _CONTRADICTED
