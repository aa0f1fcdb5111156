"""An ellipsoid of offsets."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ocp import checks
from ocp.checks import Array
from ocp.model import Model

from .offsets import Region, Uncertainty, columns_by_name


class Ellipsoid(Uncertainty):
    """An ellipsoid of offsets, by its radius along each uncertain initial state or parameter.

    `Ellipsoid(x=0.1, v=0.2)` holds the offsets with (x / 0.1)² + (v / 0.2)² <= 1. The default
    scenarios, its "vertices", are the zero offset and both ends of each principal axis.
    """

    def __init__(self, radii: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike) -> None:
        self._radii: dict[str, Array] = {}
        for name, given in {**checks.named("radii", radii), **named}.items():
            what = f"The radius of {name!r}"
            self._radii[name] = radius = checks.numeric(what, checks.in_order(what, given, name))
            if (radius < 0).any():
                raise ValueError(f"{what} must not be negative, got {radius}.")
        self._names = list(self._radii)
        self._covariance: Any = None
        self._confidence = 0.0

    @classmethod
    def from_covariance(
        cls, names: Sequence[str], covariance: ArrayLike, *, confidence: float = 0.99
    ) -> Self:
        """The smallest ellipsoid that holds a Gaussian offset with probability `confidence`.

        For a filter's estimate: `Ellipsoid.from_covariance(problem.states, filter.covariance)`.
        A DataFrame is read by its labels, and may hold more than `names`.
        """
        matrix = np.atleast_2d(checks.numeric("covariance", covariance))
        ellipsoid = cls()
        ellipsoid._names = [names] if isinstance(names, str) else list(names)
        if labels := checks.matrix_labels("covariance", covariance):
            checks.covariance("covariance", covariance, labels)
            # Kept with its labels: which components a name stands for, only a problem can say.
            ellipsoid._covariance = copy.deepcopy(covariance)
        else:
            ellipsoid._covariance = checks.covariance("covariance", matrix, range(len(matrix)))
        ellipsoid._confidence = checks.number("confidence", confidence)
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, got {confidence}.")
        return ellipsoid

    def __repr__(self) -> str:
        if self._covariance is not None:
            return f"Ellipsoid.from_covariance({self._names}, ..., confidence={self._confidence})"
        return f"Ellipsoid({', '.join(f'{n}={r.tolist()}' for n, r in self._radii.items())})"

    def _region(self, model: Model) -> Region:
        places = columns_by_name(model, self._names)
        columns = [column for part in places.values() for column in part]
        if self._covariance is None:
            radii = [
                checks.vector(f"The radius of {n!r}", self._radii[n], len(places[n]))
                for n in places
            ]
            lengths = np.concatenate([np.empty(0), *radii])
            return _EllipsoidRegion(model, columns, np.diag(lengths)[:, lengths > 0])

        from scipy.special import chdtri

        labels = [model.givens.labels[column] for column in columns]
        covariance = checks.covariance(f"The covariance of {self._names}", self._covariance, labels)
        # Through the correlations, so that a small unit is not taken for a missing direction.
        deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
        units = np.where(deviations > 0, deviations, 1.0)
        variances, directions = np.linalg.eigh(covariance / np.outer(units, units))
        kept = variances > 1e-12
        radius = np.sqrt(chdtri(max(kept.sum(), 1), 1 - self._confidence))
        axes = deviations[:, None] * directions[:, kept] * np.sqrt(variances[kept])
        return _EllipsoidRegion(model, columns, radius * axes)


class _EllipsoidRegion(Region):
    def __init__(self, model: Model, columns: list[int], axes: Array) -> None:
        used = axes.any(axis=1)
        super().__init__(model, np.array(columns, dtype=int)[used].tolist(), axes.shape[1])
        self._axes = axes[used]

    def extremes(self) -> Array:
        return np.vstack([-np.eye(self.dimension), np.eye(self.dimension)])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        directions = rng.normal(size=(count, self.dimension))
        radii = rng.random((count, 1)) ** (1 / max(self.dimension, 1))
        return radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def _image(self, cube: Array) -> Array:
        # What lies outside the unit ball is drawn in to its surface.
        return cube / np.maximum(np.linalg.norm(cube, axis=1, keepdims=True), 1) @ self._axes.T

    def _gauge(self, offsets: Array) -> Array:
        ball = offsets @ np.linalg.pinv(self._axes).T
        off_plane = ~np.isclose(ball @ self._axes.T, offsets, atol=1e-9).all(axis=1)
        return np.where(off_plane, np.inf, np.linalg.norm(ball, axis=1))
