import casadi as ca
import classics
import numpy as np
import pytest
from classics import METHODS

from ocp import Problem
from ocp.solver.nlp import Nlp
from robust import Box, RobustMPC, solve_minmax

CART, NOISE, NOW = classics.cart(), Box(x=(-0.05, 0.05), m=(-0.1, 0.1)), {"x": 1.0, "v": 0.0}


def tank():
    problem = Problem(horizon=1, steps=5)
    height, inflow = problem.state("h"), problem.control("q", bounds=(0.2, 2))
    problem.dynamics(h=inflow - ca.sqrt(height))
    problem.minimize("cost", running=(height - 2) ** 2 + inflow**2, scale=1, reference=0)
    return problem


@pytest.fixture
def starts(monkeypatch):
    """The decision that each solve begins from."""
    seen, solve = [], Nlp.solve
    monkeypatch.setattr(Nlp, "solve", lambda *call: seen.append(call[3].decision) or solve(*call))
    return seen


def test_a_step_is_the_minmax_solution():
    step = RobustMPC(CART, NOISE).step(NOW, preference=(0.7, 0.3))
    best = solve_minmax(CART, NOISE, NOW, preference=(0.7, 0.3))
    assert step.success
    assert step.worst_case == pytest.approx(best.worst_case, rel=1e-3)
    assert step.plan == pytest.approx(best.plan, abs=1e-3)
    assert step.u == step.plan[0]


@pytest.mark.parametrize("method", METHODS)
def test_constraints_that_cannot_be_met_give_the_least_violation(method):
    controller = RobustMPC(CART, Box(x=(-0.05, 0.05)), method=method)
    step = controller.step({"x": 1.4, "v": 1.0})
    time = np.arange(1, 21) / 10
    assert not step.success
    assert (
        "least violation: the constraint 'wall' is violated by 0.45 at step 10 in scenario 2"
        in step.status
    )
    assert step.plan[:19] == pytest.approx(-np.ones((19, 1)), abs=1e-3)
    assert step.violation == pytest.approx(np.maximum(time - time**2 / 2 - 0.05, 0).sum(), rel=1e-3)
    assert controller.step(NOW).success


def test_the_start_is_the_last_plan_shifted_by_the_time_that_has_passed(starts):
    controller = RobustMPC(tank())
    plan = controller.step({"h": 1}).plan[:, 0]
    later = controller.step({"h": 1}, time=0.4).plan[:, 0]
    assert starts[-1] == pytest.approx(plan[[2, 3, 4, 4, 4]])
    controller.step({"h": 1})
    assert starts[-1] == pytest.approx(later[[1, 2, 3, 4, 4]])
    controller.reset()
    earlier = len(starts)
    controller.step({"h": 1})
    assert starts[earlier] == pytest.approx(starts[0])


def test_a_failure_falls_back_and_leaves_no_trace(starts):
    controller = RobustMPC(tank())
    good = controller.step({"h": 1})
    failed = controller.step({"h": -1})
    assert not failed.success
    assert "using the last good plan, shifted: The derivative of 'h' is not finite" in failed.status
    assert failed.u == good.plan[1]
    recovered = controller.step({"h": 1})
    assert starts[-1] == pytest.approx(good.plan[[2, 3, 4, 4, 4], 0])
    assert recovered.success
    assert recovered.plan == pytest.approx(good.plan, abs=1e-4)


@pytest.mark.parametrize("state", [1e300, -1e20, 1e8])
@pytest.mark.parametrize("method", METHODS)
def test_absurd_states_give_a_bounded_input(state, method):
    step = RobustMPC(classics.cart(steps=4), method=method).step({"x": state, "v": state})
    assert not step.success
    assert np.abs(step.plan).max() <= 1


def test_a_time_limit_is_reported():
    step = RobustMPC(CART, NOISE, time_limit=1e-7).step(NOW)
    assert step.overrun
    assert not step.success
    assert "using the guess" in step.status
    assert "overran the time limit" in step.status
    assert not RobustMPC(tank(), time_limit=1e3).step({"h": 1}).overrun


def test_the_last_applied_input_is_remembered():
    problem = Problem(horizon=1.0, steps=10)
    problem.maximize("push", running=problem.control("u", bounds=(-5, 5), rate_bounds=(-1, 1)))
    controller = RobustMPC(problem)
    steps = [controller.step({"u": 0}), controller.step(), controller.step(time=0.4)]
    steps += [controller.step(time=0.4), controller.step({"u": -1})]
    assert [step.u.item() for step in steps] == pytest.approx([0.1, 0.2, 0.5, 0.5, -0.9], abs=1e-4)


def test_bad_arguments_raise():
    controller = RobustMPC(CART)
    with pytest.raises(ValueError, match="'x' must be finite"):
        controller.step({"x": np.nan, "v": 0})
    with pytest.raises(ValueError, match="one number for each objective"):
        controller.step(NOW, preference=(1,))
    with pytest.raises(ValueError, match="Choose from: ipopt, native"):
        RobustMPC(CART, solver="sqp")
    with pytest.raises(TypeError, match="must be a set such as Box"):
        RobustMPC(CART, {"x": (-1, 1)})
    with pytest.raises(ValueError, match="find_worst= needs solver='ipopt'"):
        RobustMPC(CART, NOISE, find_worst=True, solver="native")


def test_an_edit_after_the_build_is_refused():
    problem = tank()
    controller = RobustMPC(problem)
    problem.parameter("late", default=1)
    with pytest.raises(RuntimeError, match="edited after this controller was built"):
        controller.step({"h": 1})
