"""The texts of an export: the files in c/, with a controller's name and numbers filled in."""

import math
import re
import textwrap

import casadi as ca
import numpy as np

from ocp.compiled import package_source
from ocp.solver import USELESS
from ocp.transcription import transient_weight
from robust.native import Options, core_source, emit, flow_source, integrator_of, shipped

from ..library import TIE, Library, grid_range
from . import names
from .blueprint import Blueprint
from .vectors import Vector, input_units


def render(template: str, name: str, **fields: str) -> str:
    """A file of c/ with `name` as its prefix. One pass, so what is filled in stays as it is."""
    values = {f"@{field}@": text for field, text in (fields | {"name": name}).items()}
    values |= {"pmpc_": f"{name}_", "PMPC_": f"{name.upper()}_"}
    text = package_source("explicit.export", template)
    return re.sub(r"@\w+@|\bpmpc_|\bPMPC_", lambda found: values[found[0]], text)


def header(blueprint: Blueprint, name: str, workspace_bytes: int) -> str:
    model = blueprint.model
    sizes = {
        "STATES": model.states.size,
        "PARAMETERS": model.parameters.size,
        "CONTROLS": model.controls.size,
        "OBJECTIVES": len(model.objectives),
        "STEPS": model.steps,
        "PLAN_ROWS": model.plan_rows,
        "HAS_LIBRARY": blueprint.library is not None,
        "HAS_SOLVER": blueprint.options is not None,
        "WORKSPACE_BYTES": workspace_bytes,
    }
    constants, lines = names.index_constants(model, name), []
    for kind, places in names.places_by_kind(model).items():
        for label, where in places.items():
            size = where.stop - where.start
            note = names.string(label) + (f", the first of {size}" if size > 1 else "")
            lines.append(f"#define {constants[kind][label]} {where.start} /* {note} */\n")
    macros = emit.defines(**{f"{name.upper()}_{size}": value for size, value in sizes.items()})
    return render("controller.h", name, sizes=macros, indices="".join(lines))


def implementation(blueprint: Blueprint, name: str, table_declarations: str) -> str:
    """All of the controller but its tables, as one translation unit."""
    twin, library = blueprint.twin, blueprint.library
    core = core_source(blueprint.model, len(twin.offsets), blueprint.method, blueprint.takes_a_mean)
    parts = [core, _settings(blueprint)]
    if not blueprint.model.discrete:
        is_implicit = integrator_of(blueprint.model) == "radau"
        own = ["radau_check.c"] if is_implicit else ["stability.c", "rk4_check.c"]
        files = (render(f"judge/{file}", name) for file in ["accuracy.c", *own])
        parts += [_integration(blueprint), *files]
    if library is not None:
        parts += [table_declarations + _lookup(blueprint, library), render("lookup.c", name)]
    paths = ["paths.c"] * (blueprint.method == "multiple_shooting")
    parts += [render(file, name) for file in ("memory.c", *paths, "controller.c", "helpers.c")]
    body = "\n".join(parts)
    private = dict.fromkeys(re.findall(r"^static [\w *]*?(\w+)[(\[]", body, flags=re.MULTILINE))
    return "\n".join(
        [
            f"/* The {blueprint.kind} controller of {name}.h, written by paretompc. */",
            shipped("prelude.h"),
            f'#include "{name}.h"\n',
            "/* Private symbols carry the prefix too, for map files and debuggers. */",
            *(f"#define {symbol} {name}_own_{symbol}" for symbol in private),
            "",
            body,
        ]
    )


def example(blueprint: Blueprint, name: str, vector: Vector) -> str:
    model, lines = blueprint.model, []
    constants, places = names.index_constants(model, name), names.places_by_kind(model)
    for kind, values, statement in (
        ("state", vector.state, "input.state[{}] = {:.6g};"),
        ("parameter", vector.parameters, f"{name}_set_parameter(&input, {{}}, {{:.6g}});"),
        ("objective", blueprint.twin.setup.preference, "input.preference[{}] = {:.6g};"),
    ):
        for label, where in places[kind].items():
            for offset, value in enumerate(values[where]):
                index = constants[kind][label] + (f" + {offset}" if offset else "")
                lines.append(f"    {statement.format(index, value)}\n")
    return render("main.c", name, example="".join(lines))


