"""`paretompc build`"""

import contextlib
import time
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from explicit import Evolution, RandomSearch, build_library

from . import common
from .info import describe_library
from .source import Target, load_source


def build(
    target: Target,
    preset: common.Preset = None,
    grid: common.GridName = None,
    nominal: Annotated[bool, typer.Option("--nominal", help="Ignore the uncertainty.")] = False,
    size: Annotated[int, typer.Option(min=1, help="The most plans at a node.")] = 16,
    search: Annotated[
        Literal["evolution", "random"], typer.Option(help="The generator.")
    ] = "evolution",
    evaluations: Annotated[int | None, typer.Option(min=1, help="Plans tried at a node.")] = None,
    polish: Annotated[bool, typer.Option("--polish", help="Solve from each plan found.")] = False,
    seed: common.Seed = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes.  [default: all cores]")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    out: Annotated[Path | None, typer.Option(help="The file.  [default: PROBLEM.h5]")] = None,
    as_json: common.AsJson = False,
) -> None:
    """Build a library. Run the same command again to resume an interrupted build."""
    source = load_source(target, preset, grid)
    nodes, path = source.require_grid(), out or Path()
    if path.is_dir():
        path /= f"{source.name}.h5"
    common.require_folder(path.parent)
    generator = {"evolution": Evolution, "random": RandomSearch}[search](evaluations, polish, seed)
    began = time.perf_counter()
    with _client(scheduler) as executor:
        library = build_library(
            source.problem,
            None if nominal else source.uncertainty,
            nodes,
            path=path,
            symmetry=source.symmetry,
            size=size,
            search=generator,
            workers=workers,
            executor=executor,
        )
    seconds = time.perf_counter() - began
    common.report(describe_library(library) | {"seconds": seconds}, as_json)


def _client(scheduler: str | None) -> Any:
    if scheduler is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install paretompc's extra `cluster`.") from None
    return Client(scheduler, timeout=10)
