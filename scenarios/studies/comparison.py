"""The methods compared in closed loop: the same tracks and noise, and a sweep of preferences."""

import functools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from explicit import ExplicitMPC, HybridMPC

from .. import car, car_controllers, lap
from ..adaptive import AdaptivePreference
from ..tracks import Track, TrackWarning
from . import comparison_plot
from .report import Report, progress_bar

MEASURES = (
    "total_distance",
    "mean_distance",
    "max_distance",
    "off_road_share",
    "lap_time",
    "steering_rms",
    "failed_steps",
    "step_ms_median",
    "step_ms_p99",
)
Preference = tuple[float, ...] | AdaptivePreference


@dataclass(frozen=True)
class Setup:
    """What all laps of a comparison share."""

    grid: str = "coarse"
    solver: str = "ipopt"
    blend: str = "multilinear"


class _Entry(NamedTuple):
    """One lap to drive."""

    track: str
    preset: str
    method: str
    preference: Preference
    seed: int


def compare(
    tracks: Sequence[Track],
    *,
    methods: Sequence[str],
    presets: Sequence[str],
    seeds: int,
    preference: Preference,
    sweep: Sequence[float],
    setup: Setup,
    workers: int | None,
) -> Report:
    """Drive every track with every method, preset and seed. A seed fixes the noise.

    Parameters
    ----------
    sweep
        Weights of progress. If there are any, the first method also drives the first track with
        each of them and with the adaptive preference.
    workers
        Processes; None for one on each core.
    """
    named = dict(zip(_distinct([track.name for track in tracks]), tracks, strict=True))
    main = [
        _Entry(track, preset, method, preference, seed)
        for track in named
        for preset in presets
        for method in methods
        for seed in range(seeds)
    ]
    preferences: list[Preference] = [(1 - weight, weight) for weight in sweep]
    swept = [
        main[0]._replace(preset=preset, preference=other, seed=seed)
        for preset in presets
        for other in ([*preferences, AdaptivePreference()] if sweep else [])
        for seed in range(seeds)
    ]
    driven = _drive_all(list(dict.fromkeys(main + swept)), named, setup, workers)

    laps = _table(main, driven)
    summary = _spread(laps, ["track", "preset", "method"])
    tables = {"laps": laps, "summary": summary}
    figures = {"summary": comparison_plot.plot_summary(laps)}
    stems = _distinct([re.sub(r"[^\w-]+", "_", name)[:40] for name in named])
    for (name, track), stem in zip(named.items(), stems, strict=True):
        for preset in presets:
            rows = {one: driven[_Entry(name, preset, one, preference, 0)][1] for one in methods}
            title = f"{name}, {preset} preset, seed 0"
            figures[f"laps-{stem}-{preset}"] = comparison_plot.plot_laps(track, rows, title)
    findings = {"summary": _records(summary)}
    if swept:
        curve = _spread(_table(swept, driven), ["track", "preset", "method", "preference"])
        tables["trade-off"], findings["trade_off"] = curve, _records(curve)
        figures["trade-off"] = comparison_plot.plot_trade_off(curve)
    return Report(findings, tables, figures)


def _drive_all(
    entries: list[_Entry], tracks: dict[str, Track], setup: Setup, workers: int | None
) -> dict[_Entry, tuple[dict[str, Any], np.ndarray]]:
    # Libraries are built and code is compiled here, once, for the workers to find in the cache.
    for method, preset in dict.fromkeys((entry.method, entry.preset) for entry in entries):
        _controller(method, preset, setup)
    processes = min(workers or joblib.cpu_count(), len(entries))
    results = joblib.Parallel(processes, return_as="generator")(
        joblib.delayed(_drive)(entry, tracks[entry.track], setup) for entry in entries
    )
    driven = {}
    with progress_bar("Laps", len(entries)) as advance:
        for entry, result in zip(entries, results, strict=True):
            driven[entry] = result
            advance()
    return driven


def _drive(entry: _Entry, track: Track, setup: Setup) -> tuple[dict[str, Any], np.ndarray]:
    controller = _controller(entry.method, entry.preset, setup)
    with warnings.catch_warnings(action="ignore", category=TrackWarning):  # not once for each lap
        driven = lap.drive(controller, track, preference=entry.preference, seed=entry.seed)
    return driven.summary(), driven.rows


@functools.cache
def _controller(method: str, preset: str, setup: Setup) -> Any:
    if method == "online":
        return car_controllers.controller(method, preset, solver=setup.solver)
    library = car_controllers.cached_library(preset, setup.grid, nominal=method == "nominal")
    if method == "hybrid":
        return HybridMPC(car.problem(preset), library, blend=setup.blend, solver=setup.solver)
    return ExplicitMPC(car.problem(preset), library, blend=setup.blend)


def _table(entries: list[_Entry], driven: dict[_Entry, Any]) -> pd.DataFrame:
    rows = [
        entry._asdict() | {"preference": _label(entry.preference)} | driven[entry][0]
        for entry in entries
    ]
    return pd.DataFrame(rows).astype({"lap_time": float})


def _label(preference: Preference) -> str:
    if isinstance(preference, AdaptivePreference):
        return "adaptive"
    return ",".join(f"{weight:g}" for weight in preference)


def _spread(laps: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The mean and standard deviation of each measure over the seeds."""
    # A lap that was given up has a small total only because it is short.
    counted = laps.assign(**{name: laps[name].where(laps["completed"]) for name in MEASURES})
    statistics = {"laps": ("seed", "size"), "completed": ("completed", "sum")}
    for name in MEASURES:
        statistics |= {name: (name, "mean"), f"{name}_std": (name, "std")}
    return counted.groupby(keys, sort=False).agg(**statistics).reset_index()


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _distinct(names: list[str]) -> list[str]:
    """`names`, numbered where they repeat. Some file systems ignore case, so this does too."""
    taken: dict[str, str] = {}
    for name in names:
        candidate, count = name, 1
        while candidate.casefold() in taken:
            count += 1
            candidate = f"{name}-{count}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())
