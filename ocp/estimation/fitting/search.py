"""The search for the parameters, with the noises and the mesh that go with them."""

from typing import NamedTuple

import numpy as np

from ...checks import Array
from .mesh import Mesh
from .misfit import Experiments, Misfit, Solved

NOISE_FLOOR = 1e-5
"""The least noise that is estimated, as a share of an output's spread."""
NEGLIGIBLE = 0.1
"""A change of the fit, in deviations, that does not matter."""
_ROUNDS = 8
_TOLERANCE = 1e-3  # of the first mesh


class Outcome(NamedTuple):
    """Where a search ended.

    Attributes
    ----------
    converged
        Whether the parameters are at an optimum, and `noise` is the one that goes with it.
    error
        How far a finer integrator would move the fit, in deviations.
    """

    solved: Solved
    misfit: Misfit
    noise: Array
    converged: bool
    error: float


class Search:
    """Looks within `bounds`, from `guess`. A `noise` of None is estimated from the residuals."""

    def __init__(
        self, experiments: Experiments, guess: Array, bounds: Array, noise: Array | None
    ) -> None:
        self.experiments, self.guess, self.bounds, self.noise = experiments, guess, bounds, noise

    def run(self, mesh: Mesh, *, gradually: bool) -> Outcome | None:
        """From the states on `mesh`, which `gradually` are made to obey the model.

        It gives up early, since another start may do better in far less time.
        """
        experiments, parameters = self.experiments, self.guess
        noise, longest = 0.03 * experiments.spread, max(len(log.rows) for log in experiments.logs)
        for memory in np.geomspace(0.3, max(3, longest / 3), 4) if gradually else ():
            misfit = Misfit(experiments, mesh, noise, memory)
            if start := misfit(parameters):
                solved = self._descend(misfit, start, 1e-3, 30)
                parameters, mesh = solved.parameters, experiments.refined(solved.mesh, 1e-2)
        return self._settle(parameters, mesh, noise, patience=0)

    def resume(self, outcome: Outcome) -> Outcome:
        """Go on, more patiently, from where `run` gave up."""
        mesh = self.experiments.refined(outcome.solved.mesh, _TOLERANCE)
        noise = self._noise_after(outcome)
        return self._settle(outcome.solved.parameters, mesh, noise, patience=2) or outcome

    def _settle(self, parameters: Array, mesh: Mesh, noise: Array, patience: int) -> Outcome | None:
        """Fit, and adapt the noise and the mesh, in turns. `patience` fits may miss the optimum."""
        experiments, outcome, tolerance = self.experiments, None, _TOLERANCE
        for _ in range(_ROUNDS):
            misfit = Misfit(experiments, mesh, noise)
            if (start := misfit(parameters)) is None:
                break
            solved = self._descend(misfit, start, 1e-5 / len(start.residuals), 60)
            finer = misfit(solved.parameters, solved, substeps=2)
            error = float(np.linalg.norm(finer.residuals - solved.residuals)) if finer else np.inf
            outcome = Outcome(solved, misfit, noise, False, error)
            noise, is_optimal = self._noise_after(outcome), self._remaining(solved) <= NEGLIGIBLE
            change = np.abs(noise / outcome.noise - 1).max()
            outcome = outcome._replace(converged=bool(is_optimal and change <= 0.1))
            pulled = float(np.linalg.norm(solved.residuals[experiments.seen.sum() :]))
            patience -= not is_optimal
            if patience < 0 or (is_optimal and change <= 0.01 and max(error, pulled) <= NEGLIGIBLE):
                break
            # What the error will be in units of the new noise.
            if (error := error * (outcome.noise / noise).max()) > NEGLIGIBLE:
                tolerance = max(tolerance * max(0.3 * NEGLIGIBLE / error, 1e-2), 1e-10)
            parameters, mesh = solved.parameters, experiments.refined(solved.mesh, tolerance)
        return outcome

    def misfits(self, outcome: Outcome) -> Array:
        """Each measurement less its output, (row, output); NaN at gaps."""
        seen = self.experiments.seen
        misfits = np.full(seen.shape, np.nan)
        misfits[seen] = outcome.solved.residuals[: seen.sum()]
        return misfits * outcome.noise

    def at_bounds(self, solved: Solved) -> np.ndarray:
        """Which parameters a bound holds back."""
        pull = -solved.jacobian.T @ solved.residuals
        room = np.where(pull > 0, self.bounds[1], self.bounds[0]) - solved.parameters
        return np.abs(room) * np.sum(solved.jacobian**2, axis=0) < np.abs(pull)

    def _descend(self, misfit: Misfit, best: Solved, tolerance: float, evaluations: int) -> Solved:
        """SciPy's trust region, in units that make its first step at most half of any value."""
        from scipy.optimize import least_squares

        origin, count = best.parameters, len(best.parameters)
        slopes = np.linalg.norm(best.jacobian, axis=0)
        # A value near zero is as large as it would have to be to explain the misfit.
        needed = np.sqrt(best.cost + 1) / np.where(slopes > 0, slopes, np.inf)
        needed = np.where(self.guess != 0, np.minimum(needed, np.abs(self.guess)), needed)
        sizes = np.maximum(np.abs(origin), needed)
        units = 0.5 * np.where(sizes > 0, sizes, 1) / np.sqrt(count)
        latest: Solved | None = best
        # A slight pull to the start keeps parameters that the logs leave open from wandering.
        anchor = 1e-4

        def residuals(point: Array) -> Array:
            nonlocal best, latest
            parameters = np.clip(origin + units * (point - 1), *self.bounds)
            latest = best if (parameters == best.parameters).all() else misfit(parameters, best)
            if latest is None:
                return np.full(len(best.residuals) + count, np.inf)
            best = min(latest, best, key=lambda solved: solved.cost)
            return np.concatenate([latest.residuals, anchor * (point - 1)])

        def jacobian(_: Array) -> Array:
            return np.vstack([(latest or best).jacobian * units, anchor * np.eye(count)])

        try:
            least_squares(
                residuals,
                np.ones(count),
                jacobian,
                bounds=tuple(1 + (self.bounds - origin) / units),
                ftol=tolerance,
                xtol=1e-11,
                gtol=1e-7,
                max_nfev=evaluations,
            )
        except ValueError:
            if latest is not None:  # else the model fails as soon as SciPy steps off a bound
                raise
        return best

    def _remaining(self, solved: Solved) -> float:
        columns = solved.jacobian[:, ~self.at_bounds(solved)]
        columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
        step = np.linalg.lstsq(columns, solved.residuals, rcond=1e-6)[0]
        return float(np.linalg.norm(columns @ step))

    def _noise_after(self, outcome: Outcome) -> Array:
        """Each output's noise. What was fitted has used up its share of the measurements."""
        if self.noise is not None:
            return self.noise
        experiments = self.experiments
        fitted = len(self.guess) + np.isnan(experiments.known).sum()
        unused = 1 - fitted / experiments.seen.sum()
        variances = np.nanmean(self.misfits(outcome) ** 2, axis=0) / unused
        return np.maximum(np.sqrt(variances), NOISE_FLOOR * experiments.spread)
