"""The choices, beside the problem itself, that shape a minmax program."""

from dataclasses import dataclass

from ocp import checks
from ocp.checks import Array, Numbers
from ocp.model import Model

from .distances import Capped, Distance, Epigraph, read_distance
from .preference import read_preference


@dataclass(frozen=True)
class Formulation:
    """The goal, and how many inputs the scenarios share; None for all."""

    goal: Epigraph = Epigraph()
    shared: int | None = None

    @classmethod
    def read(
        cls, model: Model, distance: Distance, risk: str, robust_horizon: int | None
    ) -> "Formulation":
        shared = None
        if (
            robust_horizon is not None
            and checks.integer("robust_horizon", robust_horizon) < model.steps
        ):
            shared = robust_horizon + model.linear_inputs
            if any(not model.held[shared:, column].all() for column in model.levels):
                raise ValueError(
                    "Each scenario cannot have levels of its own: drop robust_horizon, or end the "
                    "moves= of the controls with levels within it."
                )
        return cls(read_distance(model, distance, risk, shared is not None), shared)

    @property
    def has_one_worst_case(self) -> bool:
        """Whether one plan faces every offset and is judged by the worst."""
        return self.shared is None and not self.takes_a_mean

    @property
    def takes_a_mean(self) -> bool:
        return self.goal.expectation or hasattr(self.goal, "power")

    def preference(self, model: Model, preference: Numbers | None) -> Array:
        """The user's `preference`, less the objectives that only have a bound to keep."""
        weights = read_preference(model, preference)
        if isinstance(self.goal, Capped):
            weights[list(self.goal.capped)] = 0
            if not weights.any():
                raise ValueError(
                    "The preference must weigh an objective that has no epsilon bound."
                )
        return weights / weights.max()
