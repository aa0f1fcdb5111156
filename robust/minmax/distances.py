"""How the gaps to the reference point, in all objectives and scenarios, become one cost.

A gap is an outcome's excess over the reference, in the objective's scale. Each distance is stated
twice: as numbers in `merit`, and as a smooth program in `cost`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from ocp import checks
from ocp.checks import Array
from ocp.model import Model
from ocp.transcription import Program

# The max-norm alone stops at plans that are only weakly efficient. This much of the weighted
# sum removes them. It also reaches objectives with no preference, through the least weight.
AUGMENTATION = 1e-4
LEAST_WEIGHT = 0.1
# The price of exceeding an epsilon constraint. It is exact wherever the front is less steep.
_CAP_PENALTY = 1e4


@dataclass(frozen=True)
class Hausdorff:
    """The averaged Hausdorff distance Δp between the outcome set and the reference point.

    It is the p-mean, over the scenarios, of each outcome's weighted Euclidean distance, so it
    lies between the average (p = 1) and the worst case (large p).
    """

    p: float = 2.0

    def __post_init__(self) -> None:
        if not 1 <= checks.number("p", self.p) <= 32:
            raise ValueError(f"p must lie between 1 and 32, got {self.p}.")


class EpsilonConstraint:
    """Bounds on some objectives' worst cases, by name: `EpsilonConstraint(effort=0.3)`.

    The bound of a maximised objective is a least value. The other objectives are optimised.
    """

    def __init__(self, bounds: Mapping[str, float] | None = None, /, **named: float) -> None:
        given = {**checks.named("bounds", bounds), **named}
        self._bounds = {
            name: checks.number(f"The bound on {name!r}", v) for name, v in given.items()
        }

    def __repr__(self) -> str:
        return f"EpsilonConstraint({self._bounds})"


Distance = str | Hausdorff | EpsilonConstraint


@dataclass(frozen=True)
class Epigraph:
    """The augmented max-norm: a bound on each objective's gap, and one on them all."""

    expectation: bool = False
    """Whether the mean over the scenarios stands in for their worst case."""
    recourse: bool = False
    """Whether to weigh every scenario a little, so that each one's own inputs are determined."""

    def settings(self, objectives: int) -> int:
        return 4 * objectives

    def extra_settings(self, reference: Array, scale: Array) -> Array:
        return np.empty(0)

    def summarize(self, values: Array) -> Array:
        """(..., scenario, objective) -> (..., objective)"""
        return values.mean(axis=-2) if self.expectation else values.max(axis=-2)

    def merit(self, gaps: Array, preference: Array, extra: Array) -> Array:
        """The cost of `gaps`, (..., scenario, objective)."""
        summary = self.summarize(gaps)
        return self._merit(gaps, summary, preference, extra) + summary @ added_weights(preference)

    def cost(self, program: Program, costs: ca.SX, penalties: ca.SX, settings: ca.SX) -> ca.SX:
        objectives, scenarios = costs.shape
        preference, added, reference, weight, *extra = ca.vertsplit(settings, objectives)
        gaps = (costs + ca.repmat(penalties, objectives) - reference) * weight
        means = ca.sum2(gaps) / scenarios
        summary = means if self.expectation else self._bounds(program, gaps, preference)
        tie_break = ca.dot(added, summary + means if self.recourse else summary)
        return self._cost(program, gaps, summary, preference, extra) + tie_break

    def _bounds(self, program: Program, gaps: ca.SX, preference: ca.SX) -> ca.SX:
        bounds = []
        for objective, row in enumerate(ca.vertsplit(gaps)):
            bounds.append(program.variable(ca.mmax(row)))
            share = preference[objective] / ca.sum1(preference) / row.numel()
            program.require(bounds[-1] - row, upper=np.inf, wide=True, dual=-share)
        return ca.vertcat(*bounds)

    def _merit(self, gaps: Array, summary: Array, preference: Array, extra: Array) -> Array:
        counted = preference > 0
        return (summary[..., counted] * preference[counted]).max(axis=-1)

    def _cost(
        self, program: Program, gaps: ca.SX, summary: ca.SX, preference: ca.SX, extra: list[ca.SX]
    ) -> ca.SX:
        weighted = preference * summary
        if self.expectation and weighted.is_scalar():
            return weighted  # a row across every scenario would only slow the linear solver
        # An objective with no preference must not hold the distance at zero.
        floor = ca.if_else(preference > 0, 0, -np.inf)
        distance = program.variable(ca.mmax(weighted + floor))
        dual = -preference / ca.sum1(preference)
        program.require(distance - weighted, floor, np.inf, wide=self.expectation, dual=dual)
        return distance


