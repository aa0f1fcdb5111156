"""What a search needs to know of a problem. It can be sent to another machine."""

from dataclasses import dataclass
from functools import cached_property, partial

import casadi as ca
import numpy as np

from ocp import CompiledFunction
from ocp.checks import Array
from ocp.model import Model
from ocp.solver import Solver
from ocp.transcription import (
    Layout,
    Rollout,
    Situation,
    bounds_function,
    has_rate_bounds,
    typical_conditions,
)
from robust.minmax import Epigraph

# A repaired plan can miss a rate bound by a rounding error, which is no violation.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Functions of a decision and of the values that tell one node from another."""

    score: ca.Function
    """(decision, node) -> (outcomes, violation, penalties)"""
    bounds: ca.Function
    """node -> both bounds of the decision, both of the rates, and the last applied input"""
    polish: ca.Function | None
    """(decision, node, the settings of an `Aim`) -> the decision after IPOPT"""
    plan_shape: tuple[int, int]
    outcome_shape: tuple[int, int]
    scale: Array
    duration: float
    linear_inputs: bool
    rate_bounded: bool

    @classmethod
    def of(
        cls,
        model: Model,
        layout: Layout,
        node: ca.SX,
        conditions: ca.SX,
        offsets: ca.SX,
        polish: bool,
    ) -> "SearchSpace":
        """`conditions` and `offsets` are the packed forms, as expressions of `node`."""
        for limit in model.limits:
            if limit.equality and limit.penalty is None:
                raise ValueError(
                    f"The {limit.name} is an equality, which a stochastic search meets with "
                    "probability zero. Make it a band of two inequalities or soft=, or use "
                    "RobustMPC and efficient_set without search=."
                )
        decision = ca.SX.sym("decision", model.decision_size)
        costs, penalties, violation = Rollout.of(model, layout).score(decision, conditions, offsets)
        outcomes = costs + ca.kron(penalties, ca.DM.ones(len(model.objectives)))
        violation = ca.if_else(violation <= _ROUNDING, 0, violation)
        controls = model.controls.size
        previous, known = ca.vertsplit(conditions[-2 * controls - 2 : -2], controls)
        sides = bounds_function(model, layout)(conditions, offsets)[:4]
        return cls(
            ca.Function("score", [decision, node], [outcomes, violation, penalties]),
            ca.Function("bounds", [node], [*sides, ca.if_else(known, previous, np.nan)]),
            _polisher(model, layout, ca.Function("data", [node], [ca.vertcat(conditions, offsets)]))
            if polish
            else None,
            model.plan_shape,
            (layout.scenarios, len(model.objectives)),
            np.append(
                np.tile(model.controls.scale, model.plan_rows), [model.duration] * model.free_time
            ),
            model.duration,
            model.linear_inputs,
            has_rate_bounds(model),
        )

    @property
    def genes(self) -> int:
        return len(self.scale)

    @cached_property
    def evaluate(self) -> CompiledFunction:
        """`score`, compiled where it is first called."""
        return CompiledFunction(self.score)

    @cached_property
    def limits(self) -> CompiledFunction:
        return CompiledFunction(self.bounds, backend="interpreter")


def _polisher(model: Model, layout: Layout, data: ca.Function) -> ca.Function:
    options = {"max_iter": 100, "mu_init": 1e-4, "bound_relax_factor": 0.0}
    offsets = np.zeros((layout.scenarios, model.givens.size))
    like = Situation(model, typical_conditions(model), offsets, layout)
    solve = partial(Solver(Epigraph(), options).symbolic, like)
    decision, node = ca.MX.sym("decision", model.decision_size), ca.MX.sym("node", data.nnz_in())
    settings = ca.MX.sym("settings", Epigraph().settings(len(model.objectives)))
    return ca.Function(
        "polish", [decision, node, settings], [solve(decision, data(node), settings)]
    )
