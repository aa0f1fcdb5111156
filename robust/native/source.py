"""The C of a model, its solver and its controller, as one text."""

from typing import NamedTuple

import numpy as np

from ocp.checks import Array
from ocp.compiled import package_source
from ocp.model import Model, depends, stack
from ocp.solver import USELESS
from ocp.transcription import OUT_OF_REACH, Method, transient_weight

from ..minmax import AUGMENTATION, LEAST_WEIGHT
from . import emit
from .stages import flow_source, integrator_of, model_source

_MOST_DENSE_VARIABLES = 400
_OWN_FILES: dict[Method, str] = {
    "single_shooting": "derivatives.c factors.c pieces.c active_set.c convexify.c step.h",
    "multiple_shooting": (
        "stages.c riccati.c sweeps.c pieces.c epigraph.c newton.c active_set.c interior_point.c "
        "warm_start.c step.h"
    ),
}
SHOOTINGS = tuple(_OWN_FILES)
MOST_RIVALS = 8
"""Of a plan on offer. Each costs a rollout."""
_SCATTERED = 2


class Design(NamedTuple):
    """All that the C of a controller is written for. Without a `method` it solves nothing."""

    model: Model
    scenarios: int
    method: Method | None
    expectation: bool = False
    """Whether the mean over the scenarios stands in for their worst case."""
    shared: int | None = None
    """How many rows of the plan all scenarios have in common; None for all of them."""

    @property
    def tail_size(self) -> int:
        """How many inputs each scenario has of its own."""
        if self.shared is None or self.scenarios == 1:
            return 0
        return self.model.plan_size - self.shared * self.model.controls.size

    @property
    def lifts(self) -> bool:
        return self.method == "multiple_shooting"


def shipped(name: str) -> str:
    return package_source("robust.native", name)


def require_method(model: Model, method: Method | None, has_recourse: bool) -> None:
    """Refuse a user's method that the native solver does not have for this model."""
    if method not in (None, *SHOOTINGS):
        raise ValueError(
            f"The native solver uses single or multiple shooting and cannot take "
            f"method={method!r}. Leave method= out, or use solver='ipopt'."
        )
    if method == "single_shooting" and has_recourse:
        raise ValueError(
            "The native solver takes robust_horizon only by multiple shooting. Leave method= out."
        )
    if method == "single_shooting" and model.decision_size > _MOST_DENSE_VARIABLES:
        raise ValueError(
            f"The native solver's single shooting is dense and takes plans of up to "
            f"{_MOST_DENSE_VARIABLES} numbers, but this one has {model.decision_size}. Leave "
            "method= out."
        )


def header_source(design: Design, workspace_bytes: int, has_library: bool = False) -> str:
    """c/controller/controller.h, in which `@indices@` is left for the names of the problem."""
    model = design.model
    sizes = emit.defines(
        PMPC_STATES=model.states.size,
        PMPC_PARAMETERS=model.parameters.size,
        PMPC_CONTROLS=model.controls.size,
        PMPC_OBJECTIVES=len(model.objectives),
        PMPC_STEPS=model.steps,
        PMPC_PLAN_ROWS=model.plan_rows,
        PMPC_HAS_LIBRARY=has_library,
        PMPC_HAS_SOLVER=design.method is not None,
        PMPC_WORKSPACE_BYTES=workspace_bytes,
    )
    return shipped("controller/controller.h").replace("@sizes@", sizes)


def controller_source(design: Design) -> str:
    """A whole step. It needs prelude.h and the header before it."""
    model, is_implicit = design.model, integrator_of(design.model) == "radau"
    sides = [side for limit in model.all_limits for side in (limit.value, limit.lower, limit.upper)]
    constants = emit.defines(
        INTEGRATES=not model.discrete,
        USES_TIME=depends(stack([*model.equations.values(), *sides]), model.point.time).any(),
        MOST_DRIFT=USELESS[0],
        MOST_COST_DRIFT=USELESS[1],
        TRANSIENT=transient_weight(model) * model.implicit,
    )
    tables = {
        "default_givens": model.givens.defaults,
        "objective_signs": model.signs,
        "declared_limit_scales": [limit.scale for limit in model.all_limits],
    }
    files = ["judge/errors.c"]
    if not model.discrete:
        tables["declared_cost_scales"] = [float(one.scale or 0) for one in model.objectives]
        own = ["radau_check"] if is_implicit else ["stability", "rk4_check"]
        files += [f"judge/{name}.c" for name in ("ranges", "matrices", "accuracy", *own)]
    solving = ["starts", "preparation", "doubt"] * (design.method is not None)
    steps = ["memory", "call", "rivals", *solving, "controller"]
    return "\n".join(
        [
            core_source(design),
            constants + "".join(emit.table("double", *table) for table in tables.items()),
            "" if model.discrete else model.built_once("flow source", lambda: flow_source(model)),
            *map(shipped, [*files, *(f"controller/{name}.c" for name in steps)]),
        ]
    )


def core_source(design: Design) -> str:
    """What evaluates plans, and with a method what refines them. It needs prelude.h before it."""
    model, scenarios, method = design[:3]

    def write() -> str:
        constants = emit.defines(
            AUGMENTATION=AUGMENTATION,
            LEAST_WEIGHT=LEAST_WEIGHT,
            OUT_OF_REACH=OUT_OF_REACH,
            MOST_RIVALS=MOST_RIVALS,
            EXPECTATION=design.expectation,
            SHARED_ROWS=model.plan_rows - design.tail_size // model.controls.size,
        )
        generated = constants + model_source(model, scenarios, method)
        if method is not None:
            generated += emit.table("double", "probe_shares", _probe_shares(model))
            generated += emit.table("double", "scattered_shares", _scattered_shares(model))
            generated += emit.defines(SCATTERED=_SCATTERED)
        return "\n".join([generated, *map(shipped, _files(model, method))])

    return model.built_once(("native source", *design[1:]), write)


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
        "plan/horizon.c plan/rollout.c plan/merit.c plan/guess.c plan/offer.c": True,
        "plan/levels.c": True,
    }
    if method is not None:
        files |= {
            f"integrator/chain.c integrator/{integrator}_chain.c": integrator,
            "multiple_shooting/path.c": lifts,
            "sqp/vectors.c sqp/blocks.c sqp/attempt.c": True,
            " ".join(f"{method}/{name}" for name in _OWN_FILES[method].split()): True,
            f"sqp/iterates.c {method}/step.c": True,
            "sqp/line_search.c sqp/sqp.c sqp/escapes.c sqp/refine.c": True,
            "sqp/levels.c": model.levels,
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
