"""Which of some plans are efficient, in each sense that uncertainty gives the word."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem
from ocp.checks import Array
from ocp.model import Now

from ..fronts import Front, Mask, contenders, minimised, read_decisions, score, set_efficient
from ..minmax import read_situation
from ..uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Efficiency:
    """The result of `efficiency`. Each mask has an entry for each plan.

    Attributes
    ----------
    front
        All the plans, with their outcomes.
    set_based
        No other plan's outcome set dominates this one's. Libraries keep such plans.
    by_worst_case
        No other plan's objective-wise worst case dominates this one's.
    by_scenario
        (plan, scenario): Pareto optimal in that scenario alone. The first is the nominal one.
    """

    front: Front
    set_based: Mask
    by_worst_case: Mask
    by_scenario: Mask

    @property
    def highly_robust(self) -> Mask:
        """Pareto optimal in every scenario."""
        return np.asarray(self.by_scenario.all(axis=1))


def efficiency(
    problem: Problem,
    uncertainty: Uncertainty | None,
    now: Now,
    plans: ArrayLike,
    *,
    durations: ArrayLike | None = None,
    time: float = 0.0,
) -> Efficiency:
    """Compare `plans` with each other. The arguments are those of `robust.evaluate`.

    In every sense, only plans that meet the constraints in all scenarios compete, or else those
    that violate least. A plan that is efficient here may still lose to one that was not given.
    """
    situation = read_situation(problem, uncertainty, now, time)
    front = score(situation, read_decisions(situation, plans, durations))
    outcomes, competing = minimised(front), contenders(front)
    return Efficiency(
        front,
        set_efficient(front),
        _pareto(outcomes.max(axis=1), competing),
        np.column_stack([_pareto(points, competing) for points in outcomes.swapaxes(0, 1)]),
    )


def _pareto(points: Array, competing: Mask) -> Mask:
    import moocore  # type: ignore[import-untyped, unused-ignore]

    optimal = competing.copy()
    if competing.any():
        optimal[competing] = moocore.is_nondominated(points[competing], keep_weakly=True)
    return optimal