def selftest(blueprint: Blueprint, name: str, vectors: list[Vector]) -> str:
    def row(vector: Vector) -> str:
        scalars = ", ".join(map(emit.literal, vector[:3]))
        arrays = ",\n ".join(map(emit.initialiser, [*vector[3:-1], vector.plan[0]]))
        return textwrap.indent(f"{{{scalars},\n {arrays}}},\n", "    ")

    units = emit.initialiser(input_units(blueprint))
    return render("selftest.c", name, units=units, vectors="".join(map(row, vectors)))


def _settings(blueprint: Blueprint) -> str:
    twin, model, options = blueprint.twin, blueprint.model, blueprint.options or Options()
    tables = {
        "scenario_offsets": twin.offsets,
        "default_givens": model.givens.defaults,
        "default_preference": twin.setup.preference,
        "objective_signs": model.signs,
        "frame_reference": twin.setup.frame.reference,
        "frame_scale": twin.setup.frame.scale,
        "state_scales": blueprint.held.scales.variables,
        "control_scales": blueprint.held.scales.controls,
        "limit_scales": blueprint.held.scales.limits,
        "declared_limit_scales": [limit.scale for limit in model.all_limits],
    }
    if blueprint.options is not None:
        tables["guessed_plan"] = blueprint.guess
    labels = [names.string(label) for label in model.objective_names]
    return "".join(
        [
            '/* The controller\'s settings. NaN is "not set". */\n',
            emit.defines(
                INTEGRATES=not model.discrete,
                HAS_GUESS=not np.isnan(blueprint.guess).all(),
                COMPLETE_FRAME=twin.setup.frame.complete,
                DEFAULT_ITERATIONS=options.max_iter,
                REAL_TIME_ITERATIONS=options.iterations or 0,
                TOLERANCE=options.tol,
            ),
            *(emit.table("double", table, values) for table, values in tables.items()),
            f"static const char objective_labels[][{max(map(len, labels))}] = ",
            f"{{{', '.join(labels)}}};\n",
        ]
    )


def _integration(blueprint: Blueprint) -> str:
    """What the check of the integration needs."""
    model = blueprint.model
    declared = [float(objective.scale or 0) for objective in model.objectives]
    return "".join(
        [
            emit.defines(
                MOST_DRIFT=USELESS[0],
                MOST_COST_DRIFT=USELESS[1],
                TRANSIENT=transient_weight(model) * model.implicit,
            ),
            emit.table("double", "declared_cost_scales", declared),
            flow_source(model),
        ]
    )


def _lookup(blueprint: Blueprint, library: Library) -> str:
    """The grid and the symmetry."""
    grid, domain, model = library.grid, library.store.domain, blueprint.model
    lower, upper = domain.givens(np.array(grid_range(grid)))
    slack = 1e-9 * (1 + np.maximum(np.abs(lower), np.abs(upper)))
    strides = [math.prod(grid.shape[axis + 1 :]) for axis in range(len(grid.shape))]
    now, inputs = ca.SX.sym("now", model.givens.size), ca.SX.sym("inputs", model.controls.size)
    restored = domain.reduction.restorer(now, inputs)
    return "".join(
        [
            emit.defines(
                AXES=len(grid.shape),
                MOST_ENTRIES=library.size,
                SHORT_TABLES=blueprint.tables == "int16",
                MULTILINEAR=blueprint.blend == "multilinear",
                TIE=TIE,
            ),
            emit.table("double", "covered_from", lower - slack),
            emit.table("double", "covered_to", upper + slack),
            emit.table("double", "axis_values", np.concatenate(list(grid.axes.values()))),
            emit.table("uint32_t", "axis_start", np.cumsum([0, *grid.shape])),
            emit.table("uint32_t", "axis_stride", strides),
            emit.table("int", "axis_given", domain.columns),
            emit.formula("reduce_givens", {"now": now}, domain.reduction.reducer(now, now)),
            emit.formula("restore_inputs", {"now": now, "inputs": inputs}, restored),
        ]
    )
