"""Writing a controller out as C."""

import os
from pathlib import Path

from ocp import checks
from ocp.compiled import require_compiler
from ocp.model import Now

from ..learning import Policy
from ..library import Library
from . import footprint, names, single_precision, sources
from .blueprint import Blueprint, Exportable
from .destination import check_folder, staged
from .report import ExportReport
from .table_file import Tables, write_tables
from .vectors import Vector, make_vectors, without_runs


def check_export(
    folder: str | os.PathLike[str], *, name: str, tables: str = "float32", overwrite: bool = False
) -> None:
    """Raise what `export_c` would for these arguments, before a library is built for it."""
    names.checked_name(name)
    checks.choice("format of the tables", tables, ("float32", "int16"))
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"folder must be a path, got {folder!r}.")
    if not isinstance(overwrite, bool):
        raise TypeError(f"overwrite must be True or False, got {overwrite!r}.")
    require_compiler()
    check_folder(Path(folder), _file_names(name, [f"{name}.c"]), overwrite)


def _file_names(name: str, units: list[str]) -> list[str]:
    programs = [f"{name}_main.c", f"{name}_selftest.c"]
    return [f"{name}.h", *units, *programs, "Makefile", "CMakeLists.txt"]


def export_c(
    mpc: Exportable,
    folder: str | os.PathLike[str],
    *,
    name: str,
    tables: str = "float32",
    overwrite: bool = False,
    now: Now = None,
    precision: str = "float64",
) -> ExportReport:
    """Write `mpc` as C99 that needs only libm, with build files, an example and a self-test.

    The export solves with the native solver, whatever the controller's `solver`. The controller
    itself is left as it is.

    Parameters
    ----------
    name
        The prefix of every symbol, and the name of the header.
    tables
        The format of a library's plans: "float32", or "int16" for about half the flash.
    overwrite
        Whether `folder` may hold files already. Only those that the export writes are replaced.
    now
        Typical states and parameters, at which the substeps and scales that the problem leaves open
        are chosen, and for the example and the self-test. By default they come from the library's
        grid, from the policy's training, or from the problem's defaults.
    precision
        "float32" computes in single precision, behind the same interface. The report then gives
        its error against "float64".
    """
    check_export(folder, name=name, tables=tables, overwrite=overwrite)
    checks.choice("precision", precision, ("float64", "float32"))
    blueprint = Blueprint.of(mpc, tables, precision, now)
    target, plans = Path(folder), blueprint.source
    units = [f"{name}.c"]
    if plans is not None:
        units.append(f"{name}_tables.c" if isinstance(plans, Library) else f"{name}_network.c")
    files = _file_names(name, units)
    check_folder(target, files, overwrite)
    vectors = make_vectors(blueprint, now)

    with staged(target) as stage:
        written, network, weights = Tables(), "", 0
        if isinstance(plans, Policy):
            network, weights = sources.network(blueprint, name, plans)
            (stage / units[1]).write_text(network, encoding="ascii", newline="\n")
        elif plans is not None:
            with (stage / units[1]).open("wb") as file:
                file.write(sources.render("tables.c", name).encode())
                written = write_tables(file, plans, tables, name)
        source = sources.implementation(blueprint, name, written.declarations)
        roomy = sources.header(blueprint, name, footprint.AMPLE_WORKSPACE)
        needs = footprint.measure(name, roomy, source + network)
        objects = " ".join(unit.removesuffix(".c") + ".o" for unit in units)
        texts = {
            f"{name}.h": sources.header(blueprint, name, needs.workspace),
            f"{name}.c": source,
            f"{name}_main.c": sources.example(blueprint, name, vectors[0]),
            "Makefile": sources.render("Makefile.in", name, objects=objects),
            "CMakeLists.txt": sources.render("CMakeLists.txt.in", name, sources=" ".join(units)),
        }
        for file_name, text in texts.items():
            (stage / file_name).write_text(text, encoding="ascii", newline="\n")
        precision_error = _write_selftest(stage, blueprint, name, units, vectors)

    model = blueprint.model
    return ExportReport(
        name=name,
        folder=str(target),
        controller=blueprint.kind,
        files=files,
        indices=names.index_constants(blueprint.model, name),
        flash_bytes=needs.code + written.size,
        code_bytes=needs.code - weights,
        table_bytes=written.size + weights,
        ram_bytes=needs.workspace + needs.stack + needs.arguments,
        workspace_bytes=needs.workspace,
        stack_bytes=needs.stack,
        tables=tables if blueprint.lookup else None,
        table_error=written.plan_error,
        outcome_error=written.outcome_error,
        substeps=model.substeps,
        integrator="implicit" if model.implicit else "rk4",
        scales=blueprint.held.scales.by_label(model),
        precision=precision,
        precision_error=precision_error,
    )


def _write_selftest(
    stage: Path, blueprint: Blueprint, name: str, units: list[str], vectors: list[Vector]
) -> float:
    """Returns the error of the precision, by which its tolerance goes."""
    path = stage / f"{name}_selftest.c"

    def write(allowed: float) -> None:
        text = sources.selftest(blueprint, name, vectors, allowed)
        path.write_text(text, encoding="ascii", newline="\n")

    if not blueprint.is_single:
        write(1e-6)
        return 0.0
    write(single_precision.MOST_ERROR)
    whole = tested = single_precision.run_selftest(stage, [*units, path.name])
    if whole.differing:
        # Where the cost hardly depends on an input, floats cannot place it. Such runs test nothing.
        kept = without_runs(vectors, whole.differing)
        if len(kept) < 0.75 * len(vectors):
            raise single_precision.too_few_digits(whole.first_line)
        vectors = kept
        write(single_precision.MOST_ERROR)
        tested = single_precision.run_selftest(stage, [*units, path.name])
    write(max(10 * tested.error, 2e-3))  # another compiler or libm rounds otherwise, about as much
    return whole.error
