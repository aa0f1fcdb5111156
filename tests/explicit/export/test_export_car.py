"""The car, exported and on the native solver. These take minutes."""

import functools
from pathlib import Path

import numpy as np
import pytest
from native import native_exports as exports
from native.native_exports import SANITIZED, InC, assert_agreement, compiled, run, scratch

from explicit import ExplicitMPC, HybridMPC, RandomSearch, build_library, export_c
from robust import RobustMPC
from robust.minmax.preference import Aim
from scenarios import car, lap
from scenarios.tracks import load_track

pytestmark = pytest.mark.slow
CATALUNYA = Path(__file__).parents[4] / "shared" / "tracks" / "Catalunya.csv"
problem = functools.cache(car.problem)


def catalunya():
    if not CATALUNYA.exists():
        pytest.skip(f"{CATALUNYA} is absent")
    return load_track(CATALUNYA)


def build(preset, grid, **options):
    arguments = problem(preset), car.uncertainty(), car.grid(grid)
    return build_library(*arguments, symmetry=car.symmetry(), workers=1, progress=False, **options)


@functools.cache
def library(preset):
    return build(preset, "coarse")


@functools.cache
def hybrid_folder(preset):
    return export_c(HybridMPC(problem(preset), library(preset)), scratch(), name="it").folder


@pytest.mark.parametrize("preset", ["paper", "preview"])
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_hybrid_agrees_with_python_under_the_sanitizers(preset, compiler):
    python = HybridMPC(problem(preset), library(preset), solver="native", tables="float32")
    program = compiled(hybrid_folder(preset), compiler, "-O2", *SANITIZED)
    assert_agreement("car", python, program, 1000)
    assert "passed" in run(
        "make",
        "-B",
        "test",
        f"CC={compiler}",
        "CFLAGS=-O3 -march=native -Werror",
        folder=hybrid_folder(preset),
    )


@pytest.mark.parametrize("preset", ["paper", "preview"])
def test_float32_tables_agree_with_plain_python(preset):
    python = HybridMPC(problem(preset), library(preset), solver="native")
    assert_agreement("car", python, compiled(hybrid_folder(preset), "cc", "-O2"), 1000)


def test_the_exported_hybrid_drives_catalunya():
    track = catalunya()
    with InC(problem("preview"), compiled(hybrid_folder("preview"), "cc", "-O2")) as controller:
        summary = lap.drive(controller, track).summary()
    print(summary)
    assert summary["completed"]
    assert summary["failed_steps"] == 0
    assert summary["mean_distance"] <= 0.12
    assert summary["max_distance"] <= 2
    assert summary["steering_rms"] <= 0.2


@pytest.mark.parametrize("preset", ["paper", "preview"])
def test_native_reaches_ipopts_value_along_a_lap(preset):
    track, as_good, plans = catalunya(), [], []
    mpc = HybridMPC(problem(preset), library(preset))
    native, by_ipopt = HybridMPC(problem(preset), library(preset), solver="native"), mpc.step

    def both(now, preference, time):
        if as_good:
            now = now | {"u": plans[-1][lap.INPUTS_PER_SOLVE - 1]}
        steps = [step(now, preference, time=time) for step in (by_ipopt, native.step)]
        aim, signs = Aim(np.divide(preference, max(preference)), mpc.setup.frame), [1, -1]
        theirs, ours = ((one.violation, aim.merit(signs * one.outcomes)) for one in steps)
        as_good.append(ours[0] <= theirs[0] + 1e-4 if theirs[0] else ours <= (0, theirs[1] + 1e-4))
        plans.append(steps[0].plan)
        return steps[0]

    mpc.step = both
    assert lap.drive(mpc, track).summary()["completed"]
    print(f"{sum(as_good)} of {len(as_good)} steps")
    assert np.mean(as_good) >= 0.99


def test_the_indices_hold_for_the_papers_grid(tmp_path):
    # A short search fills the nodes with different numbers of plans, which is all that matters.
    big = build("paper", "paper", path=tmp_path / "big.h5", search=RandomSearch(evaluations=64))
    python = ExplicitMPC(problem("paper"), big, tables="int16")
    report = export_c(python, tmp_path / "out", name="it", tables="int16")
    print(report)
    assert big.grid.size == 223_587
    assert report.table_bytes > 2**24
    program = compiled(report.folder, "gcc", *SANITIZED)
    assert_agreement("car", python, program, 1000)
    with InC(problem("paper"), program) as c:
        for end in (0, -1):
            now = {name: values[end] for name, values in big.grid.axes.items()}
            plan = c.step(now, request=exports.LOOK_UP).plan
            assert np.abs(big.front(now).plans - plan).max(axis=(1, 2)).min() <= report.table_error


def test_corrections_at_a_spike_of_curvature_keep_within_the_arrays():
    mpc, rng = RobustMPC(problem("paper"), car.uncertainty()), np.random.default_rng(0)
    rest = dict.fromkeys(("vy", "r", "xi", "d"), 0.0)
    folder = export_c(mpc, scratch(), name="it", now=rest).folder
    program = compiled(folder, "gcc", "-O1", "-fsanitize=bounds", "-fno-sanitize-recover=all")
    with InC(mpc.problem, program) as c:
        for _ in range(10_000):
            c.reset()
            parameters = c.defaults["parameters"].copy()
            parameters[rng.integers(1, 6), 0] = rng.uniform(-10, 10)
            state = rng.uniform(-1, 1, 4) * [2, 1.5, 0.4, 3]
            step = c.step(rest, rng.random(2), state=state, parameters=parameters)
            assert np.isfinite(step.plan).all()
