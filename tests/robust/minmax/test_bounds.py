"""Bounds that are huge, tiny, infinite, uncertain or crossed."""

import casadi as ca
import numpy as np
import pytest
from classics import METHODS

from ocp import Problem, SolveError, solve
from robust import Box, Ellipsoid, RobustMPC, Samples, audit, solve_minmax


@pytest.mark.parametrize("upper", [None, 1e3, 1e9, 1e15])
def test_an_inactive_bound_does_not_move_the_compromise(upper):
    problem = Problem()
    u = problem.control("u", bounds=(0, upper))
    problem.minimize("miss", stage=(u - 2) ** 2)
    problem.minimize("effort", stage=u**2)
    assert solve_minmax(problem).plan.item() == pytest.approx(1, abs=1e-3)
    assert RobustMPC(problem).step().u == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("most", [1e-7, 1e7])
def test_a_linear_objective_stops_at_its_limit_in_any_unit(most):
    problem = Problem(horizon=1, steps=3)
    x = problem.state("x", initial=0)
    problem.dynamics(x=problem.control("u", bounds=(0, 1e12)))
    problem.maximize("gain", terminal=x)
    problem.constraint("brim", x <= most)
    assert solve(problem)["x"][-1] / most == pytest.approx(1, abs=1e-6)
    assert RobustMPC(problem).step().worst_case["gain"] / most == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("scale", [None, 1.0])
def test_a_plan_is_feasible_once_it_is_back_within_its_bounds(scale):
    problem = Problem(horizon=1, steps=2)
    level = problem.state("level", initial=0)
    drip, pump = problem.control("drip", bounds=(0, 1e-7), scale=scale), problem.control("pump")
    problem.dynamics(level=1e7 * drip + pump)
    problem.minimize("cost", running=pump**2)
    problem.constraint("full", level >= 3, at="end")
    step = RobustMPC(problem).step()
    for plan in (solve(problem).plan, step.plan):
        assert plan[:, 0].max() <= 1e-7
        assert (plan @ [1e7, 1]).mean() == pytest.approx(3, abs=1e-4)
        assert (plan @ [1e7, 1]).mean() >= 3 - 1e-6
    assert step.success


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["bound", "constraint", "soft"])
def test_a_limit_may_be_switched_to_infinity(form, method):
    problem = Problem(horizon=1, steps=2)
    wall = ca.if_else(problem.parameter("closed"), 0.25, np.inf)
    x = problem.state("x", initial=0, bounds=(None, wall) if form == "bound" else None)
    problem.dynamics(x=problem.control("u", bounds=(-1, 1)))
    problem.maximize("distance", terminal=x)
    if form != "bound":
        problem.constraint("wall", x <= wall, soft=100 if form == "soft" else None)
    controller, noise = RobustMPC(problem, method=method), Box(x=(-0.1, 0.1))
    for closed, reach in ((0, 1), (1, 0.25), (0, 1)):
        step = controller.step({"closed": closed})
        assert step.success
        assert step.worst_case["distance"] == pytest.approx(reach, abs=1e-4)
    best = solve_minmax(problem, noise, {"closed": 0}, method=method, starts=1)
    assert best.worst_case["distance"] == pytest.approx(0.9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounded", ["x", "u"])
def test_a_bound_that_closes_in_one_scenario_is_infeasible(bounded, method):
    problem = Problem(horizon=1, steps=2)
    narrow = {bounded: (0, problem.parameter("room"))}
    x = problem.state("x", initial=0.05, bounds=narrow.get("x"))
    problem.dynamics(x=problem.control("u", bounds=narrow.get("u", (-1, 1))))
    problem.minimize("cost", running=(x - 1) ** 2)
    noise = Box(room=(-0.3, 0.3))
    controller = RobustMPC(problem, noise, method=method)
    step = controller.step({"room": 0.1})
    assert not step.success
    assert step.status.startswith(
        f"infeasible, so using the least violation: the bound on '{bounded}'"
    )
    # At two nodes: x is midway between its crossed sides, and u keeps to its nominal ones.
    assert step.violation == pytest.approx(0.2 if bounded == "x" else 0.4, abs=1e-5)
    assert bounded == "x" or 0 <= step.u.item() <= 0.1
    assert controller.step({"room": 0.5}).success
    with pytest.raises(SolveError, match=f"bound on '{bounded}'"):
        solve_minmax(problem, noise, {"room": 0.1}, method=method, starts=1)


def test_the_worst_case_of_a_control_bound_is_searched_for_and_audited():
    problem = Problem()
    supply = 3 * problem.parameter("a", default=1) + 4 * problem.parameter("b", default=1)
    problem.maximize("flow", stage=problem.control("u", bounds=(0, supply)))
    disc = Ellipsoid(a=0.2, b=0.2)
    best = solve_minmax(problem, disc)
    assert best.plan.item() == pytest.approx(7 - 0.2 * 5, abs=1e-5)
    assert RobustMPC(problem, disc, find_worst=True).step().u == pytest.approx([6], abs=1e-4)
    report = audit(problem, disc, None, best, samples=400)
    assert report.violation_rate == 0
    assert report.nominal.violation_rate == pytest.approx(0.5, abs=0.1)


def test_repeated_samples_weigh_in_a_controllers_mean():
    problem = Problem()
    problem.minimize("miss", stage=(problem.control("u") - problem.parameter("w", default=0)) ** 2)
    samples = Samples(w=[2, 2, 2, -1])
    assert RobustMPC(problem, samples, risk="expectation").step().u == pytest.approx([1], abs=1e-4)
    assert len(RobustMPC(problem, samples).step().outcomes) == 3
