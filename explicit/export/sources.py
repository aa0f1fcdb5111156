"""The texts of an export: the files in c/, with a controller's name and numbers filled in."""

import re
import textwrap

import numpy as np

from ocp.compiled import package_source
from robust.native import Options, controller_source, emit, header_source, shipped

from ..control import lookup_source
from ..learning import Policy, network_source
from . import names
from .blueprint import Blueprint
from .single_precision import in_single_precision
from .vectors import Vector, input_units


def render(template: str, name: str, **fields: str) -> str:
    """A file of c/ with `name` as its prefix."""
    return _filled(package_source("explicit.export", template), name, **fields)


def _filled(text: str, name: str, **fields: str) -> str:
    """In one pass, so that what is filled in stays as it is."""
    values = {f"@{field}@": text for field, text in (fields | {"name": name}).items()}
    values |= {"pmpc_": f"{name}_", "PMPC_": f"{name.upper()}_"}
    return re.sub(r"@\w+@|\bpmpc_|\bPMPC_", lambda found: values[found[0]], text)


def header(blueprint: Blueprint, name: str, workspace_bytes: int) -> str:
    constants, lines = names.index_constants(blueprint.model, name), []
    for kind, places in names.places_by_kind(blueprint.model).items():
        for label, where in places.items():
            size = where.stop - where.start
            note = names.string(label) + (f", the first of {size}" if size > 1 else "")
            lines.append(f"#define {constants[kind][label]} {where.start} /* {note} */\n")
    text = header_source(blueprint.design, workspace_bytes, blueprint.source is not None)
    return _filled(text, name, indices="".join(lines))


def implementation(blueprint: Blueprint, name: str, table_declarations: str) -> str:
    """All of the controller but its tables or its network, as one translation unit."""
    parts = [_filled(controller_source(blueprint.design), name), _settings(blueprint)]
    if blueprint.lookup is not None:
        parts += [lookup_source(blueprint.lookup), table_declarations, render("library.c", name)]
    elif blueprint.source is not None:
        parts.append(render("policy.c", name))
    body = "\n".join(parts)
    body = in_single_precision(body) if blueprint.is_single else body
    body += f"\n{_defaults(blueprint)}\n{render('interface.c', name)}"
    private = dict.fromkeys(re.findall(r"^static [\w *]*?(\w+)[(\[]", body, flags=re.MULTILINE))
    return "\n".join(
        [
            f"/* The {blueprint.kind} controller of {name}.h, written by paretompc. */",
            *["#define SINGLE_PRECISION"] * blueprint.is_single,
            shipped("prelude.h"),
            f'#include "{name}.h"\n',
            "/* Private symbols carry the prefix too, for map files and debuggers. */",
            *(f"#define {symbol} {name}_own_{symbol}" for symbol in private),
            "",
            body,
        ]
    )


def network(blueprint: Blueprint, name: str, policy: Policy) -> tuple[str, int]:
    """The translation unit of a policy, and how many of its bytes are tables."""
    source = network_source(policy)
    code = in_single_precision(source.code) if blueprint.is_single else source.code
    parts = [
        f"/* The network of {name}.h, written by paretompc. */",
        *(f"#include <{header}.h>" for header in ("float", "math")),
        f'\n#include "{name}.h"\n',
        source.weights,
        _filled(code, name),
    ]
    return "\n".join(parts), 4 * source.floats + (4 if blueprint.is_single else 8) * source.doubles


def example(blueprint: Blueprint, name: str, vector: Vector) -> str:
    model, lines = blueprint.model, []
    constants, places = names.index_constants(model, name), names.places_by_kind(model)
    for kind, values, statement in (
        ("state", vector.state, "input.state[{}] = {:.6g};"),
        ("parameter", vector.parameters, f"{name}_set_parameter(&input, {{}}, {{:.6g}});"),
        ("objective", blueprint.twin.setup.preference, "input.preference[{}] = {:.6g};"),
    ):
        for label, where in places[kind].items():
            if kind == "state" and where.start >= model.states.size - model.delays.size:
                continue  # the controller remembers these
            for offset, value in enumerate(values[where]):
                index = constants[kind][label] + (f" + {offset}" if offset else "")
                lines.append(f"    {statement.format(index, value)}\n")
    return render("main.c", name, example="".join(lines))


def selftest(blueprint: Blueprint, name: str, vectors: list[Vector], allowed: float) -> str:
    def row(vector: Vector) -> str:
        scalars = ", ".join(map(emit.literal, vector[:3]))
        arrays = ",\n ".join(map(emit.initialiser, [*vector[3:-1], vector.plan[0]]))
        return textwrap.indent(f"{{{scalars},\n {arrays}}},\n", "    ")

    units = emit.initialiser(input_units(blueprint))
    rows = "".join(map(row, vectors))
    return render("selftest.c", name, allowed=f"{allowed:.2g}", units=units, vectors=rows)


def _settings(blueprint: Blueprint) -> str:
    twin, model, options = blueprint.twin, blueprint.model, blueprint.options or Options()
    scales, frame = blueprint.held.scales, twin.setup.frame
    arrays = {
        "offsets": twin.offsets.ravel(),
        "state_scales": scales.variables,
        "control_scales": scales.controls,
        "limit_scales": scales.limits,
        "frame": [frame.reference, frame.scale],
        "guess": np.append(blueprint.guess, [np.nan] * model.free_time),
    }
    members = {member: emit.initialiser(values) for member, values in arrays.items()}
    members["tolerance"] = emit.literal(options.tol)
    members["real_time_iterations"] = emit.literal(options.iterations or 0)
    lines = "".join(f"    .{member} = {value},\n" for member, value in members.items())
    return "static const Settings own_settings[] = {{\n" + lines + "}};\n"


def _defaults(blueprint: Blueprint) -> str:
    """What c/interface.c hands out."""
    labels = [names.string(label) for label in blueprint.model.objective_names]
    return "".join(
        [
            emit.defines(DEFAULT_ITERATIONS=(blueprint.options or Options()).max_iter),
            emit.table("double", "default_preference", blueprint.twin.setup.preference),
            f"static const char objective_labels[][{max(map(len, labels))}] = ",
            f"{{{', '.join(labels)}}};\n",
        ]
    )
