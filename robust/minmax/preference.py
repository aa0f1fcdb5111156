"""The reference-point problem: what "best" means once a preference is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp import checks
from ocp.checks import Array, Numbers
from ocp.model import Model, read_weights
from ocp.transcription import Trajectory

from .distances import Capped, Epigraph, added_weights


@dataclass(frozen=True, eq=False)
class Frame:
    """The reference point, with the sign that is minimised, and the scales. NaN is "not set"."""

    reference: Array
    scale: Array

    @classmethod
    def read(
        cls, model: Model, reference: Numbers | None = None, scales: Numbers | None = None
    ) -> "Frame":
        """The arguments where they are given, and else what the objectives declare."""
        references = _per_objective(model, "reference", reference)
        spans = _per_objective(model, "scale", scales)
        if (spans <= 0).any():
            raise ValueError(f"scales must be positive, got {scales!r}.")
        return cls(model.signs * references, spans)

    def arguments(self, model: Model) -> tuple[dict[str, float], dict[str, float]]:
        """The `reference` and `scales` that `read` makes this frame from."""

        def named(values: Array) -> dict[str, float]:
            pairs = zip(model.objective_names, values.tolist(), strict=True)
            return {name: value for name, value in pairs if not np.isnan(value)}

        return named(model.signs * self.reference), named(self.scale)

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
    goal: Epigraph = Epigraph()

    @property
    def settings(self) -> Array:
        """The run-time numbers of the goal."""
        reference, scale = self.frame.reference, self.frame.scale
        common = [self.preference, added_weights(self.preference), reference, 1 / scale]
        return np.concatenate([*common, self.goal.extra_settings(reference, scale)])

    def merit(self, outcomes: Array) -> Array:
        """The cost of the reference-point problem for `outcomes` (..., scenario, objective)."""
        reference, scale = self.frame.reference, self.frame.scale
        gaps = (outcomes - reference[..., None, :]) / scale[..., None, :]
        return self.goal.merit(gaps, self.preference, self.goal.extra_settings(reference, scale))

    def rank(self, trajectory: Trajectory) -> tuple[float, float]:
        """A key that sorts the feasible before the less violating, and then by merit."""
        if not trajectory.finite:
            return np.inf, np.inf
        return trajectory.shortfall, float(self.merit(trajectory.outcomes))

    def broken_caps(self, model: Model, trajectory: Trajectory) -> str:
        """The epsilon constraints that `trajectory` exceeds, in words; empty if it keeps them."""
        if not isinstance(self.goal, Capped):
            return ""
        values = self.goal.summarize(trajectory.outcomes)
        return "; ".join(
            f"{model.objective_names[at]!r} gets no closer to its epsilon bound "
            f"{model.signs[at] * cap:.6g} than {model.signs[at] * values[at]:.6g}"
            for at, cap in zip(self.goal.capped, self.goal.caps, strict=True)
            if values[at] > cap + 1e-5 * self.frame.scale[at]
        )


def read_preference(model: Model, preference: Numbers | None) -> Array:
    weights = read_weights(model, "preference", preference)
    return weights / weights.max()


def _per_objective(model: Model, field: str, given: Any) -> Array:
    names = model.objective_names
    values = np.array([getattr(objective, field) for objective in model.objectives], dtype=float)
    if (named := checks.by_name(f"The {field} of the objectives", given)) is not None:
        for name, value in named.items():
            index = names.index(checks.choice("objective", name, names))
            values[index] = checks.number(f"The {field} of {name!r}", value)
    elif given is not None:
        values = checks.vector(f"The {field} of the objectives", given, len(names))
    return values
