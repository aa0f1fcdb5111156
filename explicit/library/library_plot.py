"""The picture of a library's policy along one or two of its axes."""

import math
from collections.abc import Sequence
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ocp import checks
from ocp.checks import Numbers
from ocp.model import Now
from robust.minmax import Aim, Frame, read_preference

from .grid import closed_axes, nearest
from .store import Store


def plot_policy(store: Store, names: Sequence[str], at: Now, preference: Numbers | None) -> Figure:
    grid, model = store.header.grid, store.skeleton
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise ValueError(f"A slice takes one or two different axes of the grid, got {list(names)}.")
    shown = [list(grid.axes).index(checks.choice("axis", name, grid.axes)) for name in names]
    others = dict.fromkeys(grid.axes, 0.0)
    for name, value in (at or {}).items():
        others[checks.choice("axis", name, grid.axes)] = checks.number(name, value)
    centre = nearest(grid, np.array(list(others.values())))
    values = [closed_axes(grid)[axis] for axis in shown]
    indices = np.tile(centre, (math.prod(map(len, values)), 1))
    indices[:, shown] = list(product(*(range(len(one)) for one in values)))
    records = store.records(np.ravel_multi_index(tuple(indices.T), grid.shape, mode="wrap"))

    outcomes = np.nan_to_num(
        model.signs * records.outcomes + records.penalties[..., None], posinf=0
    )
    aim = Aim(read_preference(model, preference), Frame.read(model).spanning(outcomes))
    first = records.plans[np.arange(len(indices)), aim.merit(outcomes).argmin(axis=1), 0]
    infeasible = records.violations > 0

    labels = model.controls.labels
    size = (6.4, 1 + 3.6 * len(labels))
    figure, axes = plt.subplots(len(labels), squeeze=False, figsize=size, layout="constrained")
    across = values[0][indices[:, shown[0]]]
    for axis, label, inputs in zip(axes[:, 0], labels, first.T, strict=True):
        if len(names) == 1:
            up = inputs
            axis.plot(across, up, "o-")
            axis.set_ylabel(f"first input {label}")
        else:
            up = values[1][indices[:, shown[1]]]
            table = inputs.reshape(len(values[0]), -1).T
            mesh = axis.pcolormesh(*values, table, shading="nearest", cmap="coolwarm")
            figure.colorbar(mesh, label=f"first input {label}")
            axis.set_ylabel(names[1])
        axis.set_xlabel(names[0])
        if infeasible.any():
            axis.plot(across[infeasible], up[infeasible], "kx", label="no feasible plan")
            axis.legend(loc="lower left")
    held = (
        f"{n} = {v[i]:.3g}"
        for (n, v), i in zip(grid.axes.items(), centre, strict=True)
        if n not in names
    )
    figure.suptitle(
        ", ".join([*held, f"preference {np.round(aim.preference / aim.preference.sum(), 2)}"])
    )
    return figure
