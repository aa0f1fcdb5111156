"""A finite list of offsets."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ocp import checks
from ocp.checks import Array
from ocp.model import Model

from .offsets import Region, Uncertainty, columns_by_name


class Samples(Uncertainty):
    """A finite list of offsets, such as measured errors: `Samples(x=[...], m=[...])`.

    Each name has one offset for each sample, or one row for a vector. Every sample is a scenario.
    """

    def __init__(
        self, samples: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike
    ) -> None:
        self._samples = {
            name: np.atleast_1d(checks.numeric(f"The samples of {name!r}", values))
            for name, values in {
                **dict(({} if samples is None else samples).items()),
                **named,
            }.items()
        }
        counts = {name: len(values) for name, values in self._samples.items()}
        self._count = max(counts.values(), default=1)
        if len(set(counts.values())) > 1 or not self._count:
            raise ValueError(
                f"Every name needs the same number of samples, and one at least: {counts}."
            )

    def __repr__(self) -> str:
        return f"Samples({self._count} of {', '.join(self._samples)})"

    def _region(self, model: Model) -> Region:
        places = columns_by_name(model, list(self._samples))
        table = np.empty((self._count, 0))
        for name, values in self._samples.items():
            if values.size != self._count * len(places[name]):
                wanted = (self._count, len(places[name]))
                raise ValueError(
                    f"The samples of {name!r} must have shape {wanted}, got {values.shape}."
                )
            table = np.hstack([table, values.reshape(self._count, -1)])
        return _ListRegion(model, [column for part in places.values() for column in part], table)


class _ListRegion(Region):
    """The cube is one line, cut into a stretch for each sample."""

    continuous = False

    def __init__(self, model: Model, columns: list[int], table: Array) -> None:
        super().__init__(model, columns, 1)
        self._table = table

    def extremes(self) -> Array:
        return ((2 * np.arange(len(self._table)) + 1) / len(self._table) - 1)[:, None]

    def dense(self, count: int) -> Array:
        return self.extremes()

    def _image(self, cube: Array) -> Array:
        index = ((cube[:, 0] + 1) / 2 * len(self._table)).astype(int)
        return self._table[np.clip(index, 0, len(self._table) - 1)]

    def _gauge(self, offsets: Array) -> Array:
        listed = [np.isclose(self._table, row, atol=1e-9).all(axis=1).any() for row in offsets]
        return np.where(listed, 1.0, np.inf)
