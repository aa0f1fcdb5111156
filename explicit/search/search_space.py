"""What a search needs to know of a problem. It can be sent to another machine."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp import CompiledFunction
from ocp.checks import Array
from ocp.model import Model
from ocp.transcription import (
    FEASIBILITY_TOLERANCE,
    Layout,
    PlanRules,
    Rollout,
    Scales,
    bounds_function,
)

# A repaired plan can miss a rate bound by a rounding error, which is no violation.
_ROUNDING = 1e-12
# A solver meets a limit only so well. What is stored as feasible must pass any later judge.
_SOLVED = FEASIBILITY_TOLERANCE / 4
# A search only ranks violations, so it bears far worse scales than a solver does.
_FAR_OFF = 1e3


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Functions of a decision and of the values that tell one node from another."""

    score: ca.Function
    """(decision, node) -> (outcomes, violation, penalties, the violation in declared scales)"""
    bounds: ca.Function
    """node -> both bounds of the decision, both of the rates, and the last applied input"""
    rules: PlanRules
    outcome_shape: tuple[int, int]
    scale: Array

    @classmethod
    def of(
        cls,
        model: Model,
        layout: Layout,
        node: ca.SX,
        conditions: ca.SX,
        offsets: ca.SX,
        scales: Scales,
        polish: bool,
    ) -> "SearchSpace":
        """`conditions` and `offsets` are the packed forms, as expressions of `node`."""
        for limit in model.limits:
            if limit.equality and limit.penalty is None and not polish:
                raise ValueError(
                    f"The {limit.name} is an equality, which a stochastic search meets with "
                    "probability zero. Search with polish=True, make it a band of two inequalities "
                    "or soft=, or use RobustMPC and efficient_set without search=."
                )
        decision = ca.SX.sym("decision", model.decision_size)
        measured, scales = scales, search_scales(model, scales)
        score = Rollout.of(model, layout).score(scales.limits, measured.limits)
        costs, penalties, declared, violation, judged = score(decision, conditions, offsets)
        outcomes = costs + ca.kron(penalties, ca.DM.ones(len(model.objectives)))
        violation = ca.if_else(violation <= _ROUNDING, 0, violation)
        if polish:
            violation = ca.if_else(declared + judged <= _SOLVED, 0, violation)
        controls = model.controls.size
        previous, known = ca.vertsplit(conditions[-2 * controls - 2 : -2], controls)
        sides = bounds_function(model, layout)(conditions, offsets)[:4]
        return cls(
            ca.Function("score", [decision, node], [outcomes, violation, penalties, declared]),
            ca.Function("bounds", [node], [*sides, ca.if_else(known, previous, np.nan)]),
            PlanRules.of(model),
            (layout.scenarios, len(model.objectives)),
            np.append(
                np.tile(scales.controls, model.plan_rows), [model.duration] * model.free_time
            ),
        )

    def __getstate__(self) -> dict[str, Any]:
        """Each machine compiles for itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def genes(self) -> int:
        return len(self.scale)

    @property
    def drawn_shape(self) -> tuple[int, int]:
        """That of a plan without the rows in which nothing may change."""
        return int(self.rules.move_of_row[-1]) + 1, self.rules.held.shape[1]

    @property
    def drawn_genes(self) -> int:
        return math.prod(self.drawn_shape) + self.rules.free_time

    def spread_out(self, drawn: Array) -> Array:
        """All genes, from the `drawn_genes` along the last axis."""
        if self.drawn_genes == self.genes:
            return drawn
        places = np.arange(self.drawn_genes)
        plan, duration = np.split(places, [math.prod(self.drawn_shape)])
        return drawn[
            ..., np.append(plan.reshape(self.drawn_shape)[self.rules.move_of_row], duration)
        ]

    @cached_property
    def evaluate(self) -> CompiledFunction:
        """`score`, compiled where it is first called."""
        return CompiledFunction(self.score)

    def limits_at(self, nodes: Array) -> list[Array]:
        """`bounds` at each of `nodes`, none of which may be crossed."""
        lower, upper, *others = self._bounds(nodes)
        if not (ordered := (lower <= upper).all(axis=1)).all():
            raise ValueError(
                f"A control's bounds are crossed at the node {nodes[ordered.argmin()]}."
            )
        return [lower, upper, *others]

    @cached_property
    def _bounds(self) -> CompiledFunction:
        return CompiledFunction(self.bounds, backend="interpreter")


def search_scales(model: Model, measured: Scales) -> Scales:
    """The measured scales of the controls. The others stay as declared, unless that is far off."""
    others = (
        np.where((own > _FAR_OFF * declared) | (declared > _FAR_OFF * own), own, declared)
        for own, declared in zip(measured[1:], Scales.declared(model)[1:], strict=True)
    )
    return Scales(measured.controls, *others)
