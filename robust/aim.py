"""The reference-point problem: what "best" means once a preference is given."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ocp import checks
from ocp.checks import Array
from ocp.conditions import read_weights
from ocp.model import Model
from ocp.program import Program
from ocp.trajectory import Trajectory

# The max-norm alone stops at plans that are only weakly efficient. This much of the weighted
# sum removes them. It also reaches objectives with no preference, through the least weight.
AUGMENTATION = 1e-4
LEAST_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Frame:
    """The reference point, with the sign that is minimised, and the scales. NaN is "not set"."""

    reference: Array
    scale: Array

    @classmethod
    def read(cls, model: Model, reference: Any = None, scales: Any = None) -> "Frame":
        """The arguments where they are given, and else what the objectives declare."""
        references = _per_objective(model, "reference", reference)
        spans = _per_objective(model, "scale", scales)
        if (spans <= 0).any():
            raise ValueError(f"scales must be positive, got {scales!r}.")
        return cls(model.signs * references, spans)

    @property
    def complete(self) -> bool:
        return bool(np.isfinite(self.reference + self.scale).all())

    def filled(self, reference: Array, scale: Array) -> "Frame":
        """This frame, with the arguments where it has no value. Leading axes broadcast."""
        return Frame(
            np.where(np.isnan(self.reference), reference, self.reference),
            np.where(np.isnan(self.scale), scale, self.scale),
        )

    def spanning(self, outcomes: Array) -> "Frame":
        """This frame, filled from fronts: `outcomes` (..., entry, scenario, objective)."""
        corners = outcomes.max(axis=-2)
        spread = np.ptp(corners, axis=-2, keepdims=True)
        return self.filled(corners.min(axis=-2, keepdims=True), np.where(spread > 0, spread, 1.0))


@dataclass(frozen=True, eq=False)
class Aim:
    """A preference, whose largest entry is 1, in a complete frame."""

    preference: Array
    frame: Frame

    @property
    def settings(self) -> Array:
        """The run-time numbers of `Epigraph`."""
        added = AUGMENTATION * np.maximum(self.preference, LEAST_WEIGHT)
        return np.concatenate([self.preference, added, self.frame.reference, 1 / self.frame.scale])

    def merit(self, outcomes: Array) -> Array:
        """The cost of the reference-point problem for `outcomes` (..., scenario, objective)."""
        gaps = (outcomes.max(axis=-2) - self.frame.reference) / self.frame.scale
        counted = self.preference > 0
        distance = (gaps[..., counted] * self.preference[counted]).max(axis=-1)
        return distance + AUGMENTATION * gaps @ np.maximum(self.preference, LEAST_WEIGHT)

    def rank(self, trajectory: Trajectory) -> tuple[float, float]:
        """A key that sorts the feasible before the less violating, and then by merit."""
        if not trajectory.finite:
            return np.inf, np.inf
        return trajectory.shortfall, float(self.merit(trajectory.outcomes))


@dataclass(frozen=True)
class Epigraph:
    """The minmax as a smooth program: a bound on each objective's gap, and one on them all."""

    def settings(self, objectives: int) -> int:
        return 4 * objectives

    def cost(self, program: Program, costs: ca.SX, penalties: ca.SX, settings: ca.SX) -> ca.SX:
        preference, added, reference, weight = ca.vertsplit(settings, costs.size1())
        bounds = []
        for objective, outcomes in enumerate(ca.vertsplit(costs)):
            gaps = (outcomes + penalties - reference[objective]) * weight[objective]
            bounds.append(program.variable(ca.mmax(gaps)))
            share = preference[objective] / ca.sum1(preference) / gaps.numel()
            program.require(bounds[-1] - gaps, upper=np.inf, wide=True, dual=-share)
        weighted = preference * ca.vertcat(*bounds)
        # An objective with no preference must not hold the distance at zero.
        floor = ca.if_else(preference > 0, 0, -np.inf)
        distance = program.variable(ca.mmax(weighted + floor))
        program.require(distance - weighted, lower=floor, upper=np.inf)
        return distance + ca.dot(added, ca.vertcat(*bounds))


def read_preference(model: Model, preference: Any) -> Array:
    weights = read_weights(model, "preference", preference)
    return weights / weights.max()


def _per_objective(model: Model, field: str, given: Any) -> Array:
    names = model.objective_names
    values = np.array([getattr(objective, field) for objective in model.objectives], dtype=float)
    if hasattr(given, "items"):
        for name, value in given.items():
            index = names.index(checks.choice("objective", name, names))
            values[index] = checks.number(f"The {field} of {name!r}", value)
    elif given is not None:
        values = checks.vector(f"The {field} of the objectives", given, len(names))
    return values
