"""Several plans with their outcome sets."""

from typing import TYPE_CHECKING

import numpy as np

from ocp.checks import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Front:
    """Plans and what each leads to. Values have the sign that the user gave each objective.

    Attributes
    ----------
    objectives
        The objectives' names.
    plans
        (entry, step, control). Any variables and free initial states follow the controls.
    durations
        The length of each plan's horizon.
    outcomes
        (entry, scenario, objective)
    worst_case
        (entry, objective)
    penalties
        The price of violated soft constraints, (entry, scenario). Plans are compared with it
        charged to every objective, but `outcomes` leaves it out.
    violation
        How far each plan is from meeting the hard constraints in every scenario; 0 if it does.
    """

    def __init__(
        self,
        objectives: tuple[str, ...],
        signs: Array,
        plans: Array,
        durations: Array,
        costs: Array,
        penalties: Array,
        violation: Array,
    ) -> None:
        self.objectives, self.plans, self.durations = objectives, plans, durations
        self.outcomes, self.worst_case = signs * costs, signs * costs.max(axis=1)
        self.penalties, self.violation = penalties, violation
        self.signs = signs

    @property
    def feasible(self) -> np.ndarray:
        """Whether each plan meets the hard constraints in every scenario."""
        return self.violation == 0

    def __len__(self) -> int:
        return len(self.plans)

    def __repr__(self) -> str:
        counts = f"{len(self)} plans, {self.feasible.sum()} feasible"
        return f"Front({counts}, objectives={self.objectives})"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each entry, with each objective's worst case."""
        import pandas as pd

        return pd.DataFrame(self.worst_case, columns=list(self.objectives)).rename_axis("entry")

    def plot(self) -> "Figure":
        """A Matplotlib figure of the outcome sets, with a panel for each pair of objectives."""
        from .front_plot import plot_front

        return plot_front(self.objectives, self.signs, self.outcomes, self.worst_case)
