"""What a plan leads to in every scenario, as numbers, whoever found it."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Conditions, Limit, Model, positive_part, stack
from .horizon import Horizon, Integration, Layout, Path

FEASIBILITY_TOLERANCE = 1e-6


class Duals(NamedTuple):
    """The multipliers at an optimum. They fit only the program that they came from."""

    program: object
    values: list[Array]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A decision with its consequences. Arrays after `decision` start with the scenario."""

    model: Model
    decision: Array
    variables: Array
    """(scenario, node, states then algebraics)"""
    costs: Array
    penalties: Array
    excess: Array
    """(scenario, row), for the hard `rows`, in each limit's own unit."""
    rows: list[tuple[Limit, int]]
    violation: float
    """The sum over the rows of the largest scaled excess of any scenario."""
    branches: Array | None = None
    """With recourse, each scenario's own plan: (scenario, step, control)."""
    duals: Duals | None = None

    @property
    def plan(self) -> Array:
        return self.decision[: self.model.plan_size].reshape(self.model.plan_shape)

    @property
    def duration(self) -> float:
        return float(self.decision[-1]) if self.model.free_time else self.model.duration

    @property
    def outcomes(self) -> Array:
        """What is minimised in each scenario: every objective bears the soft penalties."""
        return self.costs + self.penalties[:, None]

    @cached_property
    def finite(self) -> bool:
        return bool(
            np.isfinite(self.violation)
            and np.isfinite(self.outcomes).all()
            and np.isfinite(self.variables).all()
        )

    @property
    def feasible(self) -> bool:
        if not self.finite:
            return False
        return self.violation <= FEASIBILITY_TOLERANCE or bool(
            (self.excess <= [FEASIBILITY_TOLERANCE * limit.scale for limit, _ in self.rows]).all()
        )

    @property
    def shortfall(self) -> float:
        """The violation as plans are ranked by it: 0 if feasible, infinite if not finite."""
        return 0.0 if self.feasible else self.violation if self.finite else np.inf


class Readout:
    """Expressions for the parts of a `Trajectory`, and the way back from their values."""

    def __init__(self, horizon: Horizon, decision: ca.SX, paths: list[Path]) -> None:
        self._model, self._scenarios = horizon.model, len(paths)
        hard = [[row for row in path.rows if row.limit.penalty is None] for path in paths]
        self._rows = [(row.limit, row.node) for row in hard[0]]
        excess = [stack(row.excess() for row in rows) for rows in hard]
        largest = reduce(lambda a, b: a + positive_part(b - a), excess)
        self.violation = ca.sum1(largest / ca.DM([limit.scale for limit, _ in self._rows]))
        self.costs = ca.horzcat(*(path.costs for path in paths))
        self.penalties = stack(
            sum(
                horizon.price(row.limit, decision) * row.excess()
                for row in path.rows
                if row.limit.penalty is not None
            )
            for path in paths
        )
        variables = stack(
            ca.vertcat(point.state, point.algebraic) for path in paths for point in path.points
        )
        parts = [decision, variables, self.costs, self.penalties, stack(excess), self.violation]
        if horizon.shared is not None:
            parts.append(stack(path.plan for path in paths))
        self.outputs = [ca.densify(ca.vec(part)) for part in parts]

    def read(self, values: list[Array]) -> Trajectory:
        """The trajectory that the values of `outputs` describe."""
        decision, variables, costs, penalties, excess, violation, *branches = values
        model, scenarios = self._model, self._scenarios
        return Trajectory(
            model,
            decision,
            variables.reshape(
                scenarios, model.steps + 1, model.states.size + model.algebraics.size
            ),
            costs.reshape(scenarios, -1),
            penalties,
            excess.reshape(scenarios, len(self._rows)),
            self._rows,
            float(violation[0]),
            branches[0].reshape(scenarios, *model.plan_shape) if branches else None,
        )


class Rollout:
    """Evaluates given plans with the model's integrator."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self.layout = layout
        horizon = Horizon(model, layout)
        decision = ca.SX.sym("decision", model.decision_size)
        self._readout = Readout(horizon, decision, horizon.unroll(decision, Integration(model)))
        inputs = [decision, horizon.conditions, horizon.offsets]
        self._evaluate = Buffered(
            ca.Function("rollout", inputs, self._readout.outputs, {"cse": True})
        )
        _, _, costs, penalties, _, violation = self._readout.outputs
        self.score = ca.Function("score", inputs, [costs, penalties, violation])
        """(decision, conditions, offsets) -> (costs, penalties, violation)"""

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "Rollout":
        return model.built_once((cls, layout), lambda: cls(model, layout))

    def __call__(self, decision: Array, conditions: Conditions, offsets: Array) -> Trajectory:
        values = self._evaluate(decision, conditions.packed(), self.layout.packed(offsets))
        return self._readout.read(values)
