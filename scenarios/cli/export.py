"""`paretompc export`"""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from explicit import (
    ExplicitMPC,
    HybridMPC,
    LearnedMPC,
    Library,
    build_library,
    c_prefix,
    check_export,
    export_c,
)
from robust import RobustMPC

from .. import car, car_controllers, car_policy
from . import common
from .source import Target, load_source, open_policy, preset_of


def export(
    target: Target,
    method: Annotated[
        Literal["hybrid", "online", "explicit", "learned"] | None,
        typer.Option(help="The controller.  [default: hybrid, or online if there is no grid]"),
    ] = None,
    preset: common.Preset = None,
    grid: common.GridName = None,
    library: common.LibraryPath = None,
    policy: common.PolicyPath = None,
    preference: Annotated[str | None, typer.Option(help="The default weights.")] = None,
    name: Annotated[str | None, typer.Option(help="The C prefix.  [default: PROBLEM]")] = None,
    tables: Annotated[
        Literal["float32", "int16"], typer.Option(help="How plans are stored.")
    ] = "float32",
    precision: Annotated[
        Literal["float64", "float32"], typer.Option(help="What the controller computes in.")
    ] = "float64",
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier export.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="The folder.  [default: NAME_c]")] = None,
    as_json: common.AsJson = False,
) -> None:
    """Write a controller as self-contained C. Without --library, one is built if it is needed."""
    opened = None if library is None else Library.open(library)
    learned = open_policy(policy, method, library, grid)
    source = load_source(target, preset, grid, opened or learned)
    name = c_prefix(source.name) if name is None else name
    folder = out or Path(f"{name}_c")
    try:
        check_export(folder, name=name, overwrite=overwrite)
    except FileExistsError as error:
        raise FileExistsError(str(error).replace("overwrite=True", "--overwrite")) from None
    except ValueError as error:
        raise ValueError(f"--name: {error}") from None
    common.require_folder(folder)
    weights: Any = car.PREFERENCE if target == "car" else None
    if preference is not None:
        weights = common.read_weights(preference, source.problem.objectives)
    method = method or ("learned" if learned else "hybrid" if opened or source.grid else "online")
    controller: Any
    if method == "learned":
        if tables != "float32" or not (learned or target == "car"):
            raise ValueError("--method learned needs a --policy from `learn`, and no --tables.")
        learned = learned or car_policy.cached_policy(preset_of(preset, None))
        controller = LearnedMPC(source.problem, learned, preference=weights)
    elif learned:
        controller = HybridMPC(source.problem, learned, preference=weights, solver="native")
    elif method == "online":
        controller = RobustMPC(
            source.problem, source.uncertainty, preference=weights, solver="native"
        )
    else:
        if opened is None and target == "car":
            opened = car_controllers.cached_library(preset_of(preset, None), grid or "coarse")
        elif opened is None:
            nodes = source.require_grid()
            opened = build_library(
                source.problem, source.uncertainty, nodes, symmetry=source.symmetry
            )
        if method == "hybrid":
            controller = HybridMPC(source.problem, opened, preference=weights, solver="native")
        else:
            controller = ExplicitMPC(source.problem, opened, preference=weights)
    report = export_c(
        controller, folder, name=name, tables=tables, overwrite=overwrite, precision=precision
    )
    if as_json:
        common.report(dataclasses.asdict(report), as_json)
    else:
        print(report)
