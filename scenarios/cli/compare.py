"""`paretompc compare`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .. import car
from ..car_controllers import METHODS
from ..tracks import BUILT_IN
from . import common
from .drive import PreferenceText, read_preference, read_track, require_solver
from .study import Folder, save_report

# Weights of progress.
_SWEEP = (0.0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9)
_QUICK_SWEEP = (0.1, 0.7)
_COLUMNS = {
    "total_distance": ("total distance (m)", 0),
    "lap_time": ("lap time (s)", 2),
    "max_distance": ("max distance (m)", 2),
    "off_road_share": ("share off road", 3),
    "steering_rms": ("steering rms (rad)", 3),
    "step_ms_median": ("step (ms)", 2),
}


def compare(
    tracks: Annotated[
        list[str] | None,
        typer.Argument(help=f"Files, or any of: {', '.join(BUILT_IN)}.  [default: {BUILT_IN[0]}]"),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(help=f"One of: {', '.join(METHODS)}. May be repeated.  [default: all]"),
    ] = None,
    preset: Annotated[
        list[str] | None,
        typer.Option(help=f"One of: {', '.join(car.STEPS)}. May be repeated.  [default: both]"),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, max=1000, help="Laps of each kind.  [default: 3]")
    ] = None,
    preference: PreferenceText = "0.9,0.1",
    sweep: Annotated[
        bool, typer.Option(help="Sweep the preference, for the first track and method.")
    ] = True,
    grid: common.GridName = None,
    blend: Annotated[
        Literal["multilinear", "inverse_distance", "best"],
        typer.Option(help="How the nodes' plans are combined."),
    ] = "multilinear",
    solver: common.Solver = "ipopt",
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes that drive.  [default: all cores]")
    ] = None,
    quick: Annotated[
        bool,
        typer.Option("--quick", help="A short sweep, and by default paddock, paper and 2 seeds."),
    ] = False,
    out: Folder = Path("out"),
    as_json: common.AsJson = False,
) -> None:
    """Compare the methods on the same noise. The files go to OUT/compare."""
    methods = _chosen("--method", method or METHODS, METHODS)
    presets = _chosen("--preset", preset or (["paper"] if quick else [*car.STEPS]), [*car.STEPS])
    weights, folder = read_preference(preference), out / "compare"
    sources = tracks or ["paddock" if quick else BUILT_IN[0]]
    circuits = [read_track(source) for source in sources]
    common.require_folder(folder)
    require_solver(solver, methods)
    for source in sources:
        if Path(source).is_file() and Path(source).resolve().parent == folder.resolve():
            raise ValueError(f"The results could overwrite {source}. Choose another --out.")

    from ..studies import comparison

    report = comparison.compare(
        circuits,
        methods=methods,
        presets=presets,
        seeds=seeds or (2 if quick else 3),
        preference=weights,
        sweep=(_QUICK_SWEEP if quick else _SWEEP) if sweep else (),
        setup=comparison.Setup(grid or "coarse", solver, blend),
        workers=workers,
    )
    files = save_report(report, folder)
    if as_json:
        common.report(report.findings | {"files": files}, as_json)
        return
    for rows in report.findings.values():
        _print_table(rows)
    print(f"Mean ± standard deviation over the completed laps. Files: {folder.absolute()}")


def _chosen(option: str, given: Sequence[str], valid: Sequence[str]) -> list[str]:
    for name in given:
        if name not in valid:
            raise ValueError(f"Unknown {option} {name!r}. Choose from: {', '.join(valid)}.")
    return list(dict.fromkeys(given))


def _print_table(rows: list[dict[str, Any]]) -> None:
    keys = [key for key in ("track", "preset", "method", "preference") if key in rows[0]]
    lines = [[*keys, "completed", *(heading for heading, _ in _COLUMNS.values())]]
    for row in rows:
        line = [*(row[key] for key in keys), f"{row['completed']}/{row['laps']}"]
        for name, (_, digits) in _COLUMNS.items():
            known = [value for value in (row[name], row[f"{name}_std"]) if value is not None]
            line.append(" ± ".join(f"{value:.{digits}f}" for value in known) or "none")
        lines.append(line)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    print()
