"""Which initial states and parameters a library covers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ocp import checks
from ocp.checks import Array
from ocp.model import Conditions, Model
from ocp.transcription import Situation

from ..symmetry import Reduction
from .grid import Grid, grid_range


@dataclass(frozen=True, eq=False)
class Domain:
    """A grid on some of a model's givens, in the reduced frame. The others are `fixed`."""

    model: Model
    grid: Grid
    reduction: Reduction
    fixed: Array
    """A value for every given; 0 for those on the grid."""

    @classmethod
    def of(
        cls, model: Model, grid: Grid, reduction: Reduction, fixed: Mapping[str, ArrayLike] | None
    ) -> "Domain":
        """Check that every given is on `grid`, removed by the symmetry, or has a value."""
        if not isinstance(grid, Grid):
            raise TypeError(f"grid must be a Grid, such as Grid(x=[-1, 0, 1]), got {grid!r}.")
        givens = model.givens
        named = {*grid.axes, *(fixed if isinstance(fixed, Mapping) else ())}
        for name in model.delays.keys() & named:
            queue = ", ".join(map(repr, givens.labels[model.delays[name].queue]))
            raise ValueError(f"In a library, the past inputs of {name!r} are called {queue}.")
        for name in grid.axes:
            if name in givens and name not in givens.labels:
                raise ValueError(
                    f"{name!r} is a vector: give its components an axis each, as in "
                    f"Grid({{'{name}[0]': ...}})."
                )
            checks.choice("state or parameter in the grid", name, givens.labels)
        if fixed is not None and not hasattr(fixed, "items"):
            raise TypeError(f"fixed must give values by name, such as {{'m': 2}}, got {fixed!r}.")
        values = givens.defaults.copy()
        for name, value in () if fixed is None else fixed.items():
            where = givens.places[checks.choice("state or parameter", name, givens.places)]
            if set(givens.labels[where]) & set(grid.axes):
                raise ValueError(f"{name!r} cannot be both fixed and on the grid.")
            values[where] = checks.vector(f"The fixed {name!r}", value, where.stop - where.start)
        domain = cls(model, grid, reduction, values)
        values[domain.columns] = 0.0

        rng = np.random.default_rng(0)
        reduced = np.array([reduction.reduce(now) for now in domain.anywhere(rng, 32)])
        removed = domain.moved() & (np.ptp(reduced, axis=0) < 1e-9)
        values[removed] = reduced[0, removed].round(9) + 0.0
        if np.isnan(values).any():
            raise ValueError(
                f"{givens.labels[np.isnan(values).argmax()]!r} is not on the grid and has no "
                "default. Give it an axis, or a value with fixed=."
            )
        inside = domain.inside(rng, 256)
        if not any(np.allclose(reduction.reduce(now), now, atol=1e-8) for now in inside):
            raise ValueError(
                f"The grid lies outside what the symmetry ({reduction.stored['text']}) reduces "
                "states to. Leave out the axes that it removes, and keep the half that it keeps."
            )
        return domain

    @property
    def columns(self) -> list[int]:
        """Where the grid's axes sit among the givens."""
        return [self.model.givens.labels.index(name) for name in self.grid.axes]

    def givens(self, coordinates: Array) -> Array:
        """All givens at rows of grid `coordinates`."""
        rows = np.tile(self.fixed, (len(coordinates), 1))
        rows[:, self.columns] = coordinates
        return rows

    def situation(self, coordinates: Array, offsets: Array) -> Situation:
        """What a build searches in at one point of the grid's range."""
        return situation_at(self.model, self.givens(coordinates[None])[0], offsets)

    def inside(self, rng: np.random.Generator, count: int) -> Array:
        """Givens drawn uniformly from the grid's range."""
        return self.givens(rng.uniform(*grid_range(self.grid), (count, len(self.grid.axes))))

    def anywhere(self, rng: np.random.Generator, count: int) -> Array:
        """Like `inside`, but what the symmetry changes also takes values that need reducing."""
        rows = np.nan_to_num(self.inside(rng, count))
        reach = np.abs(rows).max(axis=0)
        reach = np.where(reach > 0, reach, self.model.givens.scale)
        return np.where(self.moved(), rng.uniform(-reach, reach, rows.shape), rows)

    def moved(self) -> np.ndarray:
        """Which givens the symmetry changes."""
        now, givens = (ca.SX.sym(name, self.model.givens.size) for name in ("now", "givens"))
        pairs = zip(self.reduction.reducer(now, givens).elements(), givens.elements(), strict=True)
        return np.array([not ca.is_equal(after, before) for after, before in pairs])

    @cached_property
    def covered(self) -> tuple[Array, Array]:
        """The least and the most of each reduced given that needs no clamping."""
        lower, upper = self.givens(np.array(grid_range(self.grid)))
        slack = 1e-9 * (1 + np.maximum(np.abs(lower), np.abs(upper)))
        slack[[self.model.givens.labels.index(name) for name in self.grid.periodic]] = np.inf
        return lower - slack, upper + slack

    def outside(self, reduced: Array) -> list[str]:
        """The names of the `reduced` givens that lie off the grid, or off their fixed value."""
        lower, upper = self.covered
        off = (reduced < lower) | (reduced > upper)
        return [self.model.givens.labels[index] for index in np.flatnonzero(off)]


def situation_at(model: Model, givens: Array, offsets: Array) -> Situation:
    """With constant parameters, and no last input."""
    state, parameters = np.split(givens, [model.states.size])
    unknown = np.full(model.controls.size, np.nan)
    conditions = Conditions(state, np.tile(parameters, (model.steps + 1, 1)), unknown)
    return Situation(model, conditions, offsets)
