"""Sets of offsets on initial states and parameters, and the scenarios that stand for them."""

import copy
import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array
from ocp.model import Model, model_of

MAX_SCENARIOS = 10_000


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

    def scenarios(self, cube: Array) -> Array:
        """The zero offset, then the offsets at the points `cube`, each once."""
        return _distinct(np.vstack([np.zeros(self._width), self.offsets(cube)]))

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


class _NoRegion(Region):
    """The zero offset alone."""

    def _image(self, cube: Array) -> Array:
        return cube

    def _gauge(self, offsets: Array) -> Array:
        return np.zeros(len(offsets))


class Uncertainty(ABC):
    """What `Box`, `Ellipsoid` and `Samples` have in common."""

    sampling: tuple[str, int] | None = None
    """The rule and the count of `sampled`."""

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
        other.sampling = rule, checks.integer("count", count, 1 + (rule == "grid"), MAX_SCENARIOS)
        return other

    def scenarios(self, problem: Problem) -> dict[str, Array]:
        """Each uncertain quantity's offset in every scenario, in the order of outcomes."""
        model = model_of(problem, ())
        return by_given(model, scenario_offsets(self, model))

    def draw(self, problem: Problem, rng: np.random.Generator) -> dict[str, Array]:
        """One offset by name, uniform over the set. With this, a set is a `noise` to `simulate`."""
        model = model_of(problem, ())
        region = region_of(self, model)
        return by_given(model, region.offsets(region.draw(rng, 1))[0])

    @abstractmethod
    def _region(self, model: Model) -> Region: ...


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
    return uncertainty._region(model) if uncertainty else _NoRegion(model, [], 0)


def scenario_offsets(
    uncertainty: Uncertainty | None, model: Model, *, repeats: bool = True
) -> Array:
    """A row of offsets on the model's givens for each scenario. The first is zero.

    `repeats` keeps samples that are equal. They weigh in a mean, and only burden a worst case.
    """
    region = region_of(uncertainty, model)
    rule, count = (uncertainty and uncertainty.sampling) or ("default", 0)
    if rule == "sobol" and region.dimension:
        cube = sobol_points(region.dimension, count)
    elif rule == "grid":
        cube = _lattice(np.linspace(-1, 1, count).tolist(), region.dimension)
    else:
        cube = region.extremes() if rule == "vertices" else region.few()
    offsets = region.scenarios(cube)
    return offsets if repeats else _distinct(offsets)


def _distinct(offsets: Array) -> Array:
    offsets = offsets + 0.0  # no -0.0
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
