"""Exports of random problems build without a warning, and survive wild inputs."""

import casadi as ca
import numpy as np
import pytest
from native.native_exports import SANITIZED, InC, compiled, run

from explicit import export_c
from ocp import Free, Problem
from robust import Box, RobustMPC

EXTREMES = [0, 1e-310, 1e-8, 1, -1, 30, 1e8, -1e154, 1e308, -1e308, np.inf, np.nan]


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
    return RobustMPC(
        problem,
        Box(gain=(-0.1, 0.1)) if maybe(0.6) else None,
        solver="native",
        method="single_shooting" if seed % 4 == 3 else "multiple_shooting",
        risk="expectation" if maybe(0.3) else "worst_case",
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(substeps|single shooting)")
@pytest.mark.parametrize("seed", range(12))
def test_a_random_export_passes_its_self_test_and_runs_clean(seed, tmp_path):
    mpc, rng = random_controller(seed), np.random.default_rng(seed)
    export_c(mpc, tmp_path, name="it")
    run("make", "test", "CFLAGS=-O2 -ftree-vectorize -Werror", folder=tmp_path)
    with InC(mpc.problem, compiled(tmp_path, "gcc", *SANITIZED)) as c:
        for _ in range(100):
            wild = {
                field: rng.choice(EXTREMES, c.defaults[field.removeprefix("raw_")].shape)
                for field in ("state", "parameters", "previous", "raw_time")
                if rng.random() < 0.25
            }
            known = {"has_time": "raw_time" in wild, "has_previous": "previous" in wild}
            step = c.step({}, max_iterations=10, **wild, **known)
            assert (np.abs(step.plan) <= 1).all()
            assert not step.success or np.isfinite(step.worst_case).all()
        c.reset()
        assert c.step({}).success
