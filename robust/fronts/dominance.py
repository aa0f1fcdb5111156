"""Set-based dominance. An outcome set has a row for each scenario, and all is minimised."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocp.checks import Array


def dominates(a: ArrayLike, b: ArrayLike) -> bool:
    """Whether each outcome of `a` is no worse than some outcome of `b`, and not the reverse."""
    first, second = (np.atleast_2d(np.asarray(outcomes, dtype=float)) for outcomes in (a, b))
    if first.ndim != 2 or second.ndim != 2 or first.shape[1] != second.shape[1]:
        raise ValueError(
            "Outcome sets must have shape (scenario, objective) with the same objectives, "
            f"got {first.shape} and {second.shape}."
        )
    return bool(covered(first, second) and not covered(second, first))


def covered(a: Array, b: Array) -> NDArray[np.bool_]:
    """Whether each outcome of `a` is no worse than some outcome of `b`. Leading axes broadcast."""
    no_worse = (a[..., :, None, :] <= b[..., None, :, :]).all(axis=-1)
    return np.asarray(no_worse.any(axis=-1).all(axis=-1))


def undominated(outcomes: ArrayLike, violations: ArrayLike | None = None) -> NDArray[np.bool_]:
    """Which plans no other dominates, from `outcomes` (plan, scenario, objective).

    A smaller violation always wins, and a plan with a value that is not finite always loses.
    """
    sets = np.asarray(outcomes, dtype=float)
    if sets.ndim != 3:
        raise ValueError(f"outcomes must have shape (plan, scenario, objective), got {sets.shape}.")
    excess = np.zeros(len(sets)) if violations is None else np.asarray(violations, dtype=float)
    keep = np.isfinite(sets).all(axis=(1, 2)) & np.isfinite(excess)
    keep &= excess == excess[keep].min(initial=np.inf)
    rivals = sets[keep]
    for index in np.flatnonzero(keep):
        keep[index] = not (covered(rivals, sets[index]) & ~covered(sets[index], rivals)).any()
    return keep
