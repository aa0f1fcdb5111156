"""The boat among its buoys: online, lookup and hybrid control side by side."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from explicit import Evolution, ExplicitMPC, Grid, HybridMPC, build_library
from ocp import Run, simulate
from robust import RobustMPC, evaluate

from .. import boat
from ..solvers import quickest_solver
from .drawing import panels
from .report import Report, progress_bar

_PREFERENCES = (boat.PREFERENCE, (0.5, 0.5))
_START, _WIDEST, _STARTS, _DURATION = -5.0, 2.0, 21, 16.0
_ARRIVED = 0.5  # metres from the harbour


def run(quick: bool) -> Report:
    problem, noise = boat.problem(steps=2) if quick else boat.problem(), boat.uncertainty()
    library = build_library(
        problem,
        noise,
        Grid(x=[-5, -2], y=[0, 2], heading=[-1, 1]) if quick else boat.grid(),
        symmetry=boat.symmetry(),
        search=Evolution(200 if quick else None),
    )
    solver = "ipopt" if quick else quickest_solver()
    controllers = {
        "online": RobustMPC(problem, noise, solver=solver),
        "lookup": ExplicitMPC(problem, library),
        "hybrid": HybridMPC(problem, library, solver=solver),
    }
    across = np.linspace(-_WIDEST, _WIDEST, 1 if quick else _STARTS)
    duration = 1.0 if quick else _DURATION
    whole_run = boat.problem(steps=round(duration / boat.STEP))
    cases = [(one, method, y) for one in _PREFERENCES for method in controllers for y in across]
    rows, runs = [], []
    with progress_bar("Runs", len(cases)) as advance:
        for preference, method, y in cases:
            start, seed = {"x": _START, "y": y, "heading": 0.0}, int(np.searchsorted(across, y))
            found = simulate(
                controllers[method], start, duration, preference=preference, noise=noise, seed=seed
            )
            inputs = np.column_stack([found["speed"], found["turn"]])
            costs = evaluate(whole_run, None, start, inputs[None]).worst_case[0]
            case = {"preference": ",".join(map(str, preference)), "method": method, "y": y}
            rows.append(case | _scores(found, costs, preference))
            runs.append(found)
            advance()
    table = pd.DataFrame(rows)
    findings: dict[str, Any] = {"solver": solver, "starts": len(across)}
    for (preference, method), own in table.groupby(["preference", "method"], sort=False):
        findings.setdefault(f"preference {preference}", {})[method] = _summary(own)
    return Report(findings, {"runs": table}, {"basins": _plot(table, runs)})


def _scores(found: Run, costs: np.ndarray, preference: tuple[float, float]) -> dict[str, Any]:
    x, y = found["x"], found["y"]
    return {
        "time": costs[0],
        "risk": costs[1],
        "cost": np.dot(preference, costs / boat.SCALES),
        "clearance": min((np.hypot(x - a, y - b) - radius).min() for a, b, radius in boat.BUOYS),
        "arrived": np.hypot(x[-1] - boat.HARBOUR[0], y[-1] - boat.HARBOUR[1]) < _ARRIVED,
    }


def _summary(runs: pd.DataFrame) -> dict[str, Any]:
    return {
        **{name: float(runs[name].mean()) for name in ("cost", "time", "risk")},
        "worst_cost": float(runs["cost"].max()),
        "arrived": int(runs["arrived"].sum()),
        "hits": int((runs["clearance"] < 0).sum()),
    }


def _plot(table: pd.DataFrame, runs: list[Run]) -> Figure:
    title = "The boat from a line of starts. A dot is where a run ended short of the harbour."
    figure, axes = panels(len(_PREFERENCES), 3, title, height=3.3)
    groups = table.groupby(["preference", "method"], sort=False)
    for axis, ((preference, method), own) in zip(axes, groups, strict=True):
        for east, north, radius in boat.BUOYS:
            axis.add_patch(Circle((east, north), radius, color="0.75"))
        for row, score in own.iterrows():
            x, y = runs[row]["x"], runs[row]["y"]
            colour = "C3" if score["clearance"] < 0 else "C0" if score["arrived"] else "C1"
            axis.plot(x, y, color=colour, linewidth=0.9)
            if not score["arrived"]:
                axis.plot(x[-1], y[-1], "o", color=colour, markersize=4)
        axis.plot(*boat.HARBOUR, "k*", markersize=10)
        facts = _summary(own)
        axis.set_title(
            f"{method}, preference {preference}\nmean cost {facts['cost']:.2f}, "
            f"{facts['arrived']} of {len(own)} arrive, {facts['hits']} hit a buoy"
        )
        axis.set(xlim=(-5.5, 8), ylim=(-4, 4), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    return figure
