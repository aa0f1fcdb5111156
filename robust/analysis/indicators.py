"""Measures of sets of points and of fronts."""

from numpy.linalg import norm
from numpy.typing import ArrayLike

from ocp import checks
from ocp.checks import Array

from ..fronts import Front, minimised


def delta_p(points: ArrayLike, reference: ArrayLike, *, p: int = 2) -> float:
    """The averaged Hausdorff distance Δp between two sets, each with a row for a point.

    It is the larger of two p-means: of each point's distance to the nearest of `reference`, and
    the reverse. So it is small only if the points are both near to it and spread all over it.
    """
    from scipy.spatial import KDTree

    first, second = _rows("points", points), _rows("reference", reference)
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            "points and reference must have the same number of columns, "
            f"got shapes {first.shape} and {second.shape}."
        )
    p = checks.integer("p", p, most=100)
    # Not moocore's, which is wrong for one column and for more than 255. Plans can have either.
    nearest = KDTree(second).query(first)[0], KDTree(first).query(second)[0]
    return float(max(norm(distances, p) / len(distances) ** (1 / p) for distances in nearest))


def hypervolume(front: Front, reference: ArrayLike) -> float:
    """The volume between `reference` and the worst cases of the feasible plans of `front`.

    `reference` has a poor value for each objective, in the user's sign. Larger is better.
    """
    import moocore  # type: ignore[import-untyped, unused-ignore]

    if not isinstance(front, Front):
        raise TypeError(f"front must be a Front, such as efficient_set returns, got {front!r}.")
    limit = front.signs * checks.vector("reference", reference, len(front.objectives))
    corners = minimised(front)[front.feasible].max(axis=1)
    return float(moocore.hypervolume(corners, ref=limit)) if len(corners) else 0.0


def maximal_points(outcomes: ArrayLike) -> Array:
    """The rows of `outcomes` (scenario, objective) that no other exceeds. All are minimised.

    They alone decide what the set dominates, and what dominates it.
    """
    import moocore  # type: ignore[import-untyped, unused-ignore]

    points = _rows("outcomes", outcomes)
    return points[moocore.is_nondominated(-points)]


def _rows(what: str, value: ArrayLike) -> Array:
    array = checks.numeric(what, value)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{what} must have a row for each point, got shape {array.shape}.")
    return array
