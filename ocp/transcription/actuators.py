"""The bounds and rate bounds of the controls at run time, and plans that respect them."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Conditions, Group, Model
from .horizon import Horizon, Layout, quickest_to_build
from .plan_rules import PlanRules, Room

# A bound that is more scales than this away says nothing about where to look for a plan.
OUT_OF_REACH = 1e3


@dataclass(frozen=True, eq=False)
class Actuators:
    """What the controls can do under given conditions."""

    model: Model
    rules: PlanRules
    room: Room
    scale: Array
    """Of each number of the decision."""

    @classmethod
    def of(cls, model: Model, conditions: Conditions, offsets: Array, scale: Array) -> "Actuators":
        """Evaluate every bound, and refuse those that the nominal parameters have crossed."""
        layout = Layout.of(offsets)
        bounds = bounds_evaluator(model, layout)
        lower, upper, *others = bounds(conditions.packed(), layout.packed(offsets))
        _require_ordered(model.controls, lower[: model.plan_size], upper[: model.plan_size])
        for index, group in enumerate((model.rates, model.states, model.algebraics)):
            _require_ordered(group, others[2 * index], others[2 * index + 1])
        slowest, fastest = (side.reshape(model.steps + 1, -1) for side in others[:2])
        scale = np.append(np.tile(scale, model.plan_rows), [model.duration] * model.free_time)
        room = Room(lower, upper, slowest, fastest, conditions.previous, conditions.elapsed)
        return cls(model, PlanRules.of(model), room, scale)

    @property
    def lower(self) -> Array:
        return self.room.lower

    @property
    def upper(self) -> Array:
        return self.room.upper

    def at_rest(self) -> Array:
        """The decision nearest to zero, or for a variable to its guess."""
        return np.clip(self.rules.rest, self.lower, self.upper)

    def span(self, reach: float) -> tuple[Array, Array]:
        """The bounds, with `reach` scales from rest in place of those that are out of reach."""
        rest, far = self.at_rest(), OUT_OF_REACH * self.scale
        return (
            np.where(rest - self.lower <= far, self.lower, rest - reach * self.scale),
            np.where(self.upper - rest <= far, self.upper, rest + reach * self.scale),
        )

    def idle(self) -> Array:
        """The default guess: zero where that is inside the bounds, else a point that is."""
        lower, upper = self.span(0.2)
        # Off centre, towards zero: the middle of a range is often a point of symmetry, where the
        # program is singular.
        share = np.where(lower >= 0, 0.3, 0.7)
        inside = (1 - share) * lower + share * upper
        is_open = np.append(
            np.tile(np.isnan(self.model.guesses), self.model.plan_rows),
            np.zeros(int(self.model.free_time), dtype=bool),
        )
        return np.where(is_open & ((self.lower >= 0) | (self.upper <= 0)), inside, self.at_rest())

    def admit(self, decision: Array, *, relaxed: bool = False) -> Array:
        """The nearest decision that the actuators can follow; off its levels if `relaxed`."""
        return self.rules.admit(decision, self.room, relaxed=relaxed)


def require_reachable_levels(model: Model, period: float) -> None:
    """Refuse a loop so fast that its plans would put off for ever a switch that they rely on."""
    longest = model.duration / model.steps * model.rate_stretches.max() * (1 + 1e-9)
    for column, levels in model.levels.items():
        sides = (side[column] for side in (model.rates.lower, model.rates.upper))
        rates = [abs(float(side)) for side in sides if side.is_constant() and not side.is_zero()]
        for needed in np.outer(np.diff(levels), np.reciprocal(rates)).ravel():
            if period * (1 + 1e-9) < needed <= longest:
                raise ValueError(
                    f"Within its rate bounds {model.controls.labels[column]!r} takes {needed:g} to "
                    f"switch between two levels, but the loop decides anew every {period:g}, so it "
                    "never would. Lengthen the first step or the period, or drop the rate bounds."
                )


def bounds_evaluator(model: Model, layout: Layout) -> Buffered:
    return model.built_once(("bounds", layout), lambda: Buffered(bounds_function(model, layout)))


def bounds_function(model: Model, layout: Layout) -> ca.Function:
    """(conditions, offsets) -> both bounds of the decision, rates, states and algebraics."""
    horizon = Horizon(model, layout, kind=quickest_to_build(model))
    groups = (model.rates, model.states, model.algebraics)
    sides = [side for group in groups for side in (group.lower, group.upper)]
    at_node = ca.Function("bounds", [model.point.parameter], sides)
    nodes = at_node.map(model.steps + 1)(horizon.parameters(0))
    if model.held.any():
        # The rate of a linear input looks one row ahead.
        steps = model.held[model.linear_inputs :]
        is_held = ca.DM(np.vstack([steps, steps[-1]]).T.astype(float))
        nodes = [*(ca.if_else(is_held, 0, side) for side in nodes[:2]), *nodes[2:]]
    others = [ca.densify(ca.vec(side)) for side in nodes]
    outputs = [*map(ca.densify, horizon.decision_bounds()), *others]
    return ca.Function("bounds", [horizon.conditions, horizon.offsets], outputs)


def _require_ordered(group: Group, lower: Array, upper: Array) -> None:
    if not (ordered := lower <= upper).all():
        at = int(np.argmin(ordered))
        step, component = divmod(at, group.size)
        label = group.labels[component]
        if any(one.levels is not None and label.partition("[")[0] == one.name for one in group):
            raise ValueError(
                f"No level of {label!r} lies within its bounds at step {step}. Check the "
                "parameters that they depend on."
            )
        raise ValueError(
            f"The bounds of {label!r} are crossed at step {step}: lower "
            f"{lower[at]:g}, upper {upper[at]:g}. Check the parameters that they depend on."
        )
