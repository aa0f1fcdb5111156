"""The archiver's convergence on Witting's problem, and how its Pareto set depends on alpha."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from explicit import Evolution, RandomSearch
from explicit.analysis import archiver_convergence
from robust.analysis import efficiency

from .. import academic
from .drawing import DECISION_LABELS, OBJECTIVE_LABELS, panels
from .report import Report, progress_bar

_SEARCHES = {"random": RandomSearch(), "evolution": Evolution()}
_SHOWN_ALPHAS = (0.1, 0.5, 0.9, 1.5)


def run(quick: bool) -> Report:
    runs, budgets = (3, (100, 2_000)) if quick else (30, (500, 1_000, 10_000, 100_000))
    problem, uncertainty = academic.witting_problem(), academic.witting_uncertainty()
    known = academic.witting_efficient_set(500 if quick else 10_000)
    with progress_bar("Archiver runs", runs * len(_SEARCHES)) as advance:
        results = {
            name: archiver_convergence(
                problem,
                uncertainty,
                None,
                known,
                search=search,
                evaluations=budgets,
                runs=runs,
                on_progress=advance,
            )
            for name, search in _SEARCHES.items()
        }
    every = pd.concat({name: one.to_frame() for name, one in results.items()}, names=["generator"])
    medians = every.groupby(["generator", "evaluations"], sort=False).median()
    findings = {"evaluations": list(budgets)} | {
        f"median_delta2_{space}": {name: medians[space][name].tolist() for name in results}
        for space in ("decision", "objective")
    }
    invariance = _invariance(quick)
    tables = {"runs": every.reset_index(), "medians": medians.reset_index()}
    figures = {
        "convergence": _plot_convergence(results),
        "archives": _plot_archives(results, known),
    }
    return Report(
        findings | invariance.findings, tables | invariance.tables, figures | invariance.figures
    )


def _invariance(quick: bool) -> Report:
    """Which plans of a lattice are Pareto optimal for each alpha, and which for all of them."""
    # A lattice along u1 - u2 and u1 + u2. On one along u1 and u2, plans beside the Pareto set
    # would pass for optimal, only because the plan that beats them is not on the lattice.
    along, across = np.meshgrid(np.arange(-400, 401, 4 if quick else 1) / 100, np.arange(-8, 9) / 4)
    plans = np.column_stack([(across + along).ravel(), (across - along).ravel()]) / 2
    plans = plans[np.abs(plans).max(axis=1) <= 2]
    problem = academic.witting_problem()
    uncertainty = academic.witting_uncertainty().sampled("grid", 15 if quick else 141)
    found = efficiency(problem, uncertainty, None, plans[:, None])

    alphas = (academic.WITTING_ALPHA + uncertainty.scenarios(problem)["alpha"]).round(9)
    alphas, scenarios = np.unique(alphas, return_index=True)
    optimal = found.by_scenario[:, scenarios]
    unchanged = np.logical_and.accumulate((optimal == optimal[:, :1]).all(axis=0))
    robust = plans[found.highly_robust]
    findings = {
        "pareto_set_unchanged_up_to_alpha": float(alphas[unchanged][-1]),
        "highly_robust_plans": len(robust),
        "highly_robust_equals_set_based": bool((found.highly_robust == found.set_based).all()),
        "highly_robust_least_difference": float(np.abs(robust[:, 0] - robust[:, 1]).min()),
        "highly_robust_largest_sum": float(np.abs(robust.sum(axis=1)).max()),
    }
    table = pd.DataFrame(
        {"alpha": alphas, "pareto_optimal_plans": optimal.sum(axis=0), "unchanged": unchanged}
    )
    outcomes = found.front.outcomes[:, scenarios]
    figure = _plot_invariance(plans, alphas, outcomes, optimal, found.highly_robust)
    return Report(findings, {"invariance": table}, {"invariance": figure})


def _plot_convergence(results: dict[str, Any]) -> Figure:
    runs = len(results["random"].entries)
    figure, axes = panels(1, 2, f"Distance to the efficient set: median and range of {runs} runs")
    for axis, space in zip(axes, ("decision", "objective"), strict=True):
        for name, result in results.items():
            least, median, most = np.quantile(getattr(result, space), [0, 0.5, 1], axis=0)
            axis.loglog(result.evaluations, median, "o-", label=name)
            axis.fill_between(result.evaluations, least, most, alpha=0.2)
        axis.set(xlabel="plans evaluated", ylabel=rf"$\Delta_2$ in {space} space")
        axis.legend(title="generator")
    return figure


def _plot_archives(results: dict[str, Any], known: np.ndarray) -> Figure:
    budgets = results["random"].evaluations
    figure, axes = panels(len(results), len(budgets), "The first run's archives")
    for row, (name, result) in zip(axes.reshape(len(results), -1), results.items(), strict=True):
        for axis, budget, archive in zip(row, budgets, result.archives, strict=True):
            axis.plot(*archive.plans[:, 0].T, ".", markersize=4, label="archive")
            # A gap in the data keeps the line from crossing the dent.
            parts = np.insert(known[:, 0], len(known) // 2, np.nan, axis=0)
            axis.plot(*parts.T, color="black", linewidth=0.8, label="efficient set")
            title = f"{name}, {budget:,} plans: {len(archive):,} kept"
            axis.set(title=title, xlim=(-2, 2), ylim=(-2, 2), **DECISION_LABELS)
    axes[0].legend()
    return figure


def _plot_invariance(
    plans: np.ndarray,
    alphas: np.ndarray,
    outcomes: np.ndarray,
    optimal: np.ndarray,
    highly_robust: np.ndarray,
) -> Figure:
    figure, (sets, fronts) = panels(1, 2, "The Pareto set and front for each alpha", height=4.4)
    line = np.flatnonzero(optimal.any(axis=1))
    along = plans[line, 0] - plans[line, 1]
    plan, alpha = np.nonzero(optimal[line])
    for chosen, colour, label in (
        (highly_robust[line][plan], "C0", "for every alpha: highly robust"),
        (~highly_robust[line][plan], "C1", "for this alpha, not for all"),
    ):
        sets.plot(along[plan[chosen]], alphas[alpha[chosen]], "s", ms=1.5, c=colour, label=label)
    sets.set(xlabel="$u_1 - u_2$", ylabel=r"$\alpha$", ylim=(0.05, 1.95))
    sets.legend(title="Pareto optimal", markerscale=5, loc="upper center", fontsize=9)
    for index, value in enumerate(_SHOWN_ALPHAS):
        at = np.abs(alphas - value).argmin()
        points, kept = outcomes[line, at], optimal[line, at]
        fronts.plot(*points[kept].T, ".", ms=2, c=f"C{index + 2}", label=rf"$\alpha$ = {value}")
        if not kept.all():
            fronts.plot(*points[~kept].T, ".", ms=2, c="0.7", label="dominated")
    fronts.set(**OBJECTIVE_LABELS)
    fronts.legend(markerscale=5)
    return figure
