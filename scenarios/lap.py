"""A lap: the car in world coordinates, steered by any controller of its problem."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from explicit import ExplicitMPC, LearnedMPC
from ocp import ExtendedKalmanFilter, MovingHorizonEstimator
from robust import RobustMPC, Step

from . import car
from .suitability import objections
from .tracks import Track, TrackWarning

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Lap", "drive"]

COLUMNS = ("t", "x", "y", "heading", "vy", "r", "u", "d", "s")
INPUTS_PER_SOLVE = 3
_PLANT_SUBSTEPS = 10
# A lap is given up this many metres from the line, if the car is no further than this many rows
# ago, or after this many times its usual time. A car that circles once and goes on is let be.
_LOST = 50.0
_TURNED_ROUND = round(8.0 / car.STEP)
_PATIENCE = 2.0

Weights = Sequence[float] | Mapping[str, float]
Preference = Weights | Callable[[float, Mapping[str, Any]], Weights]


@dataclass(frozen=True, eq=False)
class Lap:
    """The record of `drive`.

    Attributes
    ----------
    rows
        A row for each 0.05 s with t, x, y, heading, vy, r, u, d and s: the true state, in metres,
        and the input applied from it. `lap["d"]` gives one column.
    steps
        The controller's answers, one for every third row.
    lap_time
        When the car crossed the line, or None if it did not.
    given_up
        Why it did not: "turned round", "lost the track" or "out of time".
    """

    track: Track
    rows: np.ndarray
    steps: list[Step]
    lap_time: float | None
    given_up: str | None = None

    def __getitem__(self, column: str) -> np.ndarray:
        return dict(zip(COLUMNS, self.rows.T, strict=True))[column]

    def off_road_share(self) -> float:
        """The share of the rows in which the car is beyond an edge of the road."""
        widths = self.track.widths(self["s"])
        right, left = (car.ROOM, car.ROOM) if widths is None else widths.T
        return float(np.mean((self["d"] < -right) | (self["d"] > left)))

    def outcome(self) -> str:
        """How the lap went, in a few words."""
        if self.lap_time is not None:
            result = f"{self.lap_time:.2f} s"
        else:
            result = "not completed" + (f" ({self.given_up})" if self.given_up else "")
        percent = float(f"{100 * self.off_road_share():.2g}")
        return f"{result}, {percent:g}% off the road" if percent else result

    def summary(self) -> dict[str, Any]:
        """The figures that `paretompc drive` reports. Distances are from the centre line."""
        distance = np.abs(self["d"])
        milliseconds = [1e3 * step.seconds for step in self.steps]
        return {
            "track_length": float(self.track.length),
            "completed": self.lap_time is not None,
            "off_road_share": self.off_road_share(),
            "given_up": self.given_up,
            "lap_time": self.lap_time,
            "mean_distance": float(distance.mean()),
            "max_distance": float(distance.max()),
            "total_distance": float(distance.sum()),
            "steering_rms": float(np.sqrt(np.mean(self["u"] ** 2))),
            "failed_steps": sum(not step.success for step in self.steps),
            "step_ms_median": float(np.median(milliseconds)),
            "step_ms_p99": float(np.percentile(milliseconds, 99)),
        }

    def to_frame(self) -> "pd.DataFrame":
        """The rows, with x and y in the track file's own coordinates."""
        import pandas as pd

        frame = pd.DataFrame(self.rows, columns=list(COLUMNS))
        frame[["x", "y"]] = self.track.to_file_coordinates(self.rows[:, 1:3])
        return frame

    def plot(self, title: str = "") -> "Figure":
        """A Matplotlib figure: the line coloured by distance, and signals along the lap."""
        from .lap_plot import plot_lap

        columns = {name: self[name] for name in COLUMNS}
        solved_at = self["s"][::INPUTS_PER_SOLVE]
        return plot_lap(self.track, columns, self.steps, solved_at, self.outcome(), title)


