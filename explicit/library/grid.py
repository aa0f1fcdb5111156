"""The nodes of a library."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocp import checks
from ocp.checks import Array

Indices = NDArray[np.intp]


class Grid:
    """Every combination of some values of initial states and parameters.

    `Grid(x=np.linspace(-1, 1, 21), m=[0.5, 1, 2])` has 63 nodes. Values need not be evenly
    spaced. Name a vector's components one by one, as in `Grid({"x[0]": ..., "x[1]": ...})`.

    Parameters
    ----------
    periodic
        The period of each axis that wraps around, as in `periodic={"angle": 2 * np.pi}`. Its last
        value is then followed by its first. One that is a whole period after the first is dropped.

    Attributes
    ----------
    axes
        The values along each axis, by name, ascending.
    periodic
        The periods, by name.
    shape, size
        The number of values on each axis, and of nodes. The last axis varies fastest.
    """

    def __init__(
        self,
        axes: Mapping[str, ArrayLike] | None = None,
        /,
        *,
        periodic: Mapping[str, float] | None = None,
        **named: ArrayLike,
    ) -> None:
        given_periods: Any = periodic
        if np.ndim(given_periods) and np.asarray(given_periods).dtype.kind in "iuf":
            named, periodic = named | {"periodic": given_periods}, None  # an axis of that name
        if not (periodic is None or isinstance(periodic, Mapping)):
            raise TypeError(
                f"periodic must give periods by name, such as {{'a': 2 * np.pi}}, got {periodic!r}."
            )
        self.axes: dict[str, Array] = {}
        for name, given in {**(axes or {}), **named}.items():
            values = np.atleast_1d(checks.numeric(f"The grid axis {name!r}", given))
            if values.ndim != 1 or not values.size:
                raise ValueError(
                    f"The grid axis {name!r} must list values, got shape {values.shape}."
                )
            self.axes[name] = np.unique(values)
            if len(self.axes[name]) < len(values):
                raise ValueError(f"The grid axis {name!r} repeats a value: give each once.")
        if not self.axes:
            raise ValueError("A grid needs an axis, as in Grid(x=np.linspace(-1, 1, 21)).")
        self.periodic: dict[str, float] = {}
        for name, period in (periodic or {}).items():
            values = self.axes[checks.choice("axis of the grid", name, self.axes)]
            self.periodic[name] = checks.positive(f"The period of {name!r}", period)
            self.axes[name] = _within_a_period(name, values, self.periodic[name])
        self.shape = tuple(len(values) for values in self.axes.values())
        self.size = math.prod(self.shape)

    def __len__(self) -> int:
        return self.size

    def __repr__(self) -> str:
        axes = (f"{name}: {len(v)} in [{v[0]:g}, {v[-1]:g}]" for name, v in self.axes.items())
        periods = [f"periodic={self.periodic}"] * bool(self.periodic)
        return f"Grid({', '.join([*axes, *periods])})"


def _within_a_period(name: str, values: Array, period: float) -> Array:
    turns = (values - values[0]) / period
    if turns[-1] > 1 + 1e-9:
        raise ValueError(
            f"The grid axis {name!r} spans {values[-1] - values[0]:.10g}, which is more than its "
            f"period of {period:.10g}. Give the values of one period."
        )
    return values[turns < 1 - 1e-9]


def closed_axes(grid: Grid) -> list[Array]:
    """The values of each axis. A periodic one ends with its first again, a period later."""
    return [
        np.append(values, values[0] + grid.periodic[name]) if name in grid.periodic else values
        for name, values in grid.axes.items()
    ]


def node_values(grid: Grid, nodes: ArrayLike) -> Array:
    """The coordinates of the numbered `nodes`, (node, axis)."""
    indices = np.unravel_index(np.asarray(nodes), grid.shape)
    return np.stack([v[at] for v, at in zip(grid.axes.values(), indices, strict=True)], axis=-1)


def grid_range(grid: Grid) -> tuple[Array, Array]:
    """The first and the last value of each of the `closed_axes`."""
    first, last = np.array([(values[0], values[-1]) for values in closed_axes(grid)]).T
    return first, last


def spread_nodes(grid: Grid, count: int) -> Indices:
    """Up to `count` nodes, always the same: half at corners, where models are most extreme."""
    if grid.size <= count:
        return np.arange(grid.size)
    rng, last = np.random.default_rng(0), np.array(grid.shape) - 1
    sides = rng.integers(2, size=(count // 4, len(last)))
    sides[0] = 0
    inner = rng.integers(grid.shape, size=(count - 2 * len(sides) - 1, len(last)))
    indices = np.vstack([sides * last, (1 - sides) * last, last // 2, inner])
    return np.unique(np.ravel_multi_index(tuple(indices.T), grid.shape))


def position(grid: Grid, point: Array) -> Array:
    """Where `point` lies, in grid steps from the first node, wrapped or clamped to the grid."""
    steps = []
    for x, name, values in zip(point, grid.axes, closed_axes(grid), strict=True):
        if name in grid.periodic:
            x = values[0] + (x - values[0]) % (values[-1] - values[0])
        steps.append(np.interp(x, values, np.arange(len(values))))
    return np.array(steps)


def nearest(grid: Grid, point: Array) -> Indices:
    """The index along each axis of the node that is nearest to `point`."""
    return np.rint(position(grid, point)).astype(np.intp) % grid.shape


def cell(grid: Grid, steps: Array) -> tuple[Indices, Array]:
    """The nodes around the position `steps`, and each one's distance along each axis.

    On an axis where the position meets a node, only that node counts.
    """
    below = np.floor(steps + 1e-9).astype(np.intp)
    between = np.flatnonzero(steps - below > 1e-9)
    corners = np.tile(below, (1 << len(between), 1))
    corners[:, between] += np.arange(len(corners))[:, None] >> np.arange(len(between)) & 1
    nodes = np.ravel_multi_index(tuple(corners.T), grid.shape, mode="wrap")
    return nodes, np.abs(corners - steps)[:, between]


def adjacent(grid: Grid, nodes: range) -> list[Indices]:
    """For each axis, the two neighbours of each of `nodes`, counted from the first of them.

    A node stands in for a neighbour that is not among `nodes`. Axes without any are left out.
    """
    own, found = np.arange(len(nodes))[:, None], []
    indices = np.unravel_index(nodes, grid.shape)
    for axis, (name, index) in enumerate(zip(grid.axes, indices, strict=True)):
        beside = index[:, None] + np.array([-1, 1])
        if name in grid.periodic:
            beside %= grid.shape[axis]
        other = own + (beside - index[:, None]) * math.prod(grid.shape[axis + 1 :])
        on_axis = (beside >= 0) & (beside < grid.shape[axis])
        exists = on_axis & (other >= 0) & (other < len(nodes))
        if exists.any():
            found.append(np.where(exists, other, own))
    return found
