"""The four methods of the paper for the car, with their libraries kept in the cache."""

import os
import time
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from explicit import Evolution, ExplicitMPC, HybridMPC, Library, LibraryError, build_library
from ocp import CompiledFunction, cache_directory
from robust import Box, RobustMPC

from . import car

__all__ = ["METHODS", "cached_library", "controller"]

METHODS = ("hybrid", "online", "explicit", "nominal")
# Without a C compiler the usual search would take most of an hour.
_UNCOMPILED_EVALUATIONS = 192


def controller(
    method: str = "hybrid",
    preset: str = "preview",
    *,
    library: Library | None = None,
    grid: str = "coarse",
    solver: str = "ipopt",
) -> RobustMPC | ExplicitMPC:
    """A controller of `car.problem(preset)`, on `library` or else the cached one for `grid`.

    "hybrid" refines the library's plan, "online" has no library, "explicit" does not refine, and
    "nominal" is explicit on a library that was built without uncertainty.
    """
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}.")
    problem = car.problem(preset)
    if method == "online":
        return RobustMPC(problem, car.uncertainty(), preference=car.PREFERENCE, solver=solver)
    if library is None:
        library = cached_library(preset, grid, nominal=method == "nominal")
    if method == "hybrid":
        return HybridMPC(problem, library, preference=car.PREFERENCE, solver=solver)
    if method == "nominal" and library.scenarios:
        raise ValueError("The nominal method needs a library without uncertainty: build --nominal.")
    return ExplicitMPC(problem, library, preference=car.PREFERENCE)


def cached_library(
    preset: str = "preview", grid: str = "coarse", *, nominal: bool = False
) -> Library:
    """The car's library from the cache. It is built if it is missing, damaged or out of date."""
    problem, nodes = car.problem(preset), car.grid(grid)
    uncertainty = Box() if nominal else car.uncertainty()
    rough = not _compiles()
    search = Evolution(_UNCOMPILED_EVALUATIONS if rough else None)
    name = f"car-{preset}-{grid}{'-nominal' * nominal}{'-rough' * rough}.h5"
    path = cache_directory() / "libraries" / name
    wanted = [nodes.axes, uncertainty.scenarios(problem)]
    while True:
        try:
            library = Library.open(path)
            library.check(problem)
            library.verify()
            if all(map(_equal, wanted, [library.grid.axes, library.scenarios])):
                return library
        except LibraryError:
            path.unlink(missing_ok=True)
        except OSError:
            pass
        try:
            target = path if _is_writable(path.parent) else None
            return build_library(
                problem, uncertainty, nodes, symmetry=car.symmetry(), search=search, path=target
            )
        except BlockingIOError:
            time.sleep(1)  # another process is building it
        except LibraryError:
            # An unfinished build of an earlier version stands in the way, or nothing we can mend.
            unfinished = path.with_name(f"{path.name}.unfinished")
            if not unfinished.exists():
                raise
            unfinished.unlink()


def _compiles() -> bool:
    x = ca.SX.sym("x")
    return CompiledFunction(ca.Function("trial", [x], [2 * x])).backend != "interpreter"


def _equal(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return list(first) == list(second) and all(np.array_equal(first[n], second[n]) for n in first)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)
