"""Plants along which a perturbation grows, and a large stiff one with recourse."""

import runpy

import casadi as ca
import numpy as np
import pytest
from native.native_exports import InC, compiled
from support import shared

from explicit import Evolution, Grid, HybridMPC, build_library, export_c
from ocp import Problem, simulate, solve
from ocp.solver.nlp import Nlp
from robust import Box, RobustMPC, solve_minmax


def pendulum():
    """The angle is 0 upright, and the motor cannot lift it in one swing."""
    problem = Problem(horizon=3.0, steps=20)
    angle, speed = problem.state("angle"), problem.state("speed", initial=0)
    torque = problem.control("torque", bounds=(-4, 4))
    problem.dynamics(angle=speed, speed=9.81 * ca.sin(angle) + torque)
    low = 1 - ca.cos(angle)
    problem.minimize("cost", running=low + 0.01 * torque**2, terminal=3 * low + 0.3 * speed**2)
    return problem


PENDULUM = pendulum()


def test_an_upright_pendulum_stays_up_under_noise():
    for seed in range(2):
        run = simulate(RobustMPC(PENDULUM), {"angle": 0}, 3.0, noise={"angle": 0.005}, seed=seed)
        assert run.success
        assert np.abs(run["angle"]).max() < 0.03
        assert run.steps[0].choices["method"] == "multiple_shooting"


def test_the_method_changes_when_a_run_reaches_the_unstable_part():
    run = simulate(RobustMPC(PENDULUM), {"angle": np.pi}, 7.5, noise={"angle": 0.005})
    assert run.success
    assert np.cos(run["angle"][-5:]).min() > 0.999
    assert run.steps[-1].choices["method"] == "multiple_shooting"


def test_growth_is_measured_in_discrete_time_too():
    problem = Problem(steps=25, discrete=True)
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=3 * x + u)
    problem.minimize("cost", running=x**2 + u**2)
    to_go = (9 + np.sqrt(85)) / 2  # of the Riccati equation p = 1 + 9 p / (1 + p)
    assert solve(problem).objectives["cost"] == pytest.approx(to_go)
    assert RobustMPC(problem).step().u == pytest.approx([-3 * to_go / (1 + to_go)], abs=1e-4)


def test_who_chooses_single_shooting_is_warned():
    with pytest.warns(RuntimeWarning, match="Leave method= out"):
        RobustMPC(PENDULUM, method="single_shooting").step({"angle": 1e-9})


def test_a_hybrid_starts_from_its_own_plan_though_that_falls_in_open_loop(monkeypatch):
    grid = Grid(angle=[-1, 1], speed=[-1, 1])
    library = build_library(PENDULUM, None, grid, search=Evolution(100), workers=1, progress=False)
    controller = HybridMPC(PENDULUM, library)
    plan = controller.step({"angle": 0.1}).plan[:, 0]
    seen, run = [], Nlp.solve
    monkeypatch.setattr(Nlp, "solve", lambda *call: seen.append(call[3].decision) or run(*call))
    step = controller.step({"angle": 0.09, "speed": -0.1})
    assert seen[0][:-1] == pytest.approx(plan[1:])
    assert step.worst_case["cost"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("risk", "cost"), [("expectation", -8395.5), ("worst_case", -8494.5)])
def test_the_polymer_reactor_is_solved_with_the_defaults(risk, cost):
    problem, spread, start = runpy.run_path(str(shared("cases", "plants", "polymer.py")))["make"]()
    step = RobustMPC(problem, spread, risk=risk, robust_horizon=1).step(start)
    best = solve_minmax(problem, spread, start, risk=risk, robust_horizon=1)
    assert step.success
    assert [step.worst_case["cost"], best.worst_case["cost"]] == pytest.approx([cost] * 2, abs=0.1)


def exothermic():
    """A stirred tank, to be held at its unstable middle state. Hot, it is stiff."""
    problem = Problem(horizon=1.0, steps=20)
    c, hot = problem.state("c"), problem.state("T", bounds=(None, 365))
    coolant = problem.control("Tc", bounds=(250, 350))
    rate = problem.parameter("k", default=1.0) * 7.2e10 * ca.exp(-8750 / hot) * c
    problem.dynamics(c=1 - c - rate, T=350 - hot + 209.2 * rate + 2.092 * (coolant - hot))
    cost = 0.01 * (hot - 350) ** 2 + 1e-3 * (coolant - 300) ** 2
    problem.minimize("cost", running=cost, scale=1, reference=0)
    return problem


@pytest.mark.slow
def test_a_first_step_whose_iterates_ignite_the_tank_takes_another_integrator():
    step = RobustMPC(exothermic()).step({"c": 0.88, "T": 324.0})
    native = RobustMPC(exothermic(), solver="native").step({"c": 0.88, "T": 324.0})
    assert step.success
    assert step.worst_case == pytest.approx(native.worst_case, rel=1e-2)


@pytest.mark.slow
def test_the_real_time_iteration_never_settles_for_its_last_plan():
    def temperatures(**options):
        mpc = RobustMPC(problem, Box(k=(-0.02, 0.02)), solver="native", options=options)
        run = simulate(mpc, {"c": 0.6, "T": 345.0}, 4.0)
        assert run.success
        return run["T"]

    problem = exothermic()
    np.testing.assert_allclose(temperatures(iterations=1), temperatures(), atol=0.5)


@pytest.mark.slow
def test_single_precision_at_rest_is_not_called_inaccurate(tmp_path):
    problem, start = exothermic(), {"c": 0.52, "T": 349.0}
    export_c(RobustMPC(problem), tmp_path, name="it", now=start, precision="float32")
    with InC(problem, compiled(tmp_path)) as c:
        assert simulate(c, start, 8.0).success
