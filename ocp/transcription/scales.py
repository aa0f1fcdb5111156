"""The units in which a solver sees a model's variables and limits."""

from typing import Any, NamedTuple

import numpy as np

from ..model import Model
from .program import SymbolicKind


class Scales(NamedTuple):
    """Numbers, or their symbols in a program, where they are run-time data."""

    controls: Any
    variables: Any
    """Of the states, then the algebraic variables."""
    limits: Any
    """Of the model's `all_limits`. A limit is kept if it is exceeded by a tiny share of this."""
    residuals: Any

    @classmethod
    def declared(cls, model: Model) -> "Scales":
        """As the problem declares them, and else 1."""
        return cls(
            model.controls.scale,
            np.append(model.states.scale, model.algebraics.scale),
            np.array([limit.scale for limit in model.all_limits]),
            np.ones(model.algebraics.size),
        )

    @classmethod
    def symbols(cls, model: Model, kind: SymbolicKind) -> "Scales":
        return cls(*(kind.sym("scale", len(part)) for part in cls.declared(model)))

    def by_label(self, model: Model) -> dict[str, float]:
        """Those of the variables and the controls."""
        labels = model.states.labels + model.algebraics.labels + model.controls.labels
        return dict(zip(labels, [*self.variables.tolist(), *self.controls.tolist()], strict=True))
