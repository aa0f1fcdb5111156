"""A policy at work: alone, as a hybrid's start, and in C."""

import copy
import pickle

import numpy as np
import pytest
from native.native_exports import LOOK_UP, SANITIZED, InC, compiled, run
from policies import FORMAT_1, turntable, turntable_now
from support import run_python

from explicit import ExplicitMPC, HybridMPC, LearnedMPC, Policy, export_c
from ocp import simulate
from robust import Box, RobustMPC, audit, evaluate

PROBLEM, NOISE = turntable(), Box(w=(-0.02, 0.02))
START = {"a": 1.0, "w": 0.2}


@pytest.fixture
def mpc():
    return LearnedMPC(PROBLEM, FORMAT_1)


def test_inputs_keep_their_bounds_and_rate_bounds_anywhere(mpc):
    rng, last = np.random.default_rng(0), None
    for size in np.repeat([1, 10, 1e6, 1e300], 6):
        step = mpc.step({name: size * rng.normal() for name in ("a", "w", "load")})
        plan = step.plan.ravel() if last is None else np.append(last, step.plan)
        assert np.abs(plan).max() <= 2
        assert np.abs(np.diff(plan)).max() <= 4 * 0.25 + 1e-12
        last = step.u


def test_a_plan_is_judged_in_the_teachers_scenarios(mpc):
    step = mpc.step(START)
    scored = evaluate(PROBLEM, NOISE, START, [step.plan])
    assert (step.success, step.status, step.clamped) == (True, "learned", False)
    np.testing.assert_allclose(step.outcomes, scored.outcomes[0], rtol=1e-3)
    step = mpc.step({"a": 1.0, "w": 3.0})
    assert not step.success and step.violation > 0
    assert step.status.startswith("using the network's plan, though") and "'w'" in step.status


@pytest.mark.parametrize(
    ("change", "time", "named"),
    [
        ({"w": 2.5}, 0.0, "w"),
        ({"m": 1.01}, 0.0, "m"),
        ({"m": [1, 1, 2, 1, 1]}, 0.0, "the change of m ahead"),
        ({}, 9.0, "the time"),
        ({"load": [0.15, -0.15, -0.15, 0.15, 0.15]}, 0.0, "its combination of values"),
    ],
)
def test_what_is_unlike_the_training_data_is_flagged(mpc, change, time, named):
    step = mpc.step(START | change, time=time)
    assert step.clamped
    assert step.status.endswith(f"unlike the training data in {named}")


def test_the_mirror_and_the_period_hold_exactly(mpc):
    now = turntable_now(np.random.default_rng(0)) | {"u": 0.3}
    plans = []
    for image in (now, {n: -v for n, v in now.items()}, now | {"a": now["a"] + 20 * np.pi}):
        plans.append(mpc.step(image, time=0.0).plan)
    np.testing.assert_array_equal(plans[0], -plans[1])
    np.testing.assert_allclose(plans[0], plans[2], atol=1e-10)


def test_a_copy_goes_on_where_it_stood(mpc):
    mpc.step(START)
    twins = [copy.deepcopy(mpc), pickle.loads(pickle.dumps(mpc)), mpc]
    assert len({twin.step(START).plan.tobytes() for twin in twins}) == 1


def test_the_wrong_kind_of_file_is_named():
    with pytest.raises(TypeError, match="LearnedMPC takes it"):
        ExplicitMPC(PROBLEM, FORMAT_1)
    with pytest.raises(TypeError, match="must be a Policy"):
        LearnedMPC(PROBLEM, None)
    with pytest.raises(ValueError, match="are for a library"):
        HybridMPC(PROBLEM, FORMAT_1, tables="int16")


@pytest.mark.parametrize("solver", ["ipopt", pytest.param("native", marks=pytest.mark.slow)])
def test_a_hybrid_starts_from_the_networks_plan(mpc, solver):
    hybrid = HybridMPC(PROBLEM, Policy.open(FORMAT_1), solver=solver)
    online = RobustMPC(PROBLEM, NOISE, preference=(0.8, 0.2), solver=solver)
    for _ in range(3):
        step = hybrid.step(START)
        assert (step.status, step.clamped) == ("solved", False)
        np.testing.assert_allclose(step.plan, online.step(START).plan, atol=1e-3)
    for twin in (pickle.loads(pickle.dumps(hybrid)), hybrid):
        step = twin.step(START | {"m": 1.1})
        assert (step.status, step.clamped) == ("solved; unlike the training data in m", True)
    # Opposite the goal, zero is a stationary plan, and only the network knows which way to turn.
    opposite, hurried = (
        {"a": 3.14, "w": 0.0},
        HybridMPC(PROBLEM, FORMAT_1, solver=solver, time_limit=1e-9),
    )
    assert (wanted := mpc.step(opposite).u[0]) < -0.5
    assert hurried.step(opposite).u[0] == pytest.approx(wanted, abs=0.3)


