"""The pictures of a comparison."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from .. import car
from ..lap import COLUMNS
from ..lap_plot import draw_track
from ..tracks import Track

_COLOURS = {"hybrid": "#0072b2", "online": "#e69f00", "explicit": "#009e73", "nominal": "#cc79a7"}
_LABELS = {
    "total_distance": "total distance, Σ|d| (m)",
    "max_distance": "maximum distance (m)",
    "lap_time": "lap time (s)",
    "steering_rms": "steering, rms (rad)",
    "step_ms_median": "median step (ms)",
}
# Metres of the lap on each side of the tightest corner, in the close-up.
_CLOSE_UP = 60.0


def plot_summary(laps: pd.DataFrame) -> Figure:
    """Each measure by track and method, with a dot for each completed lap."""
    tracks, presets, methods = (list(laps[key].unique()) for key in ("track", "preset", "method"))
    width = max(7, 1.5 + len(presets) * (2 + 0.8 * len(tracks)))
    figure = Figure(figsize=(min(width, 30), 11), layout="constrained")
    axes = figure.subplots(len(_LABELS), len(presets), squeeze=False, sharex=True)
    for (row, column), axis in np.ndenumerate(axes):
        measure, label = list(_LABELS.items())[row]
        shown = laps[laps["completed"] & (laps["preset"] == presets[column])]
        for index, method in enumerate(methods):
            own = shown[shown["method"] == method]
            place = [
                tracks.index(t) + 0.18 * (index - (len(methods) - 1) / 2) for t in own["track"]
            ]
            axis.plot(place, own[measure], "o", color=_COLOURS[method], alpha=0.7, label=method)
        axis.set(ylabel=label, xlim=(-0.5, len(tracks) - 0.5))
        if measure != "lap_time":
            axis.set_ylim(bottom=0, top=1.05 * axis.get_ylim()[1])
        axis.grid(axis="y", alpha=0.3)
    for top, bottom, preset in zip(axes[0], axes[-1], presets, strict=True):
        top.set_title(f"{preset} preset")
        bottom.set_xticks(range(len(tracks)), [name[:16] for name in tracks], parse_math=False)
        bottom.set_xlabel("track")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(methods),
        title=f"a dot for each completed lap: {laps['completed'].sum()} of {len(laps)}",
    )
    return figure


def plot_laps(track: Track, rows: dict[str, np.ndarray], title: str) -> Figure:
    """The methods' lines and signals, over the lap and through its tightest corner."""
    figure = Figure(figsize=(14, 8), layout="constrained")
    axes = figure.subplot_mosaic(
        [["map", "d", "d"], ["map", "gain", "gain"], ["corner", "u", "u"], ["corner", "ud", "uu"]]
    )
    s = np.linspace(0, track.length, 2000)
    apex = s[np.abs(track.curvature(s)).argmax()]
    draw_track(axes["map"], track)
    axes["map"].plot(*track.position(apex), "o", color="black", fillstyle="none", markersize=22)
    centre = track.position(apex + np.linspace(-_CLOSE_UP, _CLOSE_UP, 200))
    axes["corner"].plot(*centre.T, ":", color="black", linewidth=1.2, label="centre line")
    for order, (method, table) in enumerate(rows.items()):
        lap = dict(zip(COLUMNS, table.T, strict=True))
        style: dict[str, Any] = {"color": _COLOURS[method], "linewidth": 1.0}
        style["zorder"] = 2.9 - order / 10
        # The lines of hybrid and online often coincide.
        style["linestyle"] = "--" if method == "hybrid" else "-"
        # NaN breaks the line of a car that leaves the close-up and comes back.
        inside = np.abs(lap["s"] - apex) < _CLOSE_UP
        near = {name: np.where(inside, column, np.nan) for name, column in lap.items()}
        axes["map"].plot(lap["x"], lap["y"], **style)
        axes["corner"].plot(near["x"], near["y"], label=method, **style)
        axes["d"].plot(lap["s"], lap["d"], **style)
        axes["gain"].plot(lap["s"], lap["s"] - car.SPEED * lap["t"], **style)
        axes["u"].plot(lap["s"], _running_rms(lap["u"]), **style)
        axes["ud"].plot(near["s"], near["d"], **style)
        axes["uu"].plot(near["s"], near["u"], drawstyle="steps-post", **style)
    axes["corner"].set(xlabel="x (m)", ylabel="y (m)", title="the tightest corner (ringed)")
    axes["corner"].set_aspect("equal", adjustable="datalim")
    distance, steering = "distance, left + (m)", "steering (rad)"
    gain = f"lead on {car.SPEED:g} m/s (m)"
    for name, label in {"d": distance, "gain": gain, "u": "steering, rms\nover 2 s (rad)"}.items():
        axes[name].set(xlabel="along the lap (m)", ylabel=label, xlim=(0, track.length))
    for name, label in {"ud": distance, "uu": steering}.items():
        axes[name].set(xlabel="along the lap, in the tightest corner (m)", ylabel=label)
    for axis in axes.values():
        axis.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=len(rows) + 1)
    figure.suptitle(title, parse_math=False)
    return figure


def _running_rms(steering: np.ndarray) -> np.ndarray:
    """Over a whole lap, steering that chatters would fill the panel."""
    window = pd.Series(steering**2).rolling(round(2 / car.STEP), min_periods=1, center=True)
    return np.sqrt(window.mean().clip(lower=0).to_numpy())


def plot_trade_off(curve: pd.DataFrame) -> Figure:
    """Lap time against total distance for each preference, with the seeds' standard deviation."""
    presets = curve.groupby("preset", sort=False)
    figure = Figure(figsize=(2 + 4.2 * len(presets), 4), layout="constrained")
    axes = figure.subplots(1, len(presets), squeeze=False)[0]
    for axis, (preset, points) in zip(axes, presets, strict=True):
        fixed = points[points["preference"] != "adaptive"]
        axis.plot(fixed["total_distance"], fixed["lap_time"], color="0.6", linewidth=1)
        colours = [*colormaps["viridis"](np.linspace(0, 0.9, len(fixed))), "red"]
        for point, colour in zip(points.itertuples(), colours, strict=True):
            axis.errorbar(
                point.total_distance,
                point.lap_time,
                xerr=np.nan_to_num(point.total_distance_std),
                yerr=np.nan_to_num(point.lap_time_std),
                fmt="D" if point.preference == "adaptive" else "o",
                color=colour,
                label=point.preference,
            )
        axis.set(xlabel=_LABELS["total_distance"], ylabel=_LABELS["lap_time"])
        axis.set_title(f"{preset} preset")
        axis.grid(alpha=0.3)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside right center",
        title="weights of\nsafety, progress",
    )
    figure.suptitle(f"{curve['track'][0]}, {curve['method'][0]}", parse_math=False)
    return figure
