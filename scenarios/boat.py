"""A boat that passes three buoys on its way to a harbour, and trades its clearance for time.

Each buoy can be passed on either side, so the problem has several basins. The states are the
position `x`, `y` in metres and the `heading` from the x-axis. The inputs are the `speed` and the
rate of `turn`.
"""

import casadi as ca
import numpy as np

from explicit import Grid, Mirror
from ocp import Problem
from robust import Box

__all__ = [
    "BUOYS",
    "HARBOUR",
    "PREFERENCE",
    "SCALES",
    "STEP",
    "grid",
    "problem",
    "symmetry",
    "uncertainty",
]

BUOYS = ((0.0, 0.0, 1.0), (3.0, 1.6, 0.8), (3.0, -1.6, 0.8))
"""The x, y and radius of each."""
HARBOUR = (7.0, 0.0)
PREFERENCE = (0.7, 0.3)
SCALES = (60.0, 2.0)
"""Of `time` and of `risk`."""
STEP = 0.5

_NOISE = 0.1  # metres by which the measured position may be off, across the course


def problem(*, steps: int = 12) -> Problem:
    """The boat's problem. `time` is the distance left to go, and `risk` the nearness of buoys."""
    boat = Problem(horizon=steps * STEP, steps=steps, substeps=1)
    x, y, heading = boat.state("x"), boat.state("y"), boat.state("heading")
    speed, turn = boat.control("speed", bounds=(0, 1.2)), boat.control("turn", bounds=(-0.8, 0.8))
    boat.dynamics(x=speed * ca.cos(heading), y=speed * ca.sin(heading), heading=turn)

    risk = 0
    for number, (east, north, radius) in enumerate(BUOYS, start=1):
        squared = ((x - east) ** 2 + (y - north) ** 2) / radius**2
        boat.constraint(f"buoy {number}", squared >= 1)
        risk += 4 / (1 + squared) ** 2  # 1 at the buoy's edge
    to_go = ca.sqrt((x - HARBOUR[0]) ** 2 + (y - HARBOUR[1]) ** 2 + 0.25)
    steering = 0.1 * turn**2
    boat.minimize(
        "time", running=to_go + steering, terminal=2 * to_go, scale=SCALES[0], reference=0
    )
    boat.minimize("risk", running=risk + steering, scale=SCALES[1], reference=0)
    return boat


def uncertainty() -> Box:
    """`y` is measured to within 0.1 m."""
    return Box(y=(-_NOISE, _NOISE))


def symmetry() -> Mirror:
    """The buoys lie alike on both sides, so a library needs only y >= 0."""
    return Mirror("y", "heading", "turn")


def grid() -> Grid:
    """The 945 nodes of a library."""
    return Grid(x=np.linspace(-6, 8, 15), y=np.linspace(0, 4, 9), heading=np.linspace(-1.5, 1.5, 7))
