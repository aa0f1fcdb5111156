"""The car's learned policy. It is taught on random roads, none of them a real circuit."""

import contextlib
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy.ndimage import gaussian_filter1d

from explicit import LibraryError, Policy, Symmetry, learn_policy
from ocp import cache_directory
from robust import RobustMPC

from . import car
from .lap import INPUTS_PER_SOLVE
from .solvers import quickest_solver

__all__ = ["cached_policy", "training"]

SAMPLES = 40_000
_RUN_SECONDS = 9.0
_STRIDE = car.SPEED * car.STEP
_MIRRORED = ("d", "xi", "vy", "r", "kappa", "u")


def training(preset: str = "preview") -> dict[str, Any]:
    """The arguments of `learn_policy` for a controller of `car.problem(preset)`."""
    return {
        "situations": lambda rng: _situation(rng, preview=preset == "preview"),
        "duration": _RUN_SECONDS,
        "noise": car.uncertainty(),
        "apply": INPUTS_PER_SOLVE,
        "symmetry": Symmetry(_mirrored, _mirrored),
        "samples": SAMPLES,
    }


def _teacher(preset: str) -> RobustMPC:
    problem, solver = car.problem(preset), quickest_solver()
    return RobustMPC(problem, car.uncertainty(), preference=car.PREFERENCE, solver=solver)


def cached_policy(preset: str = "preview") -> Policy:
    """The car's policy from the cache. It is learned if it is missing, damaged or out of date.

    Where the cache cannot be written, the policy lives in memory.
    """
    path = cache_directory() / "policies" / f"car-{preset}.h5"
    with contextlib.suppress(OSError, LibraryError):
        policy = Policy.open(path)
        policy.check(car.problem(preset))
        if policy.settings["samples"] == SAMPLES:
            return policy
    policy = learn_policy(_teacher(preset), **training(preset))
    with contextlib.suppress(OSError):
        path.unlink(missing_ok=True)
        policy.save(path)
    return policy


def _mirrored(now: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """`car.symmetry()` for a road whose two sides differ, and so change places."""
    flips = now["d"] < 0
    images = {name: -values[name] for name in _MIRRORED if name in values}
    if "left" in values:
        images |= {"left": values["right"], "right": values["left"]}
    return {name: ca.if_else(flips, image, values[name]) for name, image in images.items()}


def _situation(rng: np.random.Generator, *, preview: bool) -> dict[str, Any]:
    count = round(_RUN_SECONDS / car.STEP) + max(car.STEPS.values()) + 1
    road = {"kappa": _curvature(rng, count), "left": _room(rng, count), "right": _room(rng, count)}
    if rng.random() < 0.1:  # a track without widths
        road |= dict.fromkeys(("left", "right"), np.full(count, car.ROOM))
    if not preview:  # the car sees only arcs
        road = {name: rng.choice(values) for name, values in road.items()}
    off = rng.choice([0.1, 1.0])
    start = {"d": 2.0, "xi": 0.1, "vy": 1.0, "r": 0.2}
    return road | {name: off * rng.uniform(-size, size) for name, size in start.items()}


def _curvature(rng: np.random.Generator, count: int) -> np.ndarray:
    """Straights and bends, from fast sweeps to chicanes and hairpins, eased into each other."""
    pieces = [np.zeros(rng.integers(10, 25))]
    while sum(map(len, pieces)) < count:
        pieces += [rng.choice([-1, 1]) * _bend(rng), np.zeros(rng.integers(rng.choice([8, 40])))]
    ripple = gaussian_filter1d(rng.normal(size=count), 1.5) * rng.uniform(0, 0.004)
    return gaussian_filter1d(np.concatenate(pieces)[:count], rng.uniform(0.5, 3)) + ripple


def _bend(rng: np.random.Generator) -> np.ndarray:
    """An arc, or a corner that tightens to an apex sharper than the car can follow."""
    angle = rng.uniform(0.3, 2.8)
    if rng.random() < 0.5:
        radius = np.exp(rng.uniform(np.log(11), np.log(300)))
        return np.full(round(min(radius * angle, 90) / _STRIDE), 1 / radius)
    radius = np.exp(rng.uniform(np.log(5), np.log(30)))
    # The curvature falls off to each side of the apex, so far that the whole makes the angle.
    reach = rng.dirichlet([4, 4]) * min(angle, 0.4 * radius) * radius / _STRIDE
    before, after = (np.exp(-((np.arange(1, 2.5 * one) / one) ** 1.5)) for one in reach)
    return np.concatenate([before[::-1], [1], after]) / radius


def _room(rng: np.random.Generator, count: int) -> np.ndarray:
    """The metres of road to one side."""
    waves = gaussian_filter1d(rng.normal(size=count), (span := rng.uniform(6, 20)), mode="wrap")
    return np.clip(rng.uniform(3.5, 9) + rng.uniform(0, 2.5) * np.sqrt(span) * waves, 2.5, 12)
