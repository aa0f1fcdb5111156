"""Options and output that the commands share."""

import json
import math
import tempfile
from collections.abc import Mapping, Sequence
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
PolicyPath = Annotated[Path | None, typer.Option(help="A file from `paretompc learn`.")]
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


def read_weights(text: str, objectives: Sequence[str]) -> list[float]:
    """A --preference: one weight for each of the `objectives`."""
    weights = read_numbers("--preference", text)
    if len(weights) != len(objectives) or min(weights) < 0 or not any(weights):
        example = ",".join(["1"] * len(objectives))
        raise ValueError(
            f"--preference takes the weights of {' and '.join(objectives)}, not negative and not "
            f"all zero, as in {example}, got {text!r}."
        )
    return weights


def require_folder(folder: Path, files: Sequence[str] = ()) -> None:
    """Refuse an --out that cannot be written, before the work rather than after it."""
    places = (folder, *folder.absolute().parents)
    existing = next(path for path in places if path.exists() or path.is_symlink())
    if not existing.is_dir():
        kind = "a file" if existing.exists() else "a broken link"
        raise NotADirectoryError(f"--out must be a folder, but {existing} is {kind}.")
    try:
        # Permissions do not tell of read-only mounts, quotas or what the superuser cannot do.
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise PermissionError(
            f"{existing} cannot be written ({error.strerror}). Choose another --out."
        ) from None
    for path in (folder / file for file in files):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Move it, or choose another --out.")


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
