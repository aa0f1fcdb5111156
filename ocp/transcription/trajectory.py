"""What a plan leads to in every scenario, as numbers, whoever found it."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Conditions, Limit, Model, positive_part
from .horizon import Horizon, Integration, Layout, Path, quickest_to_build
from .program import Symbolic
from .scales import Scales

FEASIBILITY_TOLERANCE = 1e-6


class Rows(NamedTuple):
    """The hard limits of a horizon, one row for each node at which one holds."""

    limits: list[Limit]
    nodes: list[int]
    places: np.ndarray
    """Where each row's limit is among the model's `all_limits`."""


class Duals(NamedTuple):
    """The multipliers at an optimum. They fit only the program that they came from."""

    program: object
    values: list[Array]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A decision with its consequences. Arrays after `decision` begin with the scenario."""

    model: Model
    conditions: Conditions
    offsets: Array
    scales: Scales
    decision: Array
    variables: Array
    """(scenario, node, states then algebraics)"""
    costs: Array
    penalties: Array
    margins: Array
    """(scenario, row, side): by how much the hard `rows` are exceeded, in their own units."""
    rows: Rows
    branches: Array | None = None
    """With recourse, each scenario's own plan: (scenario, step, control)."""
    duals: Duals | None = None
    rival_costs: Array | None = None
    """The largest size of each cost among the plans that this one is chosen from."""
    levels: str = ""
    """How a solver came to the levels: "exact", "rounded" or "best found"."""

    @property
    def plan(self) -> Array:
        return self.decision[: self.model.plan_size].reshape(self.model.plan_shape)

    @property
    def duration(self) -> float:
        return float(self.decision[-1]) if self.model.free_time else self.model.duration

    @cached_property
    def outcomes(self) -> Array:
        """What is minimised in each scenario: every objective bears the soft penalties."""
        return self.costs + self.penalties[:, None]

    @cached_property
    def excess(self) -> Array:
        """(scenario, row): how far each limit is exceeded, as a share of its scale."""
        return self.margins.max(axis=2, initial=0) / self.scales.limits[self.rows.places]

    @cached_property
    def violation(self) -> float:
        """The sum over the rows of the largest `excess` of any scenario."""
        return float(self.excess.max(axis=0).sum())

    @cached_property
    def finite(self) -> bool:
        return bool(
            np.isfinite(self.violation)
            and np.isfinite(self.outcomes).all()
            and np.isfinite(self.variables).all()
        )

    @cached_property
    def feasible(self) -> bool:
        return self.finite and bool(self.excess.max(initial=0) <= FEASIBILITY_TOLERANCE)

    @property
    def shortfall(self) -> float:
        """The violation as plans are ranked by it: 0 if feasible, infinite if not finite."""
        return 0.0 if self.feasible else self.violation if self.finite else np.inf

    @property
    def reported_shortfall(self) -> float:
        """The same in the declared scales, which the user knows, in place of measured ones."""
        if self.feasible or not self.finite:
            return self.shortfall
        declared = [limit.scale for limit in self.rows.limits]
        return float((self.margins.max(axis=(0, 2), initial=0) / declared).sum())


class Readout:
    """Expressions for the parts of a `Trajectory`, and the way back from their values."""

    def __init__(self, horizon: Horizon, decision: Symbolic, paths: list[Path]) -> None:
        self._model, self._scenarios, none = horizon.model, len(paths), horizon.kind(0, 1)
        hard = [[one for one in path.stretches if one.limit.penalty is None] for path in paths]
        limits = [one.limit for one in hard[0] for _ in one.nodes]
        place = {limit: at for at, limit in enumerate(horizon.model.all_limits)}
        places = np.array([place[limit] for limit in limits], dtype=int)
        self.rows = Rows(limits, [node for one in hard[0] for node in one.nodes], places)
        self.margins = ca.vertcat(none, *(ca.vec(one.margins()) for own in hard for one in own))
        self.costs = ca.horzcat(*(path.costs for path in paths))
        penalties = (
            sum(
                horizon.price(one.limit, decision) * horizon.total(one, one.excess())
                for one in path.stretches
                if one.limit.penalty is not None
            )
            for path in paths
        )
        self.penalties = ca.vertcat(none, *penalties)
        variables = ca.horzcat(*(ca.vertcat(*path.points[:2]) for path in paths))
        parts = [decision, variables, self.costs, self.penalties, self.margins]
        if horizon.shared is not None:
            parts.append(ca.vertcat(*(path.plan for path in paths)))
        self.outputs = [ca.densify(ca.vec(part)) for part in parts]

    def read(
        self, values: list[Array], conditions: Conditions, offsets: Array, scales: Scales
    ) -> Trajectory:
        """The trajectory that the values of `outputs` describe."""
        decision, variables, costs, penalties, margins, *branches = values
        model, scenarios = self._model, self._scenarios
        return Trajectory(
            model,
            conditions,
            offsets,
            scales,
            decision,
            variables.reshape(
                scenarios, model.steps + 1, model.states.size + model.algebraics.size
            ),
            costs.reshape(scenarios, -1),
            penalties,
            margins.reshape(scenarios, len(self.rows.nodes), 2),
            self.rows,
            branches[0].reshape(scenarios, *model.plan_shape) if branches else None,
        )


class Rollout:
    """Evaluates given plans with the model's integrator."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self.layout = layout
        horizon = Horizon(model, layout, kind=quickest_to_build(model))
        decision = horizon.kind.sym("decision", model.decision_size)
        self._readout = Readout(horizon, decision, horizon.unroll(decision, Integration(model)))
        self._inputs = inputs = [decision, horizon.conditions, horizon.offsets]
        self._evaluate = Buffered(
            ca.Function("rollout", inputs, self._readout.outputs, {"cse": True})
        )

    def score(self, *limit_scales: Array) -> ca.Function:
        """(decision, conditions, offsets) -> costs, penalties, and the violations.

        The first is in the declared scales, and one follows for each of `limit_scales`.
        """
        _, _, costs, penalties, margins = self._readout.outputs
        rows = self._readout.rows
        excess = ca.sum1(ca.reshape(positive_part(margins), 2, -1))
        by_scenario = ca.horzsplit(ca.reshape(excess, len(rows.limits), self.layout.scenarios))
        largest = reduce(lambda a, b: a + positive_part(b - a), by_scenario)
        units = [
            [limit.scale for limit in rows.limits],
            *(one[rows.places] for one in limit_scales),
        ]
        violations = (ca.densify(ca.sum1(largest / ca.DM(one))) for one in units)
        score = ca.Function("score", self._inputs, [costs, penalties, *violations])
        return score if score.is_a("SXFunction") else score.expand()  # for the compiler

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "Rollout":
        return model.built_once((cls, layout), lambda: cls(model, layout))

    def __call__(
        self, decision: Array, conditions: Conditions, offsets: Array, scales: Scales
    ) -> Trajectory:
        values = self._evaluate(decision, conditions.packed(), self.layout.packed(offsets))
        return self._readout.read(values, conditions, offsets, scales)
