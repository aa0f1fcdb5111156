"""The C of a model and its solver, as one text."""

import numpy as np

from ocp.checks import Array
from ocp.compiled import package_source
from ocp.model import Model
from ocp.transcription import OUT_OF_REACH, Method

from ..minmax import AUGMENTATION, LEAST_WEIGHT
from . import emit
from .stages import model_source

_MOST_DENSE_VARIABLES = 400
# The layers in c/, each of which uses only those before it.
_PLAN = "plan/nodes.c plan/rk4.c plan/horizon.c plan/rollout.c plan/merit.c plan/guess.c"
_SQP = "sqp/line_search.c sqp/sqp.c sqp/escapes.c sqp/refine.c"
_LAYERS: dict[Method | None, str] = {
    None: _PLAN,
    "single_shooting": f"""{_PLAN} sqp/sensitivities.c sqp/attempt.c
        single_shooting/derivatives.c single_shooting/factors.c single_shooting/pieces.c
        single_shooting/active_set.c single_shooting/convexify.c single_shooting/step.h
        sqp/iterates.c single_shooting/step.c {_SQP}""",
    "multiple_shooting": f"""{_PLAN} multiple_shooting/path.c sqp/sensitivities.c sqp/attempt.c
        multiple_shooting/stages.c multiple_shooting/riccati.c multiple_shooting/pieces.c
        multiple_shooting/epigraph.c multiple_shooting/interior_point.c multiple_shooting/step.h
        sqp/iterates.c multiple_shooting/step.c {_SQP}""",
}
_SCATTERED = 2


def shipped(name: str) -> str:
    return package_source("robust.native", name)


def most_starts(model: Model) -> int:
    """A library's plan and its best for each objective, the last plan, and this step's first."""
    return len(model.objectives) + 3


def require_method(model: Model, method: Method | None) -> None:
    """Refuse a user's method that the native solver does not have for this model."""
    if method not in _LAYERS:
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


def core_source(model: Model, scenarios: int, method: Method | None) -> str:
    """What evaluates plans, and with a `method` what refines them. It needs prelude.h before it."""

    def write() -> str:
        constants = emit.defines(
            AUGMENTATION=AUGMENTATION, LEAST_WEIGHT=LEAST_WEIGHT, OUT_OF_REACH=OUT_OF_REACH
        )
        generated = constants + model_source(model, scenarios, method)
        if method is not None:
            generated += emit.table("double", "probe_shares", _probe_shares(model))
            generated += emit.table("double", "scattered_shares", _scattered_shares(model))
            generated += emit.defines(SCATTERED=_SCATTERED, MOST_GIVEN_STARTS=most_starts(model))
        return "\n".join([generated, *map(shipped, _LAYERS[method].split())])

    return model.built_once(("native source", scenarios, method), write)


def _scattered_shares(model: Model) -> Array:
    """(start, control): the Latin hypercube of `ocp.solver.scattered`."""
    strata = np.tile((np.arange(_SCATTERED) + 0.5) / _SCATTERED, (model.controls.size, 1))
    return np.random.default_rng(0).permuted(strata, axis=1).T


def _probe_shares(model: Model) -> Array:
    """Where to probe for a first scale: as `Nlp.magnitudes` does, so that the frames agree."""
    variables = model.decision_size + len(model.objectives) + 1
    shares = np.random.default_rng(0).uniform([[-0.5], [-1.5]], [[1.5], [0.5]], (2, variables))
    return shares[:, : model.decision_size]
