"""`paretompc learn`"""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from explicit import HybridMPC, Library, learn_policy
from robust import RobustMPC

from .. import car
from . import common
from .info import describe_policy
from .source import Source, Target, load_source


def learn(
    target: Target,
    preset: common.Preset = None,
    library: common.LibraryPath = None,
    solver: Annotated[
        Literal["ipopt", "native"] | None,
        typer.Option(help="The teacher's solver.  [default: native, where it can be]"),
    ] = None,
    preference: Annotated[
        str | None, typer.Option(help="Learn only these weights.  [default: the whole front]")
    ] = None,
    samples: Annotated[int | None, typer.Option(min=100, help="The teacher's plans.")] = None,
    duration: Annotated[float | None, typer.Option(help="The length of a run.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The random seed.  [default: 0]")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes.  [default: all cores]")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The file.  [default: PROBLEM-policy.h5]")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Learn a policy from the online controller, or with --library from the hybrid."""
    opened = None if library is None else Library.open(library)
    source, path = load_source(target, preset, None, opened), out or Path()
    if path.is_dir():
        path /= f"{source.name}-policy.h5"
    common.require_folder(path.parent)
    options: dict[str, Any] = {"samples": samples, "duration": duration, "workers": workers}
    options |= {"path": path, "seed": seed}
    if preference is not None:
        options["preferences"] = common.read_weights(preference, source.problem.objectives)
    arguments = _training(source) | {key: one for key, one in options.items() if one is not None}
    if "teacher" not in arguments:
        weights = car.PREFERENCE if target == "car" else None
        arguments["teacher"] = _teacher(source, opened, solver, weights)
    elif library or solver:
        raise ValueError(f"{source.name} names its own teacher: leave out --library and --solver.")
    began = time.perf_counter()
    policy = learn_policy(**arguments)
    common.report(describe_policy(policy) | {"seconds": time.perf_counter() - began}, as_json)


def _training(source: Source) -> dict[str, Any]:
    """The problem's own arguments of `learn_policy`. Its grid and symmetry fill in."""
    own = source.training() if callable(source.training) else source.training
    if not isinstance(own, Mapping | None):
        raise TypeError(f"training must be a dict of learn_policy's arguments, got {own!r}.")
    arguments = {"symmetry": source.symmetry, **(own or {})}
    if "situations" not in arguments:
        if source.grid is None:
            raise ValueError(
                f"{source.name} does not say where runs start. Add a grid, or "
                "training = {'situations': {'x': (-1, 1)}}."
            )
        axes = source.grid.axes.items()
        arguments["situations"] = {name: (values[0], values[-1]) for name, values in axes}
        arguments.setdefault("periodic", source.grid.periodic)
    return arguments


def _teacher(
    source: Source, library: Library | None, solver: str | None, weights: Any
) -> RobustMPC:
    def on(solver: str) -> RobustMPC:
        if library is None:
            return RobustMPC(source.problem, source.uncertainty, preference=weights, solver=solver)
        return HybridMPC(source.problem, library, preference=weights, solver=solver)

    if solver is not None:
        return on(solver)
    try:
        return on("native")
    except (OSError, ValueError):  # there is no compiler, or the model has no form in C
        return on("ipopt")
