"""Four plans, their outcome sets, and which dominates which."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from robust import dominates
from robust.analysis import efficiency, maximal_points

from .. import academic
from .drawing import DECISION_LABELS, OBJECTIVE_LABELS, draw_cone, panels
from .report import Report


def run(quick: bool) -> Report:
    problem = academic.four_point_problem()
    uncertainty = academic.four_point_uncertainty().sampled("grid", 5 if quick else 41)
    names, plans = list(academic.FOUR_POINTS), np.array(list(academic.FOUR_POINTS.values()))
    found = efficiency(problem, uncertainty, None, plans[:, None])
    outcomes = dict(zip(names, found.front.outcomes, strict=True))
    maximal = {name: maximal_points(points) for name, points in outcomes.items()}
    offsets = uncertainty.scenarios(problem)["alpha"]

    corners = found.front.worst_case
    summary = pd.DataFrame(
        np.hstack([plans, corners]), columns=["u1", "u2", "worst_J1", "worst_J2"]
    ).assign(efficient=found.set_based)
    summary.insert(0, "plan", names)
    every = pd.concat(
        pd.DataFrame(np.hstack([offsets, points]), columns=["alpha1", "alpha2", "J1", "J2"]).assign(
            plan=name, maximal=(points[:, None] == maximal[name]).all(axis=2).any(axis=1)
        )
        for name, points in outcomes.items()
    )
    findings = {
        "dominates": [
            f"{a} over {b}"
            for a, b in itertools.permutations(names, 2)
            if dominates(maximal[a], maximal[b])
        ],
        "efficient": list(itertools.compress(names, found.set_based)),
        "worst_case": dict(zip(names, corners.tolist(), strict=True)),
    }
    figure = _plot(outcomes, maximal, offsets)
    return Report(findings, {"plans": summary, "outcomes": every}, {"dominance": figure})


def _plot(
    outcomes: dict[str, np.ndarray], maximal: dict[str, np.ndarray], offsets: np.ndarray
) -> Figure:
    figure, (decisions, sets, tops, cones) = panels(2, 2, "Set dominance among four plans")
    best = np.min([points.min(axis=0) for points in outcomes.values()], axis=0) - 0.05
    worst = np.max([points.max(axis=0) for points in outcomes.values()], axis=0) + 0.05
    for index, (name, plan) in enumerate(academic.FOUR_POINTS.items()):
        colour = f"C{index}"
        decisions.plot(*plan, "o", color=colour, label=f"plan {name}")
        box = Rectangle(plan + offsets.min(axis=0), *np.ptp(offsets, axis=0), alpha=0.2)
        decisions.add_patch(box).set_color(colour)
        sets.plot(*outcomes[name].T, ".", color=colour, markersize=2)
        for axis in (tops, cones):
            axis.plot(*maximal[name].T, ".", color=colour, markersize=5)
        draw_cone(cones, maximal[name], best, colour)
    decisions.set(title="plans and their uncertainty", **DECISION_LABELS)
    titles = "outcome sets", "maximal points", "cones: a set inside one dominates its plan"
    for axis, title in zip((sets, tops, cones), titles, strict=True):
        axis.set(
            title=title, xlim=(best[0], worst[0]), ylim=(best[1], worst[1]), **OBJECTIVE_LABELS
        )
    figure.legend(loc="outside lower center", ncols=len(outcomes))
    return figure