@dataclass(frozen=True)
class _WeightedSum(Epigraph):
    def _merit(self, gaps: Array, summary: Array, preference: Array, extra: Array) -> Array:
        return summary @ preference

    def _cost(
        self, program: Program, gaps: ca.SX, summary: ca.SX, preference: ca.SX, extra: list[ca.SX]
    ) -> ca.SX:
        return ca.dot(preference, summary)


@dataclass(frozen=True)
class _Averaged(Epigraph):
    """An outcome that betters the reference in an objective counts as meeting it there."""

    power: float = 2.0

    def _merit(self, gaps: Array, summary: Array, preference: Array, extra: Array) -> Array:
        lengths = np.linalg.norm(np.maximum(gaps, 0) * preference, axis=-1)
        return (lengths**self.power).mean(axis=-1) ** (1 / self.power)

    def _cost(
        self, program: Program, gaps: ca.SX, summary: ca.SX, preference: ca.SX, extra: list[ca.SX]
    ) -> ca.SX:
        weighted = ca.vec(gaps * preference)
        excess = program.variable(ca.fmax(weighted, 0))
        program.require(excess - weighted, upper=np.inf, wide=True, dual=-1 / weighted.numel())
        squares = ca.sum1(ca.reshape(excess, gaps.shape) ** 2) + 1e-12  # smooth at zero
        return (ca.sum2(squares ** (self.power / 2)) / squares.numel()) ** (1 / self.power)


@dataclass(frozen=True)
class Capped(Epigraph):
    """Epsilon constraints, as an exact penalty, so that the program always has a solution."""

    capped: tuple[int, ...] = ()
    caps: tuple[float, ...] = field(default=(), compare=False)
    """With the sign that is minimised. They are run-time data, so one program serves them all."""

    def settings(self, objectives: int) -> int:
        return 5 * objectives

    def extra_settings(self, reference: Array, scale: Array) -> Array:
        caps = reference.copy()
        caps[list(self.capped)] = self.caps
        return (caps - reference) / scale

    def _merit(self, gaps: Array, summary: Array, preference: Array, extra: Array) -> Array:
        excess = np.maximum(summary - extra, 0)[..., list(self.capped)].sum(axis=-1)
        return super()._merit(gaps, summary, preference, extra) + _CAP_PENALTY * excess

    def _cost(
        self, program: Program, gaps: ca.SX, summary: ca.SX, preference: ca.SX, extra: list[ca.SX]
    ) -> ca.SX:
        beyond = (summary - extra[0])[list(self.capped)]
        # In units of cost, so that IPOPT sees no steep gradient and scales nothing down.
        price = program.variable(_CAP_PENALTY * ca.fmax(beyond, 0), lower=0.0)
        program.require(price / _CAP_PENALTY - beyond, upper=np.inf, wide=self.expectation)
        return super()._cost(program, gaps, summary, preference, extra) + ca.sum1(price)


def added_weights(preference: Array) -> Array:
    return AUGMENTATION * np.maximum(preference, LEAST_WEIGHT)


def read_distance(model: Model, distance: Distance, risk: str, recourse: bool) -> Epigraph:
    """The goal for a user's `distance` and `risk`."""
    expectation = checks.choice("risk", risk, ("worst_case", "expectation")) == "expectation"
    if isinstance(distance, EpsilonConstraint):
        names = model.objective_names
        capped = [names.index(checks.choice("objective", name, names)) for name in distance._bounds]
        if not 0 < len(capped) < len(names):
            raise ValueError("An EpsilonConstraint must bound some objectives, and leave one free.")
        caps = model.signs[capped] * list(distance._bounds.values())
        return Capped(expectation, recourse, tuple(capped), tuple(caps))
    if not isinstance(distance, Hausdorff):
        checks.choice("distance", distance, ("max_norm", "weighted_sum", "hausdorff"))
    if distance == "max_norm":
        return Epigraph(expectation, recourse)
    if distance == "weighted_sum":
        return _WeightedSum(expectation, recourse)
    return _Averaged(expectation, recourse, float(getattr(distance, "p", 2.0)))
