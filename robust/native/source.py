"""The C of a model and its solver, as one text."""

import numpy as np

from ocp.checks import Array
from ocp.compiled import package_source
from ocp.model import Model
from ocp.transcription import OUT_OF_REACH, Method

from ..minmax import AUGMENTATION, LEAST_WEIGHT
from . import emit
from .stages import integrator_of, model_source

_MOST_DENSE_VARIABLES = 400
_OWN_FILES: dict[Method, str] = {
    "single_shooting": "derivatives.c factors.c pieces.c active_set.c convexify.c step.h",
    "multiple_shooting": (
        "stages.c riccati.c pieces.c epigraph.c interior_point.c warm_start.c step.h"
    ),
}
_SCATTERED = 2


def shipped(name: str) -> str:
    return package_source("robust.native", name)


def most_starts(model: Model) -> int:
    """A library's plan and its best for each objective, the last plan, and this step's first."""
    return len(model.objectives) + 3


def require_method(model: Model, method: Method | None) -> None:
    """Refuse a user's method that the native solver does not have for this model."""
    if method is not None and method not in _OWN_FILES:
        raise ValueError(
            f"The native solver uses single or multiple shooting and cannot take "
            f"method={method!r}. Leave method= out, or use solver='ipopt'."
        )
    if method == "single_shooting" and model.decision_size > _MOST_DENSE_VARIABLES:
        raise ValueError(
            f"The native solver's single shooting is dense and takes plans of up to "
            f"{_MOST_DENSE_VARIABLES} numbers, but this one has {model.decision_size}. Leave "
            "method= out."
        )


def core_source(
    model: Model, scenarios: int, method: Method | None, expectation: bool = False
) -> str:
    """What evaluates plans, and with a `method` what refines them. It needs prelude.h before it.

    With `expectation`, the mean over the scenarios stands in for their worst case.
    """

    def write() -> str:
        constants = emit.defines(
            AUGMENTATION=AUGMENTATION,
            LEAST_WEIGHT=LEAST_WEIGHT,
            OUT_OF_REACH=OUT_OF_REACH,
            EXPECTATION=expectation,
        )
        generated = constants + model_source(model, scenarios, method)
        if method is not None:
            generated += emit.table("double", "probe_shares", _probe_shares(model))
            generated += emit.table("double", "scattered_shares", _scattered_shares(model))
            generated += emit.defines(SCATTERED=_SCATTERED, MOST_GIVEN_STARTS=most_starts(model))
        return "\n".join([generated, *map(shipped, _files(model, method))])

    return model.built_once(("native source", scenarios, method, expectation), write)


def _files(model: Model, method: Method | None) -> list[str]:
    """The layers in c/ that a model needs. Each uses only those before it."""
    integrator, lifts = integrator_of(model), method == "multiple_shooting"
    finds_roots = integrator == "radau" or model.algebraics.size > 0
    files = {
        "plan/nodes.c": True,
        "plan/lu.c": finds_roots or lifts,
        "integrator/newton.c": finds_roots,
        "integrator/algebraics.c": model.algebraics.size,
        f"integrator/{integrator}.c": integrator,
        "plan/horizon.c plan/rollout.c plan/merit.c plan/guess.c": True,
    }
    if method is not None:
        files |= {
            f"integrator/chain.c integrator/{integrator}_chain.c": integrator,
            "multiple_shooting/path.c": lifts,
            "sqp/vectors.c sqp/blocks.c sqp/attempt.c": True,
            " ".join(f"{method}/{name}" for name in _OWN_FILES[method].split()): True,
            f"sqp/iterates.c {method}/step.c": True,
            "sqp/line_search.c sqp/sqp.c sqp/escapes.c sqp/refine.c": True,
        }
    return [name for names, is_needed in files.items() if is_needed for name in names.split()]


def _scattered_shares(model: Model) -> Array:
    """(start, control): the Latin hypercube of `ocp.solver.scattered`."""
    strata = np.tile((np.arange(_SCATTERED) + 0.5) / _SCATTERED, (model.controls.size, 1))
    return np.random.default_rng(0).permuted(strata, axis=1).T


def _probe_shares(model: Model) -> Array:
    """Where to probe for a first scale: as `Nlp.magnitudes` does, so that the frames agree."""
    variables = model.decision_size + len(model.objectives) + 1
    shares = np.random.default_rng(0).uniform([[-0.5], [-1.5]], [[1.5], [0.5]], (2, variables))
    return shares[:, : model.decision_size]
