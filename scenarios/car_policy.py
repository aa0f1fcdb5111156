"""What the car needs to learn a policy: random roads, none of them a real circuit."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy.ndimage import gaussian_filter1d

from explicit import Symmetry

from . import car
from .lap import INPUTS_PER_SOLVE

__all__ = ["training"]

SAMPLES = 60_000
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
    off = rng.choice([0.1, 1.0])
    start = {"d": 2.0, "xi": 0.1, "vy": 1.0, "r": 0.2}
    return road | {name: off * rng.uniform(-size, size) for name, size in start.items()}


def _curvature(rng: np.random.Generator, count: int) -> np.ndarray:
    """Straights and bends, from fast sweeps to chicanes and hairpins, eased into each other."""
    pieces = [np.zeros(rng.integers(10, 25))]
    while sum(map(len, pieces)) < count:
        radius = np.exp(rng.uniform(np.log(8), np.log(rng.choice([40, 300]))))
        length = min(radius * rng.uniform(0.3, 2.6), 90)
        pieces.append(np.full(round(length / _STRIDE), rng.choice([-1, 1]) / radius))
        pieces.append(np.zeros(rng.integers(rng.choice([8, 40]))))
    ripple = gaussian_filter1d(rng.normal(size=count), 1.5) * rng.uniform(0, 0.004)
    return gaussian_filter1d(np.concatenate(pieces)[:count], rng.uniform(1.5, 5)) + ripple


def _room(rng: np.random.Generator, count: int) -> np.ndarray:
    """The metres of road to one side."""
    waves = gaussian_filter1d(rng.normal(size=count), (span := rng.uniform(6, 20)), mode="wrap")
    return np.clip(rng.uniform(3.5, 9) + rng.uniform(0, 2.5) * np.sqrt(span) * waves, 2.5, 12)
