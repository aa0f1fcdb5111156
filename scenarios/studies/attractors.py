"""The car with two inputs: its objectives' surfaces, and the attractors of descent on them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.ndimage import minimum_filter

from robust.analysis import cell_mapping, objective_landscape

from .. import car
from . import printed_car
from .drawing import CAR_LABELS, panels
from .report import Report, progress_bar

_NOW = {"vy": -3.0, "r": -6.0, "xi": -np.pi / 4, "d": 0.0, "kappa": -0.1}
_STEERING = {"xlabel": "first input (rad)", "ylabel": "second input (rad)"}
_ARROWS = 17
# (model, inputs, cells along each axis, reach). The first three are drawn.
_MAPPINGS = (
    ("corrected", 2, 100, 1),
    ("corrected", 2, 100, 10),
    ("printed", 2, 100, 10),
    ("corrected", 3, 20, 5),
)


def run(quick: bool) -> Report:
    problems = {"corrected": car.problem("paper"), "printed": printed_car.two_input_problem()}
    settings = _MAPPINGS[:3] if quick else _MAPPINGS
    found, findings, attractors = {}, {}, {}
    with progress_bar("Cell mappings", len(settings)) as advance:
        for model, inputs, cells, reach in settings:
            landscape = objective_landscape(
                problems[model], None, _NOW, cells=24 if quick else cells, pieces=inputs
            )
            mapping, name = cell_mapping(landscape, reach=reach), f"{model} model, reach {reach}"
            found[name], attractors[model, inputs, reach] = (landscape, mapping), _table(mapping)
            findings[f"{model}_{inputs}_inputs_reach_{reach}"] = _local_optima(landscape) | {
                "basins": mapping.shares.tolist(),
                "cells_in_attractors": float((mapping.attractor >= 0).mean()),
            }
            advance()

    drawn = dict(list(found.items())[:3])
    landscape, mapping = list(drawn.values())[1]
    table = pd.DataFrame(landscape.centres.reshape(-1, 2), columns=["u1", "u2"])
    table = table.join(landscape.front.to_frame()).assign(
        **{name: getattr(mapping, name).ravel() for name in ("attractor", "basin", "efficient")}
    )
    best = {
        "best_for_safety": table.loc[table["safety"].idxmin(), ["u1", "u2"]].tolist(),
        "best_for_progress": table.loc[table["progress"].idxmax(), ["u1", "u2"]].tolist(),
    }
    keys = ["model", "inputs", "reach", "attractor"]
    tables = {"cells": table, "attractors": pd.concat(attractors, names=keys).reset_index()}
    figures = {"surfaces": _plot_surfaces(landscape), "cell-mapping": _plot_cells(drawn)}
    return Report(best | findings, tables, figures)


def _local_optima(landscape: Any) -> dict[str, Any]:
    safety, progress = np.moveaxis(landscape.worst_case, -1, 0)
    return {
        f"optima_of_{name}": int((cost == minimum_filter(cost, 3)).sum())
        for name, cost in (("safety", safety), ("progress", -progress))
    }


def _table(mapping: Any) -> pd.DataFrame:
    members = [mapping.attractor == index for index in range(len(mapping.shares))]
    return pd.DataFrame(
        {
            "share_of_cells": [own.mean() for own in members],
            "basin": mapping.shares,
            "global": [mapping.efficient[own].any() for own in members],
        }
    )


def _plot_surfaces(landscape: Any) -> Figure:
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    figure.suptitle("The car at vy = -3 m/s, r = -6 rad/s, xi = -π/4, d = 0, kappa = -0.1 /m")
    mesh = np.moveaxis(landscape.centres, -1, 0)
    for index, label in enumerate(CAR_LABELS.values()):
        axis: Any = figure.add_subplot(1, 2, index + 1, projection="3d")
        axis.plot_surface(*mesh, landscape.worst_case[..., index], cmap="viridis")
        axis.set(title=label, zlabel=label.rsplit(",", 1)[0], **_STEERING)
        axis.set_box_aspect(None, zoom=0.9)
    return figure


def _plot_cells(mappings: dict[str, Any]) -> Figure:
    title = "Generalised cell mapping: attractors solid, their basins pale, mean steps as arrows"
    figure, axes = panels(len(mappings), 2, title, height=4.0)
    for (decisions, objectives), (name, (landscape, mapping)) in zip(
        axes.reshape(-1, 2), mappings.items(), strict=True
    ):
        centres, images = landscape.centres, landscape.worst_case
        stride = max(len(centres) // _ARROWS, 1)
        some = (slice(stride // 2, None, stride),) * 2
        inside = mapping.attractor >= 0
        colours = colormaps["tab10"](mapping.basin % 10)
        colours[~inside, 3] = 0.2
        decisions.imshow(colours.swapaxes(0, 1), origin="lower", extent=(-0.5, 0.5, -0.5, 0.5))
        length = np.linalg.norm(mapping.direction[some], axis=-1)
        if (moving := length > 0).any():
            unit = mapping.direction[some][moving] / length[moving, None]
            decisions.quiver(*centres[some][moving].T, *unit.T, pivot="middle", color="0.3")
        decisions.set(title=name, **_STEERING)
        decisions.grid(False)

        objectives.plot(*images.reshape(-1, 2).T, ".", color="0.75", ms=2, label="cell")
        for index, share in enumerate(mapping.shares):
            label = f"attractor {index}: basin {share:.1%}" if index < 6 else None
            points = images[mapping.attractor == index]
            objectives.plot(*points.T, ".", color=f"C{index % 10}", ms=3, label=label)
        objectives.plot(*images[mapping.efficient].T, "k.", ms=1, label="efficient cell")
        objectives.set(title="the cells' outcomes", **CAR_LABELS)
        objectives.legend(markerscale=4, fontsize=9)
    return figure
