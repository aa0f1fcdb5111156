"""The picture of a front."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ocp.checks import Array


def plot_front(
    objectives: tuple[str, ...], signs: Array, outcomes: Array, worst_case: Array
) -> Figure:
    """Each entry's outcomes in a colour of its own, with its worst-case corner ringed."""
    labels = [
        f"{name} ({'minimised' if sign > 0 else 'maximised'})".replace("$", r"\$")
        for name, sign in zip(objectives, signs, strict=True)
    ]
    entries, scenarios, _ = outcomes.shape
    if len(objectives) == 1:
        labels.insert(0, "entry")
        outcomes = np.insert(outcomes, 0, np.arange(entries)[:, None], axis=2)
        worst_case = np.insert(worst_case, 0, np.arange(entries), axis=1)
    side = len(labels) - 1
    size = (3 + 3 * side, 2 + 2.5 * side)
    figure, axes = plt.subplots(side, side, squeeze=False, figsize=size, layout="constrained")
    colours = plt.colormaps["viridis"](np.linspace(0, 0.9, entries))
    for (row, across), axis in np.ndenumerate(axes):
        up = row + 1
        if across >= up:
            axis.remove()
            continue
        dots = outcomes[..., across].ravel(), outcomes[..., up].ravel()
        axis.scatter(*dots, s=12, c=np.repeat(colours, scenarios, axis=0), label="outcome")
        corners = worst_case[:, across], worst_case[:, up]
        axis.scatter(*corners, s=70, facecolors="none", edgecolors=colours, label="worst case")
        axis.set(xlabel=labels[across], ylabel=labels[up])
        axis.grid(alpha=0.3)
    axes[0, 0].legend(title="one colour a plan")
    return figure
