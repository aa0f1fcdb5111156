"""What uncertainty in one quantity at a time does to the car's outcomes and efficient plans."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from explicit import Evolution
from robust import Box, efficient_set
from robust.analysis import efficiency, hypervolume, maximal_points

from .. import car
from .drawing import CAR_LABELS, draw_cone, panels
from .report import Report, progress_bar

_STATES = {
    "first": {"vy": -0.1801, "r": 0.4349, "xi": 0.0, "d": -0.0694, "kappa": -0.0222},
    "second": {"vy": 0.9842, "r": -0.9982, "xi": 0.0, "d": 0.0783, "kappa": -0.0222},
}
# The paper states only that of d, which is half a step of its grid. So are those of vy and r.
_SPREADS = {"vy": (0.25, "m/s"), "r": (0.5, "rad/s"), "d": (0.25, "m"), "mass": (127.5, "kg")}
_SIGNS = np.array([1.0, -1.0])
_SHOWN_PLANS = 10


def run(quick: bool) -> Report:
    problem, count, scenarios = car.problem("paper"), *((200, 3) if quick else (10_000, 11))
    plans = np.random.default_rng(0).uniform(-0.5, 0.5, (count, problem.steps, 1))
    sets, fronts = {}, {}
    with progress_bar("Efficient sets", len(_SPREADS) + len(_STATES)) as advance:
        for name, (spread, _) in _SPREADS.items():
            uncertainty = Box({name: (-spread, spread)}).sampled("grid", scenarios)
            sets[name] = efficiency(problem, uncertainty, _STATES["first"], plans)
            advance()
        for name, now in _STATES.items():
            drawn = efficiency(problem, car.uncertainty(), now, plans)
            search = Evolution(evaluations=count)
            fronts[name] = drawn, efficient_set(problem, car.uncertainty(), now, search=search)
            advance()

    effects = {name: _effect(found) for name, found in sets.items()}
    ratios = {}
    for name, (drawn, evolved) in fronts.items():
        corners = _SIGNS * np.vstack([drawn.front.worst_case[drawn.set_based], evolved.worst_case])
        limit = _SIGNS * (corners.max(axis=0) + 0.1 * np.ptp(corners, axis=0))
        ratios[name] = hypervolume(drawn.front, limit) / hypervolume(evolved, limit)
    kept = {name: found.front.to_frame()[found.set_based] for name, found in sets.items()}
    searched = {}
    for name, (drawn, evolved) in fronts.items():
        searched[name, "random"] = drawn.front.to_frame()[drawn.set_based]
        searched[name, "evolution"] = evolved.to_frame()
    tables = {
        "effects": pd.DataFrame([{"uncertain": name} | one for name, one in effects.items()]),
        "efficient-sets": pd.concat(kept, names=["uncertain"]).reset_index(),
        "fronts": pd.concat(searched, names=["state", "generator"]).reset_index(),
    }
    figures = {"outcome-sets": _plot_sets(sets), "fronts": _plot_fronts(fronts)}
    return Report(effects | {"hypervolume_of_random_over_evolution": ratios}, tables, figures)


def _effect(found: Any) -> dict[str, Any]:
    """How many plans are efficient in each sense, and the median loss in their worst case."""
    kept, nominal = found.set_based, found.by_scenario[:, 0]
    expected = found.front.outcomes[kept, 0]
    loss = np.median(np.abs(found.front.worst_case[kept] - expected), axis=0)
    return {
        "efficient": int(kept.sum()),
        "of_them_nominally_dominated": int((kept & ~nominal).sum()),
        "of_them_with_a_dominated_worst_case": int((kept & ~found.by_worst_case).sum()),
        "nominally_efficient": int(nominal.sum()),
        "highly_robust": int(found.highly_robust.sum()),
        "safety_loss": float(loss[0]),
        "progress_loss": float(loss[1]),
    }


def _draw_sets(axis: Axes, outcomes: np.ndarray, colours: Any) -> None:
    """Each plan's outcomes as a line, with a dot for the nominal one."""
    for points, colour in zip(outcomes, colours, strict=True):
        axis.plot(*points[np.argsort(points[:, 1])].T, color=colour, linewidth=1.2)
        axis.plot(*points[0], "o", color=colour, markersize=3)


def _in_order(outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`outcomes` from the safest plan on, and a colour for each."""
    order = np.argsort(outcomes[..., 0].max(axis=1))
    return outcomes[order], colormaps["turbo"](np.linspace(0.05, 0.95, len(order)))


def _plot_sets(sets: dict[str, Any]) -> Figure:
    title = "Outcome sets at the first state: a colour for each plan, a dot for its nominal outcome"
    figure, axes = panels(len(sets), 3, title, height=3.2)
    for (some, efficient, cones), (name, found) in zip(
        axes.reshape(-1, 3), sets.items(), strict=True
    ):
        shown = found.front.outcomes[:_SHOWN_PLANS]
        _draw_sets(some, *_in_order(shown))
        outcomes, colours = _in_order(found.front.outcomes[found.set_based])
        _draw_sets(efficient, outcomes, colours)
        gained = found.front.outcomes[found.set_based & ~found.by_scenario[:, 0], 0]
        if len(gained):
            efficient.plot(*gained.T, "ko", fillstyle="none", label="dominated if nominal")
            efficient.legend(loc="lower right")
        best = _SIGNS * (_SIGNS * outcomes).min(axis=(0, 1))
        for points, colour in zip(outcomes, colours, strict=True):
            draw_cone(cones, _SIGNS * maximal_points(_SIGNS * points), best, colour)
        what = "{} ± {:g} {}".format(name, *_SPREADS[name])
        some.set(title=f"{what}: {len(shown)} random plans", **CAR_LABELS)
        efficient.set(title=f"{what}: the {len(outcomes)} efficient plans", **CAR_LABELS)
        cones.set(title=f"{what}: their cones", **CAR_LABELS)
    return figure


def _plot_fronts(fronts: dict[str, Any]) -> Figure:
    title = "Efficient plans with d ± 0.25 m: outcome sets (lines) and worst cases (marks)"
    figure, axes = panels(1, len(fronts), title, height=4.4)
    for axis, (name, (drawn, evolved)) in zip(axes, fronts.items(), strict=True):
        for front, kept, colour, label in (
            (drawn.front, drawn.set_based, "C0", f"best of {len(drawn.front):,} random plans"),
            (evolved, slice(None), "C1", "evolution, with as many"),
        ):
            for points in front.outcomes[kept]:
                axis.plot(*points[np.argsort(points[:, 1])].T, color=colour, lw=0.8, alpha=0.5)
            axis.plot(*front.worst_case[kept].T, "s", color=colour, markersize=4, label=label)
        state = "vy {vy:.2f} m/s, r {r:.2f} rad/s, d {d:.2f} m".format(**_STATES[name])
        axis.set(title=state, **CAR_LABELS)
        axis.legend(loc="lower right")
    return figure
