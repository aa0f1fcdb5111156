"""The picture of a lap."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from robust import Step

from .tracks import Track


def draw_track(axis: Axes, track: Track) -> None:
    """The road in grey, with a mark at the start that points the way."""
    s = np.linspace(0, track.length, 2000)
    # A road to scale would be thinner than the line that is drawn on it.
    axis.plot(*track.position(s).T, color="0.85", linewidth=9, solid_capstyle="round", zorder=0)
    pointing = (3, 0, float(np.degrees(track.heading(0.0))) - 90)
    axis.plot(*track.position(0.0), marker=pointing, color="black", markersize=11, zorder=3)
    axis.set(xlabel="x (m)", ylabel="y (m)")
    axis.set_aspect("equal", adjustable="datalim")


def plot_lap(
    track: Track,
    lap: dict[str, np.ndarray],
    steps: list[Step],
    solved_at: np.ndarray,
    outcome: str,
    title: str,
) -> Figure:
    """`lap` has the columns of a `Lap`, and `solved_at` the arc length of each of its `steps`."""
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    axes = figure.subplot_mosaic([["map", "d"], ["map", "u"], ["map", "time"]])
    draw_track(axes["map"], track)
    points, distance = np.column_stack([lap["x"], lap["y"]]), np.abs(lap["d"])
    segments = list(np.stack([points[:-1], points[1:]], axis=1))
    line = LineCollection(
        segments, array=distance[1:], cmap="plasma", linewidth=3.5, capstyle="round"
    )
    line.set_clim(0, max(distance.max(), 1e-3))
    axes["map"].add_collection(line)
    figure.colorbar(line, label="distance from the centre line (m)", pad=0.01)

    milliseconds = np.array([1e3 * step.seconds for step in steps])
    axes["d"].plot(lap["s"], lap["d"], linewidth=0.8)
    axes["u"].plot(lap["s"], lap["u"], linewidth=0.6, drawstyle="steps-post")
    axes["time"].semilogy(solved_at, milliseconds, ".", markersize=3)
    axes["time"].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes["time"].yaxis.set_major_formatter("{x:g}")
    axes["time"].yaxis.set_minor_formatter("")
    if (failed := np.array([not step.success for step in steps])).any():
        axes["time"].plot(solved_at[failed], milliseconds[failed], "rx", label="failed step")
        axes["time"].legend(loc="upper right")
    labels = {"d": "distance, left + (m)", "u": "steering (rad)", "time": "solve time (ms)"}
    for name, label in labels.items():
        axes[name].set(ylabel=label, xlim=(0, track.length))
        axes[name].tick_params(labelbottom=name == "time")
        axes[name].grid(alpha=0.3)
    axes["time"].set_xlabel("along the lap (m)")
    heading = f"{title or track.name}: {outcome}, mean distance {distance.mean():.2f} m"
    figure.suptitle(heading, parse_math=False)
    return figure
