"""A box of offsets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp import checks
from ocp.checks import Array
from ocp.model import Model

from .offsets import Region, Uncertainty, columns_by_name

_ALL_VERTICES_UP_TO = 3


class Box(Uncertainty):
    """An interval of offsets for each uncertain initial state or parameter.

    `Box(x=(-0.1, 0.1))` says that x may be off by 0.1 either way. Each component of a vector is
    off on its own: give numbers, arrays, or one component as in `Box({"x[0]": (-0.1, 0.1)})`.

    The default scenarios are the zero offset and the vertices. Beyond three dimensions they are a
    balanced choice of vertices, at most four for each dimension.
    """

    def __init__(
        self, intervals: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike
    ) -> None:
        self._intervals: dict[str, tuple[Array, Array]] = {}
        for name, interval in {**checks.named("intervals", _by_column(intervals)), **named}.items():
            what = f"The interval of {name!r}"
            sides = checks.pair(what, _by_column(interval))
            lower, upper = (checks.numeric(what, checks.in_order(what, s, name)) for s in sides)
            if lower.ndim and upper.ndim and lower.shape != upper.shape:
                raise ValueError(f"{what} has sides of shapes {lower.shape} and {upper.shape}.")
            if (lower > upper).any():
                raise ValueError(f"{what} is crossed: {interval}. Give it as (lower, upper).")
            if (lower > 0).any() or (upper < 0).any():
                raise ValueError(
                    f"{what} must contain zero, got {interval}: it holds offsets from the "
                    "nominal value, such as (-0.1, 0.1), not the values themselves."
                )
            self._intervals[name] = lower, upper

    def __repr__(self) -> str:
        sides = (f"{n}=({a.tolist()}, {b.tolist()})" for n, (a, b) in self._intervals.items())
        return f"Box({', '.join(sides)})"

    def _region(self, model: Model) -> Region:
        sides = np.zeros((2, model.givens.size))
        for name, columns in columns_by_name(model, list(self._intervals)).items():
            for side, value in zip(sides, self._intervals[name], strict=True):
                side[columns] = checks.vector(f"The interval of {name!r}", value, len(columns))
        return _BoxRegion(model, *sides)


def _by_column(given: Any) -> Any:
    """A DataFrame whose columns are the lower and upper sides, turned so that they are its rows."""
    is_table = checks.is_pandas(given) and given.ndim == 2
    return given.T if is_table and checks.side_labels(given.columns) else given


class _BoxRegion(Region):
    def __init__(self, model: Model, lower: Array, upper: Array) -> None:
        columns = np.flatnonzero(lower < upper).tolist()
        super().__init__(model, columns, len(columns))
        self._lower, self._upper = lower[columns], upper[columns]

    def few(self) -> Array:
        if self.dimension <= _ALL_VERTICES_UP_TO:
            return self.extremes()
        from scipy.linalg import hadamard

        # Any two quantities meet at all four of their corners, and each vertex has its opposite.
        half = hadamard(1 << (self.dimension - 1).bit_length())[:, : self.dimension]
        return np.vstack([half, -half]).astype(float)

    def _image(self, cube: Array) -> Array:
        return self._lower * (1 - cube) / 2 + self._upper * (1 + cube) / 2

    def _gauge(self, offsets: Array) -> Array:
        room = np.where(offsets > 0, self._upper, -self._lower)
        floor = 1e-6 * (self._upper - self._lower)  # a side may be zero
        return (np.abs(offsets) / np.maximum(room, floor)).max(axis=1, initial=0)
