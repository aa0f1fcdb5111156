"""The four methods of the paper for the car, with their libraries kept in the cache."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from explicit import (
    Evolution,
    ExplicitMPC,
    HybridMPC,
    LearnedMPC,
    Library,
    LibraryError,
    Policy,
    build_library,
)
from ocp import CompiledFunction, cache_directory
from robust import Box, RobustMPC

from . import car
from .car_policy import cached_policy

__all__ = ["METHODS", "cached_library", "controller"]

METHODS = ("hybrid", "online", "explicit", "nominal")
# Without a C compiler the usual search would take most of an hour.
_UNCOMPILED_EVALUATIONS = 192
_SIZE = 16


def controller(
    method: str = "hybrid",
    preset: str = "preview",
    *,
    library: Library | None = None,
    grid: str = "coarse",
    solver: str = "ipopt",
    policy: Policy | None = None,
) -> RobustMPC | ExplicitMPC | LearnedMPC:
    """A controller of `car.problem(preset)`, on `library` or else the cached one for `grid`.

    "hybrid" refines the library's plan, "online" has no library, "explicit" does not refine, and
    "nominal" is explicit on a library that was built without uncertainty. "learned" runs `policy`,
    or else the cached one. Given a `policy`, "hybrid" refines its plan.
    """
    if method not in (known := (*METHODS, "learned")):
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(known)}.")
    if policy and (library or method not in ("learned", "hybrid")):
        raise ValueError("A policy goes with the method learned or hybrid, and with no library.")
    problem = car.problem(preset)
    if method == "learned":
        return LearnedMPC(problem, policy or cached_policy(preset))
    if policy:
        return HybridMPC(problem, policy, solver=solver)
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
    """The car's library from the cache. It is built if it is missing, damaged or out of date.

    Where the cache cannot be written, the library lives in memory.
    """
    problem, nodes = car.problem(preset), car.grid(grid)
    uncertainty = Box() if nominal else car.uncertainty()
    rough = not _compiles()
    search = Evolution(_UNCOMPILED_EVALUATIONS if rough else None)
    name = f"car-{preset}-{grid}{'-nominal' * nominal}{'-rough' * rough}.h5"
    path = cache_directory() / "libraries" / name
    wanted = {
        "search": "Evolution",
        "evaluations": search.budget(car.STEPS[preset]),
        "polish": search.polish,
        "seed": search.seed,
        "symmetry": repr(car.symmetry()),
    }

    first_node = {name: values[0] for name, values in nodes.axes.items()}

    def fits(library: Library) -> bool:
        library.verify()
        return (
            library.size == _SIZE
            and wanted.items() <= library.settings.items()
            and _equal(nodes.axes, library.grid.axes)
            and _equal(uncertainty.scenarios(problem), library.scenarios)
            and not ExplicitMPC(problem, library).step(first_node).clamped  # by its fixed= values
        )

    def build(path: Path | None) -> Library:
        return build_library(
            problem,
            uncertainty,
            nodes,
            symmetry=car.symmetry(),
            size=_SIZE,
            search=search,
            path=path,
        )

    try:
        return _kept_at(path, fits, build)
    except (OSError, LibraryError):  # the cache is read-only or full, or the file is in use
        return build(None)


def _kept_at(
    path: Path, fits: Callable[[Library], bool], build: Callable[[Path], Library]
) -> Library:
    """The library at `path` if it `fits`, and else a new one there."""
    while True:
        try:
            with contextlib.ExitStack() as opened:
                if fits(library := opened.enter_context(Library.open(path))):
                    opened.pop_all()
                    return library
        except FileNotFoundError:
            pass
        except LibraryError:
            path.unlink(missing_ok=True)
        try:
            return build(path)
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
