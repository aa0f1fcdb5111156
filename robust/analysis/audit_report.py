"""The result of an audit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ocp.checks import Array
from ocp.model import Limit, Model
from ocp.transcription import FEASIBILITY_TOLERANCE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_STATISTICS = ("min", "mean", "std", "max")


@dataclass(frozen=True, eq=False)
class Sampled:
    """Minimised costs, and each limit's largest scaled margin. The first row has no offset."""

    limits: list[Limit]
    costs: Array
    margins: Array


class Performance:
    """How one plan or controller fared over the draws.

    Attributes
    ----------
    violation_rate
        The share of draws that break a hard limit by more than the solver's tolerance, or in which
        the model gives NaN.
    violation_rates
        The same for each limit, by name.
    outcomes
        The objectives, (draw, objective), with the user's signs.
    spread
        Each objective's `min`, `mean`, `std` and `max`, by name.
    """

    def __init__(self, model: Model, sampled: Sampled) -> None:
        broken = ~(sampled.margins[1:] <= FEASIBILITY_TOLERANCE)
        self.outcomes = model.signs * sampled.costs[1:]
        self.violation_rate = float(
            (broken.any(axis=1) | np.isnan(self.outcomes).any(axis=1)).mean()
        )
        names = (limit.name for limit in sampled.limits)
        self.violation_rates = dict(zip(names, broken.mean(axis=0).tolist(), strict=True))
        self.spread = {
            name: {key: float(getattr(column, key)()) for key in _STATISTICS}
            for name, column in zip(model.objective_names, self.outcomes.T, strict=True)
        }


class Audit(Performance):
    """The subject's `Performance`, beside that of its nominal twin.

    Attributes
    ----------
    nominal
        The twin's `Performance` over the same draws.
    price
        The price of robustness by objective: how much worse the subject is than the twin when
        nothing is off.
    offsets
        The draws, by name.
    """

    def __init__(
        self, model: Model, offsets: dict[str, Array], subject: Sampled, nominal: Sampled
    ) -> None:
        super().__init__(model, subject)
        self.nominal, self.offsets = Performance(model, nominal), offsets
        worse_by = (subject.costs[0] - nominal.costs[0]).tolist()
        self.price = dict(zip(model.objective_names, worse_by, strict=True))

    def __repr__(self) -> str:
        rates = f"violations {self.violation_rate:.1%}, nominal {self.nominal.violation_rate:.1%}"
        return f"Audit({len(self.outcomes)} draws, {rates}, price={self.price})"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each objective: the subject's spread, the twin's, and the price."""
        import pandas as pd

        own, twin = (pd.DataFrame(one.spread).T for one in (self, self.nominal))
        return own.join(twin.add_prefix("nominal_")).assign(price=self.price.values())

    def plot(self) -> "Figure":
        """A Matplotlib figure: each objective's histogram, and the violation rates."""
        import matplotlib.pyplot as plt

        pair = {"audited": self, "nominal": self.nominal}
        panels = len(self.spread) + 1
        figure, axes = plt.subplots(1, panels, figsize=(4 * panels, 3.6), layout="constrained")
        for index, name in enumerate(self.spread):
            columns = [one.outcomes[:, index] for one in pair.values()]
            columns = [column[np.isfinite(column)] for column in columns]
            edges = np.histogram_bin_edges(np.concatenate(columns), 40)
            for label, column in zip(pair, columns, strict=True):
                axes[index].hist(column, edges, alpha=0.6, label=label)
            axes[index].set_xlabel(name, parse_math=False)
            axes[index].set(ylabel="draws", title=f"price {self.price[name]:+.3g}")
        axes[0].legend()
        names = ["any", *self.violation_rates]
        for shift, (label, one) in zip((-0.2, 0.2), pair.items(), strict=True):
            rates = 100 * np.array([one.violation_rate, *one.violation_rates.values()])
            bars = axes[-1].barh(np.arange(len(names)) + shift, rates, 0.4, alpha=0.6, label=label)
            axes[-1].bar_label(bars, fmt="%.3g", padding=2)
        axes[-1].set_yticks(range(len(names)), names, parse_math=False)
        axes[-1].set(xlabel="draws with a violation (%)", xlim=(0, 115))
        axes[-1].invert_yaxis()
        return figure
