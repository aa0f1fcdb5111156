"""What each run of a training starts from and aims at, drawn as the user describes it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocp import checks
from ocp.checks import Array, Numbers
from ocp.model import Model, Now, check_names
from robust.minmax import read_preference

Situations = Callable[[np.random.Generator], Now] | Mapping[str, Any]
Preferences = Callable[[np.random.Generator], Numbers] | Sequence[Numbers] | Numbers | None

_EDGE = 0.05


class Exercise(NamedTuple):
    """One run. Its `seed` is that of its noise."""

    now: dict[str, Any]
    preference: Array
    seed: int


class Exercises:
    """Draws runs. Each depends only on the seed and on its own numbers, whoever drives it."""

    def __init__(
        self, model: Model, situations: Situations, preferences: Preferences, own: Array, seed: int
    ) -> None:
        self._model, self._seed = model, seed
        self._situation = situations if callable(situations) else _within(model, situations)
        self._preference = preferences if callable(preferences) else _among(model, preferences, own)

    def draw(self, stage: int, number: int) -> Exercise:
        rng = np.random.default_rng([self._seed, stage, number])
        now = self._situation(rng)
        if now is None or checks.by_name("A situation", now) is None:
            raise TypeError(f"situations must return a dict such as {{'x': 1.0}}, got {now!r}.")
        preference = read_preference(self._model, self._preference(rng))
        return Exercise(dict(check_names(self._model, now)), preference, int(rng.integers(2**63)))


def _within(model: Model, ranges: Any) -> Callable[[np.random.Generator], Now]:
    if (named := checks.by_name("situations", ranges)) is None:
        raise TypeError(
            "situations must be ranges by name, such as {'x': (-1, 1)}, or a function of a random "
            f"generator that returns a `now`, got {ranges!r}."
        )
    places, fixed, sides = model.givens.places | model.controls.places, {}, {}
    for name, value in named.items():
        where, what = places[checks.choice("state or parameter", name, places)], f"{name!r}"
        if callable(value) or np.isscalar(value):
            fixed[name] = value
            continue
        lower, upper = sides[name] = [
            checks.vector(f"The range of {what}", side, where.stop - where.start)
            for side in checks.pair(f"The range of {what}", value)
        ]
        if (lower > upper).any():
            raise ValueError(f"The range of {what} must be (lower, upper), got {value!r}.")
    return lambda rng: fixed | {n: rng.uniform(a, b).squeeze() for n, (a, b) in sides.items()}


def _among(model: Model, given: Any, own: Array) -> Callable[[np.random.Generator], Array]:
    """Half of the runs have a named preference, and the others one from between the corners."""
    if given is None:
        named, corners = own[None], np.eye(len(own))
    else:
        is_list = isinstance(given, list | tuple | np.ndarray) and not all(map(np.isscalar, given))
        named = np.array([read_preference(model, one) for one in (given if is_list else [given])])
        corners = named / named.sum(axis=1, keepdims=True)

    def draw(rng: np.random.Generator) -> Array:
        if len(corners) == 1 or rng.random() < 0.5:
            return named[rng.integers(len(named))]
        # Users ask for the very ends and edges of a front, which a smooth density never draws.
        shares = rng.dirichlet(np.ones(len(corners)))
        return np.where(shares < min(_EDGE, shares.max()), 0.0, shares) @ corners

    return draw
