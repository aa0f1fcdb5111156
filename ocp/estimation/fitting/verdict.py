"""The covariance of a fit, and every reason not to trust it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...checks import Array
from .search import NEGLIGIBLE, NOISE_FLOOR, Outcome, Search

# Parameters whose effects differ by less than this are taken to have the same.
_ALIKE = 1e-6


class Verdict(NamedTuple):
    """`doubts` are sentences. Parameters that are `unidentifiable` have an infinite variance."""

    covariance: Array
    unidentifiable: tuple[str, ...]
    doubts: list[str]


def judge(search: Search, outcome: Outcome) -> Verdict:
    """What `outcome` is worth."""
    solved, experiments = outcome.solved, search.experiments
    labels = np.array(experiments.unknowns.parameters.labels)
    covariance, is_open = _covariance(solved.jacobian[: experiments.seen.sum()])
    variances = covariance.diagonal()
    # What only the slight pull on the initial states determines, the measurements do not.
    is_open |= variances > 10 * _covariance(solved.jacobian)[0].diagonal()
    sizes = np.maximum(np.abs(solved.parameters), np.abs(search.guess))
    is_open |= (search.guess != 0) & (np.sqrt(variances) > 10 * sizes)
    doubts = []
    if is_open.any():
        doubts.append(
            f"The data do not determine {_listed(labels[is_open])}: a change has no effect on the "
            "outputs, or one that other parameters or the initial states can undo. Fit fewer, give "
            "initial states in known=, or log other inputs or outputs."
        )
    elif not outcome.converged:
        doubts.append("The search did not converge. Give a closer guess=, or bounds=.")
    if outcome.error > 5 * NEGLIGIBLE:
        doubts.append("The model could not be integrated as accurately as the data are measured.")
    if (is_held := search.at_bounds(solved) & ~is_open).any():
        doubts.append(
            f"A bound holds back {_listed(labels[is_held])}, which the covariance does not know of."
        )
    doubts += _residual_doubts(search, outcome)
    if not doubts and (is_bent := _is_bent(search, outcome, covariance)).any():
        doubts.append(
            f"The model is far from linear in {_listed(labels[is_bent])} within the uncertainty, "
            "so the covariance is only a rough guide. Log more, fit fewer, or restate them: "
            "fit a factor such as k in k * exp(-E / T) by its logarithm."
        )
    covariance[is_open], covariance[:, is_open] = 0, 0
    covariance[is_open, is_open] = np.inf
    return Verdict(covariance, tuple(labels[is_open].tolist()), doubts)


def _covariance(jacobian: Array) -> tuple[Array, np.ndarray]:
    """The covariance in the directions that `jacobian` sees, and who has a part in the others."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    square = np.vstack([jacobian / norms, np.zeros((len(norms), len(norms)))])
    _, strengths, directions = np.linalg.svd(square, full_matrices=False)
    seen = strengths > _ALIKE
    factor = directions[seen] / strengths[seen, None] / norms
    return factor.T @ factor, np.linalg.norm(directions[~seen], axis=0) > 1e-3


def _residual_doubts(search: Search, outcome: Outcome) -> Iterator[str]:
    """Residuals that are not the independent noise that the covariance assumes."""
    from scipy.special import chdtri

    experiments, noises = search.experiments, outcome.noise
    times = outcome.solved.mesh.rows[
        outcome.solved.mesh.logged, experiments.unknowns.fields.time.start
    ]
    for label, column, noise, spread in zip(
        experiments.outputs.group.labels,
        search.misfits(outcome).T,
        noises,
        experiments.spread,
        strict=True,
    ):
        misfits = column[~np.isnan(column)]
        count, size = len(misfits), np.sqrt(np.mean(misfits**2))
        # Data without noise leave only the errors of whatever integrator made them.
        if size <= (10 * NOISE_FLOOR * spread if search.noise is None else 0.1 * noise):
            continue
        alike = misfits[1:] @ misfits[:-1] / (count * size**2)
        if alike > max(0.2, 3.3 / np.sqrt(count)):
            yield (
                f"The residuals of {label!r} are correlated in time ({alike:.2f} from one to the "
                "next), so the covariance is too small. The model misses something, the plant was "
                "disturbed, or this is a local optimum: look at plot(), and try another guess=."
            )
        elif np.abs(misfits).max() > 6 * max(size, noise):
            yield (
                f"The measurement of {label!r} at t = {times[np.nanargmax(np.abs(column))]:g} is "
                f"an outlier, by {np.abs(misfits).max() / size:.0f} deviations. Set it to NaN."
            )
        elif (size / noise) ** 2 > max(1.5, chdtri(count, 1e-4) / count):
            yield (
                f"The residuals of {label!r} are {size / noise:.2g} times its measurement_noise, "
                "so the covariance is too small. Leave that argument out to have it estimated."
            )


def _is_bent(search: Search, outcome: Outcome, covariance: Array) -> np.ndarray:
    """For each parameter, whether the cost two deviations away belies the covariance."""
    solved, is_bent = outcome.solved, np.zeros(len(covariance), dtype=bool)
    for index, column in enumerate(covariance):
        for side in (-2, 2):
            parameters = solved.parameters + side * column / np.sqrt(column[index])
            if (np.clip(parameters, *search.bounds) == parameters).all():
                there = outcome.misfit(parameters, solved)
                # It would rise by 4. These are deviations that are off by a factor of two.
                is_bent[index] |= there is None or not 1 < there.cost - solved.cost < 16
    return is_bent


def _listed(labels: np.ndarray) -> str:
    return ", ".join(map(repr, labels.tolist()))
