"""Options and output that the commands share."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ocp import atomic_write

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, typer.Option(min=0, help="The random seed.")]
Preset = Annotated[
    Literal["preview", "paper"] | None,
    typer.Option(help="The car's formulation.  [default: preview, or the library's]"),
]
GridName = Annotated[
    Literal["coarse", "paper"] | None, typer.Option(help="The car's grid.  [default: coarse]")
]
LibraryPath = Annotated[Path | None, typer.Option(help="A file from `paretompc build`.")]
Solver = Annotated[Literal["ipopt", "native"], typer.Option(help="The online solver.")]


def read_numbers(option: str, text: str) -> list[float]:
    """Finite numbers that are separated by commas."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise ValueError(
            f"{option} takes numbers separated by commas, as in 0.9,0.1, got {text!r}."
        )
    return numbers


def read_weights(text: str) -> list[float]:
    """The car's --preference."""
    weights = read_numbers("--preference", text)
    if len(weights) != 2 or min(weights) < 0 or not any(weights):
        raise ValueError(
            "--preference takes the weights of safety and progress, not negative and not both "
            f"zero, as in 0.9,0.1, got {text!r}."
        )
    return weights


def require_folder(folder: Path) -> None:
    """Refuse an --out that cannot be written, before the work rather than after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise NotADirectoryError(f"--out must be a folder, but {existing} is a file.")
    if not os.access(existing, os.W_OK):
        raise PermissionError(f"{existing} cannot be written. Choose another --out.")


def save_figure(figure: "Figure", path: Path) -> str:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, format="png", dpi=110)
    return str(path.absolute())


def save_table(table: "pd.DataFrame", path: Path) -> str:
    with atomic_write(path) as temporary:
        table.to_csv(temporary, index=False, float_format="%.12g", lineterminator="\n")
    return str(path.absolute())


def report(result: Mapping[str, Any], as_json: bool) -> None:
    """Print `result` as JSON, or as a line for each key."""
    if as_json:
        print(json.dumps(result, allow_nan=False))
        return
    width = max(map(len, result))
    for key, value in result.items():
        print(f"{key.replace('_', ' '):{width}}  {_readable(value)}")


def _readable(value: Any) -> str:
    if isinstance(value, Mapping):
        nested = any(isinstance(item, Mapping) for item in value.values())
        return ("; " if nested else ", ").join(
            f"{k} {_readable(v)}" for k, v in value.items()
        ) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_readable, value)) or "none"
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "none"}[value]
    return f"{value:.5g}" if isinstance(value, float) else str(value)
