"""A car at constant speed that trades its distance from the centre line for progress along it.

The states are relative to the track: lateral speed `vy`, yaw rate `r`, heading `xi` and distance
`d`. The input `u` is the steering angle. `d`, `xi` and the curvature `kappa` are positive to the
left. The parameters `left` and `right` are the room on each side of the centre line.
"""

from typing import Any

import casadi as ca
import numpy as np

from explicit import Grid, Mirror
from ocp import ExtendedKalmanFilter, Problem
from robust import Box

SPEED = 30.0
STEP = 0.05
PREFERENCE = (0.9, 0.1)
ROOM = 10.0  # metres of road to each side, where a track has no widths
NOISE = 0.25  # metres by which the measured distance may be off

_MASS, _INERTIA = 1275.0, 1627.0
_FRONT_STIFFNESS, _REAR_STIFFNESS = 65100.0, 54100.0
_FRONT_ARM, _REAR_ARM = 1.0, 1.45
# Twice what the model misses of d in a step, since the curvature changes within it.
_MODEL_ERROR = 1e-3
STEPS = {"preview": 20, "paper": 10}
_GRIDS: dict[str, dict[str, Any]] = {
    # Dense where the car mostly is, and wide enough in vy for its slip in tight corners.
    "coarse": {
        "d": [0, 0.5, 2, 6],
        "xi": [-0.8, -0.3, -0.08, 0, 0.08, 0.3, 0.8],
        "vy": [-15, -4, 0, 4, 15],
        "r": [-3, -0.7, 0, 0.7, 3],
        "kappa": [-0.08, -0.02, 0, 0.02, 0.08],
    },
    "paper": {
        "d": np.linspace(0, 10, 21),
        "xi": np.linspace(-np.pi / 4, np.pi / 4, 7),
        "vy": np.linspace(-3, 3, 13),
        "r": np.linspace(-6, 6, 13),
        "kappa": np.linspace(-0.1, 0.1, 9),
    },
}


def lateral_dynamics(
    vy: Any, r: Any, u: Any, mass: Any = _MASS, front_arm: Any = _FRONT_ARM
) -> tuple[Any, Any]:
    """The derivatives of `vy` and `r` in the single-track model, for numbers or symbols."""
    front_force = _FRONT_STIFFNESS * ca.cos(u) * (u - (vy + front_arm * r) * (1 / SPEED))
    rear_force = _REAR_STIFFNESS / SPEED * (_REAR_ARM * r - vy)
    return (
        (front_force + rear_force) * (1 / mass) - SPEED * r,
        (front_arm * front_force - _REAR_ARM * rear_force) * (1 / _INERTIA),
    )


def problem(preset: str = "preview", *, inputs: int | None = None) -> Problem:
    """The car's problem, with the objectives `safety` and `progress`.

    Parameters
    ----------
    preset
        "paper" has 10 inputs over 0.5 s. "preview" has 20 over 1 s, and `safety` includes a
        steering-rate cost.
    inputs
        Fewer inputs over the same horizon, to study the problem in a few dimensions.
    """
    steps = _pick("preset", preset, STEPS)
    horizon, inputs = steps * STEP, steps if inputs is None else inputs
    if inputs < 1 or steps % inputs:
        raise ValueError(f"inputs must divide the preset's {steps} steps, got {inputs}.")
    car = Problem(horizon, inputs, substeps=steps // inputs)
    (*_, d), u, advance = _declare(car)

    # 0.3 times the sum of the squared changes of steering.
    smoothness = 0.3 * horizon / inputs * car.rate(u) ** 2 if preset == "preview" else 0
    # Fixed scales give a preference one meaning all round the lap, and need one solve a step.
    # They make it a budget: safety may rise to about half of (progress weight / safety weight).
    car.minimize("safety", running=d**2 + smoothness, scale=horizon, reference=0.0)
    car.maximize("progress", running=advance, scale=6 * horizon, reference=1.1 * SPEED * horizon)
    return car


def _declare(car: Problem) -> tuple[tuple[ca.SX, ...], ca.SX, ca.SX]:
    """State the model. Returns the states, the steering and the speed along the centre line."""
    kappa = car.parameter("kappa", default=0.0)
    left, right = car.parameter("left", default=ROOM), car.parameter("right", default=ROOM)
    mass, front_arm = car.parameter("mass", default=_MASS), car.parameter("Lf", default=_FRONT_ARM)
    vy, r, xi = car.state("vy"), car.state("r"), car.state("xi")
    d = car.state("d", bounds=(-right, left))
    u = car.control("u", bounds=(-0.5, 0.5))

    # The projection is undefined at the centre of the arc, where 1 - kappa d is zero.
    advance = (SPEED * ca.cos(xi) - vy * ca.sin(xi)) / ca.fmax(1 - kappa * d, 0.05)
    vy_rate, r_rate = lateral_dynamics(vy, r, u, mass, front_arm)
    car.dynamics(
        vy=vy_rate, r=r_rate, xi=r - kappa * advance, d=SPEED * ca.sin(xi) + vy * ca.cos(xi)
    )
    return (vy, r, xi, d), u, advance


def estimator() -> ExtendedKalmanFilter:
    """A Kalman filter of the four states, of which only `d` is measured with noise."""
    car = Problem(STEP)
    states = dict(zip(("vy", "r", "xi", "d"), _declare(car)[0], strict=True))
    return ExtendedKalmanFilter(
        car,
        states,
        measurement_noise=dict.fromkeys(states, 1e-6) | {"d": NOISE / np.sqrt(3)},
        process_noise=_MODEL_ERROR,
        initial=dict.fromkeys(states, 0.0),
    )


def uncertainty() -> Box:
    """The distance from the centre line is measured to within 0.25 m."""
    return Box(d=(-NOISE, NOISE))


def symmetry() -> Mirror:
    """Left and right are alike, so a library needs only d >= 0."""
    return Mirror("d", "xi", "vy", "r", "kappa", "u")


def grid(size: str = "coarse") -> Grid:
    """The nodes of a library: "coarse" (3,500) or "paper" (223,587)."""
    return Grid(_pick("grid", size, _GRIDS))


def _pick(what: str, name: str, options: dict[str, Any]) -> Any:
    if name not in options:
        raise ValueError(f"Unknown {what} {name!r}. Choose from: {', '.join(options)}.")
    return options[name]
