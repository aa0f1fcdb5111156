"""Moves, uneven steps, levels and dead time in closed loop, on both solvers and in exported C."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from native.native_exports import BAD_INPUT, SANITIZED, InC, compiled
from oscillator import UNEVEN, Oscillator, flow

from explicit import export_c
from ocp import ExtendedKalmanFilter, MovingHorizonEstimator, Problem, fit, simulate
from robust import Box, RobustMPC, audit

DELAYED, STRETCHED = Oscillator(delay=0.6, moves=(1, 1, 2, 4)), Oscillator(UNEVEN, moves=5)
WRITTEN_OUT, LOOPED, IMPLICIT = {"substeps": 2}, {"substeps": 16}, {"integrator": "implicit"}
SLOW = pytest.mark.slow


@pytest.mark.parametrize("case", [DELAYED, STRETCHED], ids=["delayed", "stretched"])
@pytest.mark.parametrize(
    ("solver", "method", "integrator"),
    [
        ("ipopt", "multiple_shooting", WRITTEN_OUT),
        ("native", "single_shooting", WRITTEN_OUT),
        pytest.param("native", "multiple_shooting", LOOPED, marks=SLOW),
        pytest.param("native", "multiple_shooting", WRITTEN_OUT, marks=SLOW),
        pytest.param("native", "single_shooting", IMPLICIT, marks=SLOW),
        pytest.param("native", "multiple_shooting", IMPLICIT, marks=SLOW),
    ],
)
def test_each_step_is_the_exact_optimum_for_the_inputs_that_were_sent(
    case, solver, method, integrator
):
    mpc = RobustMPC(case.problem(**integrator), solver=solver, method=method)
    for apply in (1, 3):
        run = simulate(mpc, {"u": -0.3}, 2.0, apply=apply)
        sent = np.append([-0.3] * 3, run["u"])
        assert run.success
        assert np.diff(run.time)[:4] == pytest.approx(np.resize(np.diff(case.times)[:apply], 4))
        assert run["x"] == pytest.approx(case.follow(run["u"], past=sent[:3], times=run.time)[0])
        for node, step in zip(range(0, 99, apply), run.steps, strict=False):
            plan, cost = case.optimum(start=run["x"][node], past=sent[node : node + 3])
            assert step.worst_case["cost"] == pytest.approx(cost, rel=3e-4)
            assert step.plan[:, 0] == pytest.approx(plan, abs=3e-3)
            predicted = case.follow(step.plan[:, 0], run["x"][node], sent[node : node + 3])[0]
            assert step["x"][0] == pytest.approx(predicted, abs=1e-4)


def conveyor():
    """What is sent arrives three steps later, and the plan's cost is what is on its way."""
    problem = Problem(steps=5, discrete=True)
    x, wanted = problem.state("x", initial=0), problem.parameter("wanted")
    problem.dynamics(x=10 * x + (u := problem.control("u", delay=3)))
    problem.minimize("miss", running=(u - wanted) ** 2)
    return problem


@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_a_controller_remembers_its_inputs_unless_it_is_told_better(solver):
    mpc = RobustMPC(conveyor(), solver=solver)

    def on_their_way(now, **time):
        return mpc.step(now, **time)["x"][0, 3]

    assert on_their_way({"wanted": 1.0}) == 0
    assert on_their_way({"wanted": 2.0}) == pytest.approx(1, abs=1e-3)
    assert on_their_way({"wanted": 3.0}) == pytest.approx(12, abs=1e-3)
    assert on_their_way({"wanted": 4.0, "u": 7.0}) == pytest.approx(127, abs=1e-3)
    assert on_their_way({"wanted": 5.0}, time=3.0) == pytest.approx(127, abs=1e-3)
    assert on_their_way({"wanted": 6.0}, time=5.0) == pytest.approx(755, abs=1e-3)
    assert on_their_way({"wanted": 1.0}, time=5.5) == pytest.approx(655.5, abs=1e-3)
    assert on_their_way({"wanted": 1.0, "u": [9, 3, 2, 1]}) == pytest.approx(321)
    newest_first = pd.Series([1.0, 2, 3], index=[-1.0, -2, -3])
    assert on_their_way({"wanted": 1.0, "u": newest_first}) == pytest.approx(321)
    mpc.reset()
    assert on_their_way({"wanted": 1.0, "u": 2.0}) == pytest.approx(222)


