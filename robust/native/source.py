"""The C of a model and its solver, as one text."""

import numpy as np

from ocp.checks import Array
from ocp.compiled import package_source
from ocp.model import Model
from ocp.transcription import OUT_OF_REACH

from ..minmax import AUGMENTATION, LEAST_WEIGHT
from . import emit
from .stages import model_source

MOST_VARIABLES = 400
_EVALUATION = ("horizon.c", "merit.c", "guess.c")
_SOLVER = (
    "derivatives.c",
    "factors.c",
    "pieces.c",
    "active_set.c",
    "convexify.c",
    "step.c",
    "sqp.c",
    "escapes.c",
    "refine.c",
)
_SCATTERED = 2


def shipped(name: str) -> str:
    return package_source("robust.native", name)


def most_starts(model: Model) -> int:
    """A library's plan and its best for each objective, the last plan, and this step's first."""
    return len(model.objectives) + 3


def core_source(model: Model, scenarios: int, *, solver: bool) -> str:
    """What evaluates plans, and with `solver` what refines them. It needs prelude.h before it."""
    if solver and model.decision_size > MOST_VARIABLES:
        raise ValueError(
            f"The native solver is dense and takes plans of up to {MOST_VARIABLES} numbers, but "
            f"this one has {model.decision_size}. Use fewer steps, or solver='ipopt' in Python."
        )

    def write() -> str:
        constants = emit.defines(
            AUGMENTATION=AUGMENTATION, LEAST_WEIGHT=LEAST_WEIGHT, OUT_OF_REACH=OUT_OF_REACH
        )
        files = _EVALUATION + (_SOLVER if solver else ())
        generated = constants + model_source(model, scenarios, derivatives=solver)
        if solver:
            generated += emit.table("double", "probe_shares", _probe_shares(model))
            generated += emit.table("double", "scattered_shares", _scattered_shares(model))
            generated += emit.defines(SCATTERED=_SCATTERED, MOST_GIVEN_STARTS=most_starts(model))
        return "\n".join([generated, *map(shipped, files)])

    return model.built_once(("native source", scenarios, solver), write)


def _scattered_shares(model: Model) -> Array:
    """(start, control): the Latin hypercube of `ocp.solver.scattered`."""
    strata = np.tile((np.arange(_SCATTERED) + 0.5) / _SCATTERED, (model.controls.size, 1))
    return np.random.default_rng(0).permuted(strata, axis=1).T


def _probe_shares(model: Model) -> Array:
    """Where to probe for a first scale: as `Nlp.magnitudes` does, so that the frames agree."""
    variables = model.decision_size + len(model.objectives) + 1
    shares = np.random.default_rng(0).uniform([[-0.5], [-1.5]], [[1.5], [0.5]], (2, variables))
    return shares[:, : model.decision_size]
