"""How near a search's archive comes to a known efficient set as it is given more plans."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem, checks
from ocp.checks import Array
from ocp.model import Now
from robust import Front, Uncertainty
from robust.analysis import delta_p
from robust.fronts import read_decisions, score
from robust.minmax import read_situation

from ..search import Evolution, Search

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Convergence:
    """The result of `archiver_convergence`.

    Attributes
    ----------
    decision, objective
        Δ2 to the known set, between the plans and between their worst cases, (run, budget).
        It is infinite for a run that found no feasible plan.
    entries
        The size of the archive, (run, budget).
    archives
        The first run's archive for each budget.
    """

    evaluations: tuple[int, ...]
    decision: Array
    objective: Array
    entries: np.ndarray
    archives: list[Front]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each run and budget."""
        import pandas as pd

        rows = [range(len(self.entries)), self.evaluations]
        return pd.DataFrame(
            {name: getattr(self, name).ravel() for name in ("decision", "objective", "entries")},
            pd.MultiIndex.from_product(rows, names=["run", "evaluations"]),
        )


def archiver_convergence(
    problem: Problem,
    uncertainty: Uncertainty | None,
    now: Now,
    efficient: ArrayLike,
    *,
    search: Search | None = None,
    evaluations: Sequence[int] = (500, 1_000, 10_000),
    runs: int = 30,
    size: int | None = None,
    durations: ArrayLike | None = None,
    time: float = 0.0,
    on_progress: Callable[[], None] | None = None,
) -> Convergence:
    """Run a search with several budgets and seeds, and measure each archive with `delta_p`.

    Parameters
    ----------
    efficient, durations
        Plans that cover the efficient set finely, as `robust.evaluate` takes them. Where the set
        is not known, those of a large `efficient_set` can stand for it.
    search
        `Evolution()`, the default, or `RandomSearch()`. The runs' seeds count up from its own.
    evaluations
        The budgets. Each gets a search of its own, since `Evolution` paces itself by its budget.
    size
        The most entries of an archive; None keeps every undominated plan.
    on_progress
        Called after each run.
    """
    search = Evolution() if search is None else search
    if not isinstance(search, Search):
        raise TypeError(f"search must be a search such as Evolution(), got {search!r}.")
    if np.ndim(evaluations) != 1 or not len(evaluations):
        raise ValueError(f"evaluations must list budgets, as in (500, 1000), got {evaluations!r}.")
    budgets = tuple(checks.integer("evaluations", count) for count in evaluations)
    searches = [replace(search, evaluations=count) for count in budgets]
    runs = checks.integer("runs", runs, most=100_000)
    situation = read_situation(problem, uncertainty, now, time)
    known = read_decisions(situation, efficient, durations)
    image = score(situation, known).worst_case
    if not np.isfinite(image).all():
        raise ValueError("The efficient plans must have finite outcomes.")

    distances = np.full((2, runs, len(budgets)), np.inf)
    entries, archives = np.zeros((runs, len(budgets)), dtype=int), []
    for run in range(runs):
        for column, budgeted in enumerate(searches):
            found = replace(budgeted, seed=search.seed + run).efficient_decisions(situation, size)
            front, entries[run, column] = score(situation, found), len(found)
            if front.feasible.any():
                distances[:, run, column] = delta_p(found, known), delta_p(front.worst_case, image)
            if run == 0:
                archives.append(front)
        if on_progress:
            on_progress()
    return Convergence(budgets, distances[0], distances[1], entries, archives)