@pytest.mark.parametrize(
    "case",
    [
        Oscillator(delay=0.6, levels=(-0.6, 0, 0.2, 0.6), moves=6),
        pytest.param(STRETCHED, marks=SLOW),
        pytest.param(DELAYED, marks=SLOW),
    ],
)
def test_exported_c_remembers_as_python_does(case, tmp_path):
    mpc = RobustMPC(problem := case.problem(substeps=1), solver="native")
    export_c(mpc, tmp_path, name="it")
    run = simulate(mpc, duration=10 * case.times[1])
    with InC(problem, compiled(tmp_path, "gcc", *SANITIZED)) as c:
        assert np.isnan(c.defaults["state"][2:]).all()
        for node, step in enumerate(run.steps):
            state = np.append(run["x"][node], c.defaults["state"][2:])
            assert c.step({}, state=state).plan == pytest.approx(step.plan, abs=1e-5)
        refused = c.step({}, state=np.append(state[:-1], np.inf))
        assert refused.status == BAD_INPUT
        assert case.levels is None or set(refused.plan.ravel()) <= set(case.levels)


def test_an_audit_of_a_delayed_controller_costs_what_its_run_does():
    problem = DELAYED.problem(substeps=2)
    mpc = RobustMPC(problem)
    found = audit(problem, Box(gain=(-1e-9, 1e-9)), None, mpc, samples=1)
    cost = (DELAYED.follow(simulate(mpc)["u"])[1] ** 2).sum()
    assert found.outcomes[0, 0] == pytest.approx(cost, rel=1e-4)
    with pytest.raises(ValueError, match="depends on the past inputs"):
        audit(problem, Box(gain=(-0.1, 0.1)), None, mpc.step())
    with pytest.raises(ValueError, match="one delayed input for each step"):
        simulate(mpc, period=0.1)


@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, MovingHorizonEstimator])
def test_an_estimator_knows_when_its_inputs_arrive(kind):
    problem, sent = DELAYED.problem(), np.sin(np.arange(8.0)) / 2
    states = DELAYED.follow(sent, past=[0.1, 0.2, 0.3])[0]
    estimator = kind(
        problem,
        {"y": problem["x"][0]},
        measurement_noise=1e-3,
        initial={"x": 0, "u": [0.1, 0.2, 0.3]},
    )
    for _ in range(2):
        estimator.reset()
        for u, x in zip(sent, states[1:], strict=True):
            estimator.predict({"u": u})
            estimator.update({"y": x[0]})
        assert estimator.names == ("x",)
        assert estimator.state["x"] == pytest.approx(states[-1], abs=1e-5)
    run = simulate(RobustMPC(problem, method="collocation"), {"u": 0.5}, estimator=estimator)
    assert run.measured["x"][-1] == pytest.approx(run["x"][-1], abs=1e-5)
    assert list(run.parameters) == ["gain"]


@pytest.mark.parametrize("delay", [0, 0.07, 0.6])
def test_a_fit_delays_the_inputs_of_an_uneven_log(delay):
    rng, problem = np.random.default_rng(0), Oscillator(delay=delay).problem()
    times, sent = np.cumsum(rng.uniform(0.05, 0.3, 40)), rng.choice([-0.5, 0.5], 40)
    cuts, state, seen = np.union1d(times, times + delay), np.array([1.0, 0.0]), {times[0]: 1.0}
    for begin, end in pairwise(cuts):
        push = np.append(0.2, sent)[np.searchsorted(times + delay, begin, side="right")]
        seen[end] = (state := flow(state, 1.3 * push, end - begin))[0]
    log = pd.DataFrame({"t": times, "u": sent, "y": [seen[t] for t in times]})
    outputs = {"y": problem["x"][0]}
    found = fit(
        problem,
        log,
        outputs,
        parameters=["gain"],
        known={"u": 0.2} if delay else None,
        measurement_noise=1e-3,
    )
    assert found.parameters["gain"] == pytest.approx(1.3, abs=np.sqrt(found.covariance[0, 0]) / 3)
    found = fit(problem, log[7:], outputs, parameters=["gain"], measurement_noise=1e-3)
    assert found.parameters["gain"] == pytest.approx(1.3, abs=np.sqrt(found.covariance[0, 0]) / 3)
