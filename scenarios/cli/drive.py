"""`paretompc drive`"""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.console import Console
from rich.progress import Progress

from explicit import Library
from ocp import require_compiler

from .. import car, car_controllers, car_policy, lap
from ..adaptive import AdaptivePreference
from ..suitability import objections
from ..tracks import BUILT_IN, Track, TrackWarning, load_track
from . import common
from .source import open_policy, preset_of

_FILES = ("lap.csv", "lap.png")
PreferenceText = Annotated[
    str, typer.Option(help="The weights of safety and progress, or 'adaptive' to follow the bends.")
]


def read_preference(text: str) -> tuple[float, ...] | AdaptivePreference:
    """The --preference of a lap."""
    if text == "adaptive":
        return AdaptivePreference()
    try:
        return tuple(common.read_weights(text, ("safety", "progress")))
    except ValueError as error:
        raise ValueError(f"{error} It also takes the word adaptive.") from None


def read_track(source: str) -> Track:
    """The track, with any doubts about it on standard error."""
    with warnings.catch_warnings(record=True, action="always", category=TrackWarning) as caught:
        track = load_track(source)
    for doubt in [*(warning.message for warning in caught), *objections(track)]:
        print(f"Warning: {doubt}", file=sys.stderr)
    return track


def require_solver(solver: str, methods: Sequence[str]) -> None:
    """Refuse the native solver without a compiler, before a library is built for it."""
    if solver == "native" and {"hybrid", "online"} & set(methods):
        require_compiler()


def drive(
    track: Annotated[
        str, typer.Argument(help=f"A CSV, GeoJSON or GPX file, or one of: {', '.join(BUILT_IN)}.")
    ] = BUILT_IN[0],
    method: Annotated[
        Literal["hybrid", "online", "explicit", "nominal", "learned"],
        typer.Option(help="The controller."),
    ] = "hybrid",
    preset: common.Preset = None,
    solver: common.Solver = "ipopt",
    preference: PreferenceText = "0.9,0.1",
    grid: common.GridName = None,
    library: common.LibraryPath = None,
    policy: common.PolicyPath = None,
    estimator: Annotated[
        bool,
        typer.Option("--estimator", help="Steer by a Kalman filter's estimate of the distance."),
    ] = False,
    seed: common.Seed = 0,
    out: Annotated[Path, typer.Option(help="The folder for lap.png and lap.csv.")] = Path("out"),
    as_json: common.AsJson = False,
) -> None:
    """Drive one lap of a circuit."""
    weights, circuit = read_preference(preference), read_track(track)
    common.require_folder(out, _FILES)
    require_solver(solver, [method])
    if library and (grid or method == "online"):
        raise ValueError("--library goes with neither --grid nor --method online.")
    if any((out / name).resolve() == Path(track).resolve() for name in _FILES):
        raise ValueError(f"The lap would overwrite the track {track}. Choose another --out.")
    opened = None if library is None else Library.open(library)
    learned = open_policy(policy, method, library, grid)
    formulation = preset_of(preset, opened or learned)
    if learned is None and method == "learned":
        learned = car_policy.cached_policy(formulation)
        print(f"Using the policy {learned.path or 'in memory'}", file=sys.stderr)
    if opened is None and learned is None and method != "online":
        opened = car_controllers.cached_library(
            formulation, grid or "coarse", nominal=method == "nominal"
        )
        print(f"Using the library {opened.path or 'in memory'}", file=sys.stderr)
    controller = car_controllers.controller(
        method, formulation, library=opened, solver=solver, policy=learned
    )
    with (
        Progress(console=Console(stderr=True), redirect_stdout=False) as bar,
        warnings.catch_warnings(action="ignore", category=TrackWarning),  # shown above
    ):
        task = bar.add_task("Lap", total=circuit.length)
        driven = lap.drive(
            controller,
            circuit,
            preference=weights,
            estimator=car.estimator() if estimator else None,
            seed=seed,
            on_progress=lambda metres: bar.update(task, completed=metres),
        )
        bar.update(task, completed=circuit.length if driven.lap_time else driven["s"][-1])
    if driven.given_up or driven.off_road_share():
        print(f"Warning: {circuit.name}: {driven.outcome()}.", file=sys.stderr)
    files = {
        "table": common.save_table(driven.to_frame(), out / "lap.csv"),
        "picture": common.save_figure(driven.plot(f"{circuit.name}, {method}"), out / "lap.png"),
    }
    settings = {"track": circuit.name, "method": method, "preset": formulation}
    common.report(settings | driven.summary() | files, as_json)
