"""A solution's largest violation between nodes, against closed forms."""

import casadi as ca
import numpy as np
import pytest

from ocp import Problem, solve
from robust import Samples, solve_minmax


def ball(ceiling=0.2, scale=None, **options):
    """Back at the floor after its one step, it has peaked at a quarter of its first speed."""
    problem = Problem(horizon=1.0, steps=1, **options)
    height = problem.state("height", bounds=(None, ceiling), scale=scale, initial=0)
    speed, push = problem.state("speed", initial=1), problem.control("push")
    problem.dynamics(height=speed, speed=push)
    problem.minimize("miss", terminal=height**2, scale=1, reference=0)
    return problem


@pytest.mark.parametrize("method", ["single_shooting", "collocation"])
def test_the_peak_of_a_parabola(method):
    solution = solve(ball(), method=method)
    assert solution.violation_between_nodes == pytest.approx(0.05, abs=1e-6)
    assert solution.error == solution.choices["error"] < 1e-6


def test_it_is_in_the_declared_scale_and_zero_within_the_limits():
    assert solve(ball(scale=0.1)).violation_between_nodes == pytest.approx(0.5, abs=1e-5)
    assert solve(ball(ceiling=0.3)).violation_between_nodes == 0


def test_limits_that_are_not_asked_for_there_do_not_count():
    assert solve(ball(), {"height": 0.5}).violation_between_nodes == 0
    problem = ball(ceiling=None)
    problem.constraint("soft", problem["height"] <= 0.1, soft=1)
    problem.constraint("end", problem["height"] <= 0.1, at="end")
    problem.constraint("stage", problem["speed"] >= 0, at="stage")
    assert solve(problem).violation_between_nodes == 0


def test_the_worst_scenario_counts():
    best = solve_minmax(ball(), Samples(height=[0.1]), starts=1, find_worst=False)
    times = np.linspace(0, 1, 1001)
    peak = (0.1 + times + best.plan[0, 0] * times**2 / 2).max()
    assert best.violation_between_nodes == pytest.approx(peak - 0.2, abs=1e-3)


def test_algebraics_time_and_linear_inputs_move_within_a_step():
    problem = Problem(horizon=1.0, steps=1, inputs="linear")
    problem.state("x", initial=0)
    z, u = problem.algebraic("z"), problem.control("u")
    problem.dynamics(x=u)
    problem.residuals(z=z - u * ca.sin(np.pi * problem.time))
    problem.constraint("cap", z <= 0.5)
    problem.minimize("miss", running=(u - 2 * problem.time) ** 2)
    times = np.linspace(0, 1, 1001)
    peak = (2 * times * np.sin(np.pi * times)).max()
    assert solve(problem).violation_between_nodes == pytest.approx(peak - 0.5, abs=5e-3)


def test_the_error_is_that_of_the_integrator():
    problem = Problem(horizon=0.8, steps=1, substeps=1)
    x, u = problem.state("x", initial=1), problem.control("u", bounds=(0, 0))
    problem.dynamics(x=u - x)
    problem.minimize("nothing", running=u**2)
    solution = solve(problem)
    true = abs(solution["x"][1] - np.exp(-0.8)) / np.ptp(solution["x"])
    assert solution.error == pytest.approx(true, rel=0.1)
