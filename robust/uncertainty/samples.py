"""A finite list of offsets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp import checks
from ocp.checks import Array
from ocp.model import Model

from .offsets import Region, Uncertainty, columns_by_name


class Samples(Uncertainty):
    """A finite list of offsets, such as measured errors: `Samples(x=[...], m=[...])`.

    Each name has one offset for each sample, or one row for a vector. Every sample is a scenario,
    so one that is repeated weighs more in a mean. The zero offset is added unless it is a sample.
    """

    def __init__(
        self, samples: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike
    ) -> None:
        given = {**checks.named("samples", samples), **named}
        self._samples = {name: _read(name, values) for name, values in _aligned(given).items()}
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


def _aligned(given: dict[str, Any]) -> dict[str, Any]:
    """`given` with the rows of its Series and DataFrames paired by their index."""
    tables = {name: values for name, values in given.items() if checks.is_pandas(values)}
    if not any(checks.has_labels(table.index) for table in tables.values()):
        return given
    first = next(iter(tables))
    index, aligned = tables[first].index, dict(given)
    for name, table in tables.items():
        if not table.index.equals(index):
            if not (table.index.is_unique and index.is_unique and set(table.index) == set(index)):
                raise ValueError(
                    f"The samples of {name!r} and {first!r} have different indexes, so they "
                    "cannot be paired. Align them, or pass .to_numpy() to pair them by position."
                )
            aligned[name] = table.reindex(index)
    return aligned


def _read(name: str, values: Any) -> Array:
    what = f"The samples of {name!r}"
    if checks.is_pandas(values) and values.ndim == 2:
        values = values.iloc[:, checks.component_order(what, values.columns, name)]
    return np.atleast_1d(checks.numeric(what, values))


class _ListRegion(Region):
    """The cube is one line, cut into a stretch for each sample."""

    continuous = False

    def __init__(self, model: Model, columns: list[int], table: Array) -> None:
        super().__init__(model, columns, 1)
        self._table = table

    def scenarios(self, cube: Array) -> Array:
        first_at_each_sample = np.sort(np.unique(self._rows(cube), return_index=True)[1])
        offsets = self.offsets(cube[first_at_each_sample]) + 0.0  # no -0.0
        nominal = np.flatnonzero(~offsets.any(axis=1))[:1]
        return np.vstack([np.zeros(offsets.shape[1]), np.delete(offsets, nominal, axis=0)])

    def extremes(self) -> Array:
        return ((2 * np.arange(len(self._table)) + 1) / len(self._table) - 1)[:, None]

    def dense(self, count: int) -> Array:
        return self.extremes()

    def _image(self, cube: Array) -> Array:
        return self._table[self._rows(cube)]

    def _rows(self, cube: Array) -> np.ndarray:
        index = ((cube[:, 0] + 1) / 2 * len(self._table)).astype(int)
        return np.clip(index, 0, len(self._table) - 1)

    def _gauge(self, offsets: Array) -> Array:
        listed = [np.isclose(self._table, row, atol=1e-9).all(axis=1).any() for row in offsets]
        return np.where(listed, 1.0, np.inf)
