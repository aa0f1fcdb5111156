"""What the studies' figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

CAR_LABELS = {"xlabel": "safety, ∫d² dt (m² s), minimised", "ylabel": "progress (m), maximised"}
DECISION_LABELS = {"xlabel": "$u_1$", "ylabel": "$u_2$"}
OBJECTIVE_LABELS = {"xlabel": "$J_1$", "ylabel": "$J_2$"}


def panels(rows: int, columns: int, title: str, height: float = 3.9) -> tuple[Figure, Any]:
    """A figure and its axes, flat."""
    figure = Figure(figsize=(4.7 * columns, height * rows + 0.5), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for axis in axes:
        axis.grid(alpha=0.25)
    figure.suptitle(title)
    return figure, axes


def draw_cone(axis: Axes, points: np.ndarray, corner: np.ndarray, colour: Any) -> None:
    """Shade all that is no worse than one of the maximal `points`, as far as the best `corner`."""
    x, y = points[np.argsort(np.abs(points[:, 0] - corner[0]))].T
    x, y = np.append(corner[0], x), np.append(y[0], y)
    axis.fill_between(x, y, corner[1], step="pre", color=colour, alpha=0.1, linewidth=0)
    axis.step([*x, x[-1]], [*y, corner[1]], where="pre", color=colour, linewidth=1)
