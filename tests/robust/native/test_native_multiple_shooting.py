"""Multiple shooting and looped integration in C, against Riccati, IPOPT and each other."""

import functools
import runpy

import casadi as ca
import numpy as np
import pytest
from native import native_problems as problems
from support import ROOT

from explicit import export_c
from ocp import Problem, simulate
from ocp.model import model_of
from robust import RobustMPC
from robust.native import Design, core_source, stages

# It doubles a perturbation in four steps.
A, B = np.array([[1.0, 0.1], [0.4, 1.0]]), np.array([[0.0], [0.1]])


def unstable(steps):
    problem = Problem(steps=steps, discrete=True)
    x, u = problem.state("x", size=2, initial=[1, -0.5]), problem.control("u")
    problem.dynamics(x=A @ x + B @ u)
    problem.minimize("cost", stage=ca.sumsqr(x) + u**2, terminal=ca.sumsqr(x))
    return problem


def test_500_steps_of_an_unstable_plant_give_the_riccati_plan():
    value, gains = np.eye(2), []
    for _ in range(500):
        gains.append(np.linalg.solve(1 + B.T @ value @ B, B.T @ value @ A))
        value = np.eye(2) + A.T @ value @ (A - B @ gains[-1])
    first = x = np.array([1, -0.5])
    plan = []
    for gain in reversed(gains):
        plan.append(-gain @ x)
        x = A @ x + B @ plan[-1]
    step = RobustMPC(unstable(500), solver="native").step()
    assert (step.success, step.choices["method"]) == (True, "multiple_shooting")
    np.testing.assert_allclose(step.plan, plan, atol=1e-7)
    assert step.worst_case["cost"] == pytest.approx(first @ value @ first, rel=1e-9)


def closed_loop_cost(mpc):
    run = simulate(mpc, {"a": 2.9, "w": 0}, 3.0, noise={"a": 0.005, "w": 0.02})
    assert run.success
    return np.sum(1 + np.cos(run["a"])) + 0.01 * np.sum(run["u"] ** 2)


@functools.cache
def ipopts_cost():
    return closed_loop_cost(RobustMPC(*problems.pendulum()))


@pytest.mark.slow
@pytest.mark.parametrize(("options", "allowed"), [({}, 1e-4), ({"iterations": 1}, 1e-2)])
def test_a_pendulum_is_held_upright_as_ipopt_holds_it(options, allowed):
    mpc = RobustMPC(*problems.pendulum(), solver="native", options=options)
    assert closed_loop_cost(mpc) == pytest.approx(ipopts_cost(), rel=allowed)


def test_the_real_time_iteration_solves_in_full_at_first_and_then_makes_one_iteration():
    def plans(**options):
        settings = {"solver": "native", "method": "multiple_shooting", "options": options}
        mpc = RobustMPC(*problems.pendulum(), **settings)
        return [mpc.step({"a": angle, "w": 0}) for angle in (2.9, 3.3)]

    full, quick = plans(), plans(iterations=1)
    np.testing.assert_allclose(quick[0].plan, full[0].plan, atol=1e-6)
    assert quick[1].success
    assert 1e-5 < np.abs(quick[1].plan - full[1].plan).max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["single_shooting", "multiple_shooting"])
@pytest.mark.parametrize("name", ["crane", "ferry", "pendulum"])
def test_a_looped_interval_gives_the_iterates_of_one_written_out(name, method, monkeypatch):
    now, plans = problems.conditions(name, np.random.default_rng(0)), []
    # The ferry's first lifted iterates miss the dock by more than its start, which is then kept.
    options = {} if (name, method) == ("ferry", "multiple_shooting") else {"max_iter": 3}
    for most in (0, np.inf):
        monkeypatch.setattr(stages, "_MOST_WRITTEN_OUT", most)
        problem = getattr(problems, name).__wrapped__()
        mpc = RobustMPC(*problem, solver="native", method=method, options=options)
        plans.append(np.append(mpc.step(now).plan, mpc._refiner._binding["iterations"]))
    assert np.abs(plans[0][:-1]).max() > 0.01
    np.testing.assert_allclose(*plans, atol=1e-8)


def test_substeps_do_not_lengthen_the_code():
    def lines(substeps):
        problem = Problem(horizon=1.0, steps=5, substeps=substeps)
        x, u = problem.state("x", size=10), problem.control("u")
        problem.dynamics(x=ca.sin(ca.vertcat(u, x[:-1])) - x**3)
        problem.minimize("cost", running=ca.sumsqr(x))
        return core_source(Design(model_of(problem), 1, "multiple_shooting")).count("\n")

    assert lines(24) == lines(4)


@pytest.mark.slow
def test_the_workspace_is_linear_in_the_horizon(tmp_path):
    sizes = [
        export_c(RobustMPC(unstable(steps)), tmp_path / str(steps), name="it").workspace_bytes
        for steps in (80, 160, 320)
    ]
    assert sizes[2] - sizes[1] == pytest.approx(2 * (sizes[1] - sizes[0]), rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*substeps")
def test_a_needless_fall_does_not_stay_in_a_long_plan():
    plant = runpy.run_path(str(ROOT / "benchmarks" / "native_plants.py"))["PLANTS"]["cart100long"]()
    mpc, state = plant.controller(solver="native"), plant.starts[0]
    for count in range(40):
        step = mpc.step({"x": state})
        state = plant.move(state, step.u, count)[0]
    assert step.success
    assert step.worst_case["cost"] < 0.1  # a fall costs 70
