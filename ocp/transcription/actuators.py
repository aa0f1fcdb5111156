"""The bounds and rate bounds of the controls at run time, and plans that respect them."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Conditions, Group, Model, is_infinite
from .horizon import Horizon, Layout, quickest_to_build

# A bound that is more scales than this away says nothing about where to look for a plan.
OUT_OF_REACH = 1e3


@dataclass(frozen=True, eq=False)
class Actuators:
    """What the controls can do under given conditions."""

    model: Model
    lower: Array
    upper: Array
    slowest: Array
    """The lower rate bounds, (step, control)."""
    fastest: Array
    previous: Array
    elapsed: float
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
        previous, elapsed = conditions.previous, conditions.elapsed
        return cls(model, lower, upper, slowest, fastest, previous, elapsed, scale)

    def at_rest(self) -> Array:
        """The decision nearest to zero."""
        decision = np.clip(0.0, self.lower, self.upper)
        decision[self.model.plan_size :] = self.model.duration
        return decision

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
        decision = np.where((self.lower < 0) & (self.upper > 0), 0.0, inside)
        decision[self.model.plan_size :] = self.model.duration
        return decision

    def admit(self, decision: Array) -> Array:
        """The nearest decision, step by step, within the rate bounds and the bounds."""
        model = self.model
        decision = np.minimum(np.maximum(decision, self.lower), self.upper)
        if has_rate_bounds(model):
            plan = decision[: model.plan_size].reshape(model.plan_shape)
            length = (decision[-1] if model.free_time else model.duration) / model.steps
            before = plan[0] if model.linear_inputs else self.previous
            passed = length if model.linear_inputs else self.elapsed or length
            for step, inputs in enumerate(plan[model.linear_inputs :]):
                # fmax and fmin pass over the NaN of an unknown last input.
                inputs[:] = np.fmax(inputs, before + passed * self.slowest[step])
                inputs[:] = np.fmin(inputs, before + passed * self.fastest[step])
                before, passed = inputs, length
            decision = np.minimum(np.maximum(decision, self.lower), self.upper)
        return decision


def has_rate_bounds(model: Model) -> bool:
    def find() -> bool:
        return not all(
            map(is_infinite, ca.vertcat(model.rates.lower, model.rates.upper).elements())
        )

    return model.built_once("rate bounds", find)


def bounds_evaluator(model: Model, layout: Layout) -> Buffered:
    return model.built_once(("bounds", layout), lambda: Buffered(bounds_function(model, layout)))


def bounds_function(model: Model, layout: Layout) -> ca.Function:
    """(conditions, offsets) -> both bounds of the decision, rates, states and algebraics."""
    horizon = Horizon(model, layout, kind=quickest_to_build(model))
    groups = (model.rates, model.states, model.algebraics)
    sides = [side for group in groups for side in (group.lower, group.upper)]
    at_node = ca.Function("bounds", [model.point.parameter], sides)
    nodes = at_node.map(model.steps + 1)(horizon.parameters(0))
    others = [ca.densify(ca.vec(side)) for side in nodes]
    outputs = [*map(ca.densify, horizon.decision_bounds()), *others]
    return ca.Function("bounds", [horizon.conditions, horizon.offsets], outputs)


def _require_ordered(group: Group, lower: Array, upper: Array) -> None:
    if not (ordered := lower <= upper).all():
        at = int(np.argmin(ordered))
        step, component = divmod(at, group.size)
        raise ValueError(
            f"The bounds of {group.labels[component]!r} are crossed at step {step}: lower "
            f"{lower[at]:g}, upper {upper[at]:g}. Check the parameters that they depend on."
        )
