"""`paretompc info`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from explicit import Grid, Library, Policy
from ocp import Free
from robust import Box

from . import common
from .source import Source, is_source, load_source


def info(
    target: Annotated[str, typer.Argument(help="A library or policy, or car or file.py.")],
    preset: common.Preset = None,
    grid: common.GridName = None,
    library: common.LibraryPath = None,
    front: Annotated[
        str | None, typer.Option(metavar="x=1,v=0", help="Plot the front of the nearest node.")
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(metavar="x,v,m=1", help="Plot the first input along one or two axes."),
    ] = None,
    preference: Annotated[str | None, typer.Option(help="The weights for --policy.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the plots.")] = Path("out"),
    as_json: common.AsJson = False,
) -> None:
    """Describe a library, a policy or a problem, and check the file's checksums."""
    path = library if is_source(target) else Path(target)
    opened = None if path is None else (Policy if Policy.is_at(path) else Library).open(path)
    result: dict[str, Any] = {}
    if is_source(target):
        source = load_source(target, preset, grid, opened)
        result = _describe_problem(source)
        if opened:
            opened.check(source.problem)
    plots: dict[str, Any] = {}
    figures: dict[str, Any] = {}
    if front is not None or policy is not None:
        if not isinstance(opened, Library):
            raise ValueError("--front and --policy plot a library: give one with --library.")
        plots, figures = _plot(opened, front, policy, preference)
        common.require_folder(out, [f"{name}.png" for name in figures])
    if isinstance(opened, Policy):
        result |= describe_policy(opened)
    elif opened:  # this reads the whole file, so the arguments are checked first
        opened.verify()
        result |= describe_library(opened)
    for name, figure in figures.items():
        plots[name] = common.save_figure(figure, out / f"{name}.png")
    common.report(result | plots, as_json)


def describe_library(library: Library) -> dict[str, Any]:
    errors = library.error_by_axis()
    return {
        "library": str(library.path and library.path.absolute()),
        "bytes": library.path.stat().st_size if library.path else 0,
        "objectives": library.objectives,
        "grid": _axes(library.grid),
        "nodes": library.grid.size,
        "size": library.size,
        "scenarios": _count(library.scenarios),
        **library.settings,
        "feasible_share": library.feasible_share(),
        "interpolation_loss": library.interpolation_loss,
        "error_by_axis": errors,
        "axis_to_refine": max(errors, key=errors.__getitem__, default=None),
    }


def describe_policy(policy: Policy) -> dict[str, Any]:
    report = policy.report
    return {
        "policy": str(policy.path and policy.path.absolute()),
        "bytes": policy.path.stat().st_size if policy.path else 0,
        "objectives": policy.objectives,
        "preference": policy.preference,
        "inputs": policy.inputs,
        "weights": policy.weights,
        **policy.settings,
        "test_runs": report["runs"],
        "test_of_policy": report["policy"],
        "test_of_teacher": report["teacher"],
        "unfamiliar_steps": report["unfamiliar_steps"],
    }


def _describe_problem(source: Source) -> dict[str, Any]:
    problem, uncertainty = source.problem, source.uncertainty or Box()
    return {
        "problem": source.name,
        "horizon": "free" if isinstance(problem.horizon, Free) else problem.horizon,
        "steps": problem.steps,
        "states": problem.states,
        "controls": problem.controls,
        "parameters": problem.parameters,
        "objectives": problem.objectives,
        "uncertainty": repr(uncertainty),
        "scenarios": _count(uncertainty.scenarios(problem)),
        "symmetry": repr(source.symmetry) if source.symmetry else "none",
        "grid": _axes(source.grid) if source.grid else {},
        "nodes": source.grid.size if source.grid else 0,
    }


def _plot(
    library: Library, front: str | None, policy: str | None, preference: str | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What there is to report about the plots, and their figures by name."""
    facts, figures = {}, {}
    if front is not None:
        names, values = _read_places("--front", front)
        if names:
            raise ValueError(f"--front takes name=value pairs, as in x=1,v=0, got {front!r}.")
        found = library.front(dict.fromkeys(library.grid.axes, 0.0) | values)
        figure = found.plot()
        figure.suptitle(", ".join(f"{name} = {value:.3g}" for name, value in found.node.items()))
        facts["node"], figures["front"] = found.node, figure
    if policy is not None:
        names, values = _read_places("--policy", policy)
        weights = (
            None if preference is None else common.read_weights(preference, library.objectives)
        )
        figures["policy"] = library.plot(*names, at=values, preference=weights)
    return facts, figures


def _read_places(option: str, text: str) -> tuple[list[str], dict[str, float]]:
    """The bare names, and the name=value pairs, of a list with commas."""
    parts = [[side.strip() for side in part.split("=", 1)] for part in text.split(",") if part]
    values = {p[0]: common.read_numbers(option, p[1])[0] for p in parts if len(p) == 2}
    return [part[0] for part in parts if len(part) == 1], values


def _axes(grid: Grid) -> dict[str, Any]:
    return {
        name: {"points": len(values), "from": float(values[0]), "to": float(values[-1])}
        | ({"period": grid.periodic[name]} if name in grid.periodic else {})
        for name, values in grid.axes.items()
    }


def _count(scenarios: dict[str, Any]) -> int:
    return max(map(len, scenarios.values()), default=1)
