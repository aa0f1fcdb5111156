"""The problem that a command works on: a built-in one, or one from the user's Python file."""

import contextlib
import runpy
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from explicit import Grid, Library, Policy, Symmetry
from ocp import Problem
from robust import Uncertainty

from .. import boat, car, car_policy, reactor

Target = Annotated[
    str,
    typer.Argument(metavar="PROBLEM", help="car, boat, reactor, your own file.py or file.py:name."),
]
BUILT_IN = {"car": car, "boat": boat, "reactor": reactor}


@dataclass(frozen=True)
class Source:
    """A problem with what is needed to build its library."""

    name: str
    problem: Problem
    uncertainty: Uncertainty | None
    grid: Grid | None
    symmetry: Any
    training: Any = None
    """Arguments of `learn_policy`, or a function that returns them."""

    def require_grid(self) -> Grid:
        if self.grid is None:
            raise ValueError(
                f"{self.name} defines no grid. Add one, as in grid = Grid(x=[-1, 0, 1])."
            )
        return self.grid


def is_source(target: str) -> bool:
    """Whether `target` names a problem rather than a library."""
    return target in BUILT_IN or target.endswith(".py") or target.rpartition(":")[0].endswith(".py")


def preset_of(preset: str | None, library: Library | Policy | None) -> str:
    """The car's preset: as chosen, or the one that `library` was built for."""
    if preset is None and library is not None:
        return "paper" if library.steps == car.STEPS["paper"] else "preview"
    return preset or "preview"


def open_policy(
    path: Path | None, method: str | None, library: Path | None, grid: str | None
) -> Policy | None:
    """The --policy of a command, if it goes with the other options."""
    if (path or method == "learned") and (library or grid):
        raise ValueError("--policy and --method learned go with neither --library nor --grid.")
    if path and method not in (None, "learned", "hybrid"):
        raise ValueError("--policy goes with --method learned or hybrid.")
    return None if path is None else Policy.open(path)


def load_source(
    target: str, preset: str | None, grid: str | None, library: Library | Policy | None = None
) -> Source:
    if target == "car":
        preset, nodes = preset_of(preset, library), car.grid(grid or "coarse")
        training = car_policy.training(preset)
        return Source(
            "car", car.problem(preset), car.uncertainty(), nodes, car.symmetry(), training
        )
    if not is_source(target):
        raise ValueError(f"Unknown problem {target!r}. Give a file.py, or: {', '.join(BUILT_IN)}.")
    if preset or grid:
        raise ValueError("--preset and --grid are for the car. Other problems define their own.")
    if target in BUILT_IN:
        return _found(target, vars(BUILT_IN[target]), None)
    file, _, name = (target, "", "") if target.endswith(".py") else target.rpartition(":")
    path = Path(file)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {file}.")
    sys.path.insert(0, str(path.resolve().parent))
    try:
        # Whatever the file prints must not end up in --json's output.
        with contextlib.redirect_stdout(sys.stderr):
            return _found(path.stem, runpy.run_path(file, run_name="paretompc_problem"), name)
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from error


def _found(name: str, names: dict[str, Any], chosen: str | None) -> Source:
    if chosen and chosen not in names:
        raise ValueError(f"It defines no {chosen!r}.")
    problem = _pick(names, chosen or "problem", Problem)
    if problem is None:
        raise ValueError("It defines no Problem at its top level, and no function problem().")
    others = (("uncertainty", Uncertainty), ("grid", Grid), ("symmetry", Symmetry))
    found = {key: _pick(names, key, kind) for key, kind in others}
    return Source(name, problem, **found, training=names.get("training"))


def _pick(names: dict[str, Any], key: str, kind: type) -> Any:
    """What `key` is or returns; else the only value of that `kind`; else None."""
    if key in names:
        value = names[key]() if callable(names[key]) else names[key]
        chain = kind is Symmetry and isinstance(value, list | tuple)
        if not (value is None or chain or isinstance(value, kind)):
            raise TypeError(f"{key} must be a {kind.__name__}, got {type(value).__name__}.")
        return value
    found = {id(value): name for name, value in names.items() if isinstance(value, kind)}
    if len(found) > 1:
        raise ValueError(
            f"It has several of {kind.__name__}: {', '.join(found.values())}. Call one {key!r}."
        )
    return names[found.popitem()[1]] if found else None
