"""Sets of offsets on initial states and parameters, and the scenarios that stand for them."""

import copy
import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array
from ocp.model import Model, model_of

MAX_SCENARIOS = 10_000
_ALL_VERTICES_UP_TO = 3


class Region(ABC):
    """An uncertainty set laid on one model's givens, as the image of the cube [-1, 1]^dimension."""

    continuous = True

    def __init__(self, model: Model, columns: Sequence[int], dimension: int) -> None:
        self._width, self._columns, self.dimension = model.givens.size, list(columns), dimension
        self.shifted = tuple(column in self._columns for column in range(self._width))

    def offsets(self, cube: Array) -> Array:
        """The offsets, with a column for every given, at rows of points of the cube."""
        offsets = np.zeros((len(cube), self._width))
        offsets[:, self._columns] = self._image(cube)
        return offsets

    def extremes(self) -> Array:
        """The points of the cube that are this set's vertices."""
        return _lattice([-1.0, 1.0], self.dimension)

    def few(self) -> Array:
        """The points of the cube that are the default scenarios."""
        return self.extremes()

    def dense(self, count: int) -> Array:
        """About `count` points that cover the cube, with its corners, faces and edges."""
        corners = self.extremes() if 2**self.dimension <= count // 2 else self.few()
        return np.vstack([corners, np.clip(1.2 * sobol_points(self.dimension, count), -1, 1)])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Points of the cube whose offsets are uniform over the set."""
        return rng.uniform(-1, 1, (count, self.dimension))

    def gauge(self, offsets: Array) -> Array:
        """By what factor the set must grow to hold each row of `offsets`; infinite if none does."""
        astray = np.abs(np.delete(offsets, self._columns, axis=1)).max(axis=1, initial=0) > 1e-9
        return np.where(astray, np.inf, self._gauge(offsets[:, self._columns]))

    @abstractmethod
    def _image(self, cube: Array) -> Array: ...

    @abstractmethod
    def _gauge(self, offsets: Array) -> Array: ...


class Uncertainty(ABC):
    """What `Box`, `Ellipsoid` and `Samples` have in common."""

    _rule: tuple[str, int] | None = None

    def sampled(self, rule: str, count: int | None = None) -> Self:
        """The same set with other scenarios than the default. The zero offset is always one.

        Parameters
        ----------
        rule
            "vertices" for all of them, "grid" for `count` (3) values along each axis, or "sobol"
            for `count` (16) points of a Sobol sequence.
        """
        checks.choice("rule", rule, ("vertices", "grid", "sobol"))
        if rule == "vertices" and count is not None:
            raise ValueError("The rule 'vertices' takes no count.")
        if count is None:
            count = 16 if rule == "sobol" else 3
        other = copy.copy(self)
        other._rule = rule, checks.integer("count", count, 1 + (rule == "grid"), MAX_SCENARIOS)
        return other

    def scenarios(self, problem: Problem) -> dict[str, Array]:
        """Each uncertain quantity's offset in every scenario, in the order of outcomes."""
        model = model_of(problem)
        return by_given(model, scenario_offsets(self, model))

    def draw(self, problem: Problem, rng: np.random.Generator) -> dict[str, Array]:
        """One offset by name, uniform over the set. With this, a set is a `noise` to `simulate`."""
        model = model_of(problem)
        region = region_of(self, model)
        return by_given(model, region.offsets(region.draw(rng, 1))[0])

    @abstractmethod
    def _region(self, model: Model) -> Region: ...


class Box(Uncertainty):
    """An interval of offsets for each uncertain initial state or parameter.

    `Box(x=(-0.1, 0.1))` says that x may be off by 0.1 either way. Each component of a vector is
    off on its own: give numbers, arrays, or one component as in `Box({"x[0]": (-0.1, 0.1)})`.

    The default scenarios are the zero offset and the vertices. Beyond three dimensions they are a
    balanced choice of vertices, at most four for each dimension.
    """

    def __init__(self, intervals: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        self._intervals: dict[str, tuple[Array, Array]] = {}
        for name, interval in {**(intervals or {}), **named}.items():
            what = f"The interval of {name!r}"
            lower, upper = (checks.numeric(what, side) for side in checks.pair(what, interval))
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


def columns_by_name(model: Model, names: Sequence[str]) -> dict[str, list[int]]:
    """Where each name, of a variable or of one component, sits among the model's givens."""
    known = {name: list(range(at.start, at.stop)) for name, at in model.givens.places.items()}
    taken: set[int] = set()
    for name in names:
        if name not in known:
            raise checks.unknown("state or parameter", name, known)
        if taken & set(known[name]):
            raise ValueError(f"{name!r} is given twice: name a vector or its components, not both.")
        taken.update(known[name])
    return {name: known[name] for name in names}


def region_of(uncertainty: Uncertainty | None, model: Model) -> Region:
    if uncertainty is not None and not isinstance(uncertainty, Uncertainty):
        raise TypeError(
            "The uncertainty must be a set such as Box(x=(-0.1, 0.1)), or None, "
            f"got {uncertainty!r}."
        )
    return (uncertainty or Box())._region(model)


def scenario_offsets(uncertainty: Uncertainty | None, model: Model) -> Array:
    """A row of offsets on the model's givens for each distinct scenario. The first is zero."""
    region = region_of(uncertainty, model)
    rule, count = (uncertainty and uncertainty._rule) or ("default", 0)
    if rule == "sobol" and region.dimension:
        cube = sobol_points(region.dimension, count)
    elif rule == "grid":
        cube = _lattice(np.linspace(-1, 1, count).tolist(), region.dimension)
    else:
        cube = region.extremes() if rule == "vertices" else region.few()
    offsets = np.vstack([np.zeros(model.givens.size), region.offsets(cube)]) + 0.0  # no -0.0
    return offsets[np.sort(np.unique(offsets, axis=0, return_index=True)[1])]


def by_given(model: Model, offsets: Array) -> dict[str, Array]:
    """`offsets` by name, without the givens that have none."""
    return {name: part for name, part in model.givens.split(offsets).items() if np.any(part)}


@functools.lru_cache(8)
def sobol_points(dimension: int, count: int, seed: int = 0) -> Array:
    """The start of a scrambled Sobol sequence in [-1, 1]^dimension."""
    from scipy.stats import qmc

    points = 2 * qmc.Sobol(dimension, rng=seed).random_base2((count - 1).bit_length())[:count] - 1
    points.flags.writeable = False
    return points


def _lattice(values: list[float], dimension: int) -> Array:
    count = len(values) ** dimension
    if count > MAX_SCENARIOS:
        raise ValueError(
            f"{len(values)} values on each of {dimension} axes make {count:,} scenarios, and the "
            f"limit is {MAX_SCENARIOS:,}. Use the default scenarios, or sampled('sobol', count)."
        )
    return np.array(list(itertools.product(values, repeat=dimension))).reshape(count, dimension)
