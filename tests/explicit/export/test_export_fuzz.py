"""Exports of random problems build without a warning, and survive wild inputs."""

import shutil

import casadi as ca
import numpy as np
import pytest
from native.native_exports import BAD_INPUT, OK, SANITIZED, compiled, run

from explicit import export_c
from ocp import Free, Problem
from robust import Box, RobustMPC

pytestmark = pytest.mark.filterwarnings("ignore:.*(substeps|single shooting)")


def random_controller(seed):
    rng = np.random.default_rng(seed)

    def maybe(share=0.4):
        return rng.random() < share

    options = [{"substeps": 1}, {"substeps": 16}, {"integrator": "implicit"}][seed % 3]
    problem = Problem(
        horizon=Free(1.0, bounds=(0.5, 2)) if maybe(0.25) else 1.0,
        steps=int(rng.choice([1, 2, 5, 9])),
        **options | ({"inputs": "linear"} if maybe() else {}),
    )
    states, controls = int(rng.integers(1, 4)), int(rng.integers(1, 3))
    x, gain = problem.state("x", size=states, initial=0.3), problem.parameter("gain", default=1.0)
    rates = {"rate_bounds": (-4, 4)} if maybe() else {}
    u = problem.control("u", size=controls, bounds=(-1, 1), **rates)
    push = gain * ca.DM(rng.normal(size=(states, controls))) @ u
    if "integrator" in options and maybe(0.6):
        z = problem.algebraic("z", size=states)
        problem.residuals(z=z + z**3 - push)
        push = z
    problem.dynamics(x=ca.DM(rng.normal(size=(states, states)) / 2) @ ca.sin(x) + push)
    frame = {"scale": 1, "reference": 0} if maybe(0.7) else {}
    problem.minimize("error", running=ca.sumsqr(x) + 0.1 * ca.sumsqr(u), **frame)
    if maybe():
        problem.minimize("effort", running=ca.sumsqr(u - 0.2), **frame)
    if maybe():
        problem.constraint("hard", ca.sumsqr(x) <= 2)
    if maybe():
        problem.constraint("soft", x[0] >= 0.2, soft=2.0)
    lifts = seed % 4 < 3
    return RobustMPC(
        problem,
        Box(gain=(-0.1, 0.1)) if maybe(0.6) else None,
        solver="native",
        method="multiple_shooting" if lifts else "single_shooting",
        risk="expectation" if maybe(0.3) else "worst_case",
        robust_horizon=int(rng.integers(1, 3)) if lifts and maybe() else None,
        options={"iterations": 1} if maybe(0.25) else None,
    )


def random_actuators(seed):
    """The same for moves, levels, delays, uneven steps and variables."""
    rng = np.random.default_rng(seed)
    options = [{"substeps": 1}, {"substeps": 16}, {"integrator": "implicit"}][seed % 3]
    is_delayed = seed % 2
    problem = Problem(times=np.arange(7) / 5 if is_delayed else np.arange(7) ** 1.5 / 12, **options)
    x, gain = problem.state("x", size=2, initial=0.3), problem.parameter("gain", default=1.0)
    delays = is_delayed * rng.choice([0.1, 0.2, 0.5], 2)
    u = problem.control(
        "u", size=2, bounds=(-1, ca.fmin(gain, 1)), rate_bounds=(-4, 4), delay=delays[0]
    )
    levels = (-1, 0, 0.4) if seed % 4 < 3 else None
    on = problem.control("on", bounds=(-1, 1), levels=levels, moves=[1, 2, 3], delay=delays[1])
    most = problem.variable("most", bounds=(-1, 1), guess=0.5)
    problem.dynamics(x=ca.DM(rng.normal(size=(2, 2))) @ ca.sin(x) + gain * u + on)
    problem.constraint("peak", x <= most)
    cost = ca.sumsqr(x) + 0.1 * (ca.sumsqr(u) + on**2)
    problem.minimize("cost", running=cost, terminal=most, scale=1, reference=0)
    method = "multiple_shooting" if rng.random() < 0.6 else "single_shooting"
    return RobustMPC(problem, Box(gain=(-0.1, 0.1)), solver="native", method=method)


def fuzz(seed, steps, folder, *flags, controller=random_controller):
    precision = "float32" if seed % 5 == 4 else "float64"
    export_c(controller(seed), folder, name="it", precision=precision)
    program = compiled(folder, "gcc", *flags, *SANITIZED, driver="native_fuzz.c")
    statuses = list(map(int, run(program, steps).split()))
    assert sum(statuses) == steps
    assert min(statuses[OK], statuses[BAD_INPUT]) > steps / 50


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_twelve_random_exports_pass_their_self_tests_and_run_a_million_steps(seed, tmp_path):
    fuzz(seed, 480_000 if seed in (0, 3) else 5000, tmp_path, "-O1")  # most where a step is quick
    compiler = "clang" if seed % 2 and shutil.which("clang") else "gcc"
    run("make", "test", f"CC={compiler}", "CFLAGS=-O2 -ftree-vectorize -Werror", folder=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_exports_with_moves_levels_and_delays_do_so_too(seed, tmp_path):
    fuzz(seed, 1000, tmp_path, "-O1", controller=random_actuators)
    compiler = "clang" if seed % 2 and shutil.which("clang") else "gcc"
    run("make", "test", f"CC={compiler}", "CFLAGS=-O2 -ftree-vectorize -Werror", folder=tmp_path)
