"""The reference-point problem on Witting's problem: its landscape, and the solver's path."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robust import evaluate, solve_minmax
from robust.analysis import objective_landscape, reference_path

from .. import academic
from .drawing import DECISION_LABELS, OBJECTIVE_LABELS, panels
from .report import Report, progress_bar

_START = (-1.8, -1.6)
_AIM: dict[str, Any] = {"reference": (0.0, 0.0), "scales": (1.0, 1.0)}


def run(quick: bool) -> Report:
    problem, uncertainty = academic.witting_problem(), academic.witting_uncertainty()
    path = reference_path(problem, uncertainty, guess={"u": _START}, **_AIM)
    landscape = objective_landscape(problem, uncertainty, cells=41 if quick else 301)
    front = evaluate(problem, uncertainty, None, academic.witting_efficient_set(200)).worst_case
    least = float(front.max(axis=1).min())

    # The same local solve from all over the square shows which optima there are.
    starts = np.random.default_rng(0).uniform(-2, 2, (8 if quick else 400, 2))
    rows = []
    with progress_bar("Other starts", len(starts)) as advance:
        for start in starts:
            best = solve_minmax(
                problem, uncertainty, guess={"u": start}, starts=1, find_worst=False, **_AIM
            )
            rows.append([*start, *best.plan[0], max(best.worst_case.values())])
            advance()
    others = pd.DataFrame(rows, columns=["start_u1", "start_u2", "u1", "u2", "distance"])
    optima = (others[["u1", "u2", "distance"]].round(3) + 0.0).value_counts()
    optima = optima.rename("starts").reset_index()

    iterates = pd.DataFrame(
        np.column_stack([path.iterates.plans[:, 0], path.iterates.worst_case, path.distance]),
        columns=["u1", "u2", "worst_J1", "worst_J2", "distance"],
    )
    findings = {
        "converged": path.converged,
        "iterations": len(iterates) - 1,
        "plan": path.iterates.plans[-1, 0].tolist(),
        "distance": float(path.distance[-1]),
        "least_distance_on_the_known_front": least,
        "starts_that_end_at": {
            f"({one.u1:g}, {one.u2:g}), distance {one.distance:g}:": one.starts
            for one in optima.itertuples()
        },
    }
    tables = {"path": iterates.rename_axis("iteration").reset_index(), "starts": others}
    figure = _plot(landscape, iterates, optima, front, least)
    return Report(findings, tables, {"reference-point": figure})


def _plot(
    landscape: Any, path: pd.DataFrame, optima: pd.DataFrame, front: np.ndarray, least: float
) -> Figure:
    title = f"The reference-point problem for z = (0, 0), from u = {_START}"
    figure, (flat, decisions, objectives, convergence) = panels(2, 2, title, height=4.2)
    mesh, distance = np.moveaxis(landscape.centres, -1, 0), landscape.worst_case.max(axis=-1)
    flat.remove()
    surface: Any = figure.add_subplot(2, 2, 1, projection="3d")
    surface.plot_surface(*mesh, distance, cmap="viridis", rcount=100, ccount=100)
    surface.set(title="landscape", zlabel="distance to z", **DECISION_LABELS)
    surface.view_init(30, 35)
    surface.set_box_aspect(None, zoom=0.88)

    levels = decisions.contourf(*mesh, distance, levels=30, cmap="viridis")
    figure.colorbar(levels, ax=decisions, label="distance to z")
    decisions.plot(optima["u1"], optima["u2"], "*", c="white", mec="k", ms=13, label="local optima")
    decisions.plot(path["u1"], path["u2"], "o-", color="C1", markersize=4, label="iterates")
    decisions.set(title="path in decision space", **DECISION_LABELS)

    objectives.plot(*front.T, ".", color="0.4", markersize=3, label="robust front")
    objectives.plot(path["worst_J1"], path["worst_J2"], "o-", c="C1", ms=4, label="iterates")
    objectives.plot(0, 0, "kx", label="reference point z")
    objectives.set(title="path of the worst case", **OBJECTIVE_LABELS)
    decisions.legend(loc="upper right")
    objectives.legend(loc="center right", bbox_to_anchor=(1, 0.4))

    convergence.semilogy(np.abs(path["distance"] - least), "o-", color="C1")
    convergence.set(title="convergence", xlabel="iteration", ylabel="distance above the least")
    return figure