@pytest.mark.slow
def test_a_policy_runs_without_the_extra():
    script = f"""
import sys; sys.path.insert(0, {str(FORMAT_1.parents[1])!r}); sys.modules["sklearn"] = None
from policies import FORMAT_1, turntable
from explicit import LearnedMPC
print(LearnedMPC(turntable(), FORMAT_1).step({START}).status)"""
    assert run_python("-c", script).stdout == "learned\n"


@pytest.mark.slow
def test_it_closes_the_loop_and_can_be_audited(mpc):
    assert abs(simulate(mpc, START, 3.0)["a"][-1]) < 0.1
    assert audit(PROBLEM, NOISE, START, mpc, samples=2).violation_rate == 0


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("learned", []),
        pytest.param("learned", ["-O2", *SANITIZED], marks=pytest.mark.slow),
        pytest.param("hybrid", ["-O2", *SANITIZED], marks=pytest.mark.slow),
    ],
)
def test_the_export_agrees_with_python(mpc, kind, flags, tmp_path):
    python = mpc if kind == "learned" else HybridMPC(PROBLEM, FORMAT_1, solver="native")
    report = export_c(python, tmp_path, name="it")
    assert (report.controller, report.files[2]) == (kind, "it_network.c")
    rng, flagged = np.random.default_rng(0), 0
    with InC(PROBLEM, compiled(tmp_path, "cc", *flags)) as c:
        for index in range(60):
            if index % 4 == 0:
                python.reset(), c.reset()
            now, preference = turntable_now(rng), rng.random(2)
            now |= {"u": rng.uniform(-1, 1)} if index % 7 == 0 else {}
            now |= {"load": rng.uniform(-0.2, 0.2, 5)} if index % 5 == 0 else {}
            want, got = python.step(now, preference), c.step(now, preference)
            np.testing.assert_allclose(got.plan, want.plan, atol=1e-4 if kind == "hybrid" else 1e-9)
            assert (got.success, got.clamped) == (want.success, want.clamped)
            flagged += want.clamped
        assert 5 < flagged < 55
        c.reset(), mpc.reset()
        wild = {"a": 1e300, "w": -1e300}
        np.testing.assert_allclose(c.step(wild, request=LOOK_UP).plan, mpc.step(wild).plan)
    if flags:
        assert "passed" in run("make", "test", "CFLAGS=-O2 -Werror", folder=tmp_path)


@pytest.mark.slow
def test_the_export_in_single_precision_is_near_python(mpc, tmp_path):
    report, rng = export_c(mpc, tmp_path, name="it", precision="float32"), np.random.default_rng(0)
    assert 0 < report.precision_error < 1e-4
    assert "passed" in run("make", "test", "CFLAGS=-O2 -Werror", folder=tmp_path)
    with InC(PROBLEM, compiled(tmp_path)) as c:
        for _ in range(10):
            want, got = mpc.step(now := turntable_now(rng)), c.step(now)
            np.testing.assert_allclose(got.plan, want.plan, atol=1e-4)
            assert got.clamped == want.clamped


@pytest.mark.slow
def test_a_hybrid_prepares_from_the_networks_plan_at_the_predicted_state():
    plain, ahead = (
        HybridMPC(PROBLEM, FORMAT_1, solver="native", method="multiple_shooting") for _ in range(2)
    )
    run = simulate(plain, START, 2.0)
    for a, w, wanted in zip(run["a"], run["w"], run.steps, strict=False):
        ahead.prepare()
        step = ahead.step({"a": a, "w": w})
        assert (step.u, step.status) == (pytest.approx(wanted.u, abs=1e-3), wanted.status)


def test_the_export_keeps_the_weights_precision(mpc, tmp_path):
    with pytest.raises(ValueError, match="float32"):
        export_c(mpc, tmp_path, name="it", tables="int16")