def drive(
    controller: RobustMPC | ExplicitMPC | LearnedMPC,
    track: Track,
    *,
    preference: Preference = car.PREFERENCE,
    preview: bool | None = None,
    estimator: ExtendedKalmanFilter | MovingHorizonEstimator | None = None,
    seed: int = 0,
    on_progress: Callable[[float], None] | None = None,
) -> Lap:
    """Drive one lap from the start of `track`, with noise on the measured distance.

    Parameters
    ----------
    controller
        A controller of `car.problem`.
    preference
        The weights of safety and progress, or a function (time, now) that gives them.
    preview
        Whether the controller sees the track ahead, or only an arc of the curvature at the car.
        By default as its preset has it.
    estimator
        What the controller gets its states from in place of the readings, as `car.estimator()`.
    on_progress
        Called after each solve with the metres covered.

    Warns
    -----
    TrackWarning
        If the track is too small, too narrow or too noisy for the car.
    """
    for objection in objections(track):
        warnings.warn(objection, TrackWarning, stacklevel=2)
    problem, rng, noise = controller.problem, np.random.default_rng(seed), car.uncertainty()
    if preview is None:
        preview = problem.steps != car.STEPS["paper"]
    state = np.array([*track.position(0.0), track.heading(0.0), 0.0, 0.0])
    s, d, lap_time, given_up = 0.0, 0.0, None, None
    rows: list[tuple[float, ...]] = []
    steps: list[Step] = []
    controller.reset()
    if estimator:
        estimator.reset()
    while lap_time is None and given_up is None:
        time, row = len(rows) * car.STEP, len(rows) % INPUTS_PER_SOLVE
        if row == 0:
            readings = {
                "vy": state[3],
                "r": state[4],
                "xi": math.remainder(state[2] - track.heading(s), math.tau),
                "d": d + noise.draw(problem, rng)["d"],
            }
            now = _road(track, s, problem.steps if preview else 0)
            now |= estimator.update(readings) if estimator else readings
            weights = preference(time, now) if callable(preference) else preference
            steps.append(controller.step(now, weights, time=time))
            if on_progress:
                on_progress(s)
        u = float(steps[-1].plan[row, 0])
        rows.append((time, *state, u, d, s))
        state, before = _plant()(state, u).full().ravel(), s
        s, d = track.project(state[:2], s)
        if estimator:
            estimator.predict({"u": u, "kappa": _mean_curvature(track, before, s)})
        if s >= track.length:
            lap_time = float(time + car.STEP * (track.length - before) / (s - before))
        elif len(rows) >= _TURNED_ROUND and s <= rows[-_TURNED_ROUND][-1]:
            given_up = "turned round"
        elif abs(d) >= _LOST:
            given_up = "lost the track"
        elif len(rows) * car.STEP >= _time_allowed(track):
            given_up = "out of time"
    return Lap(track, np.array(rows), steps, lap_time, given_up)


def _time_allowed(track: Track) -> float:
    return _PATIENCE * track.length / car.SPEED + 5


def _mean_curvature(track: Track, start: float, end: float) -> float:
    if abs(end - start) < 1e-6:  # a car that drives across the track
        return float(track.curvature(start))
    return math.remainder(track.heading(end) - track.heading(start), math.tau) / (end - start)


def _road(track: Track, s: float, steps: int) -> dict[str, Any]:
    """The track's parameters over `steps` ahead, or at the car if that is 0."""
    stride = car.SPEED * car.STEP
    ahead = s + stride * np.arange(steps + 2)
    kappa = np.diff(track.heading(ahead)) / stride if steps else track.curvature(s)
    widths = track.widths(ahead[:-1] if steps else s)
    if widths is None:
        return {"kappa": kappa}
    return {"kappa": kappa, "right": widths[..., 0], "left": widths[..., 1]}


@functools.cache
def _plant() -> ca.Function:
    """(x, y, heading, vy, r) and the steering -> the same one step later."""
    start, u = ca.SX.sym("state", 5), ca.SX.sym("u")

    def slope(state: ca.SX) -> ca.SX:
        _, _, heading, vy, r = state.elements()
        cos, sin = ca.cos(heading), ca.sin(heading)
        velocity = car.SPEED * cos - vy * sin, car.SPEED * sin + vy * cos
        return ca.vertcat(*velocity, r, *car.lateral_dynamics(vy, r, u))

    state, length = start, car.STEP / _PLANT_SUBSTEPS
    for _ in range(_PLANT_SUBSTEPS):
        k1 = slope(state)
        k2 = slope(state + length / 2 * k1)
        k3 = slope(state + length / 2 * k2)
        state = state + length / 6 * (k1 + 2 * k2 + 2 * k3 + slope(state + length * k3))
    return ca.Function("plant", [start, u], [state])
