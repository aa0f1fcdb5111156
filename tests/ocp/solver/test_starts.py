"""Every solver leaves a poor start, and none ends below a good one."""

import casadi as ca
import numpy as np
import pytest

from ocp import Free, Problem, solve
from robust import RobustMPC, efficient_set, solve_minmax


def stepped(problem, **settings):
    step = RobustMPC(problem, **settings).step()
    assert step.success
    return step.plan


SOLVERS = {
    "solve": lambda problem, **settings: solve(problem, **settings).plan,
    "minmax": lambda problem, **settings: solve_minmax(problem, starts=1, **settings).plan,
    "front": lambda problem, **settings: efficient_set(problem, starts=1, **settings).plans[0],
    "step": stepped,
}
solvers = pytest.mark.parametrize("plan_of", SOLVERS.values(), ids=SOLVERS)
guesses = pytest.mark.parametrize("guess", [None, {"u": 0}], ids=str)


@solvers
@guesses
def test_a_saddle_is_left_though_another_control_moves(plan_of, guess):
    problem = Problem()
    u, v = problem.control("u", bounds=(-3, 3)), problem.control("v")
    problem.minimize("cost", stage=(u**2 - 4) ** 2 + (v - 1) ** 2)
    assert np.abs(plan_of(problem, guess=guess)[0]) == pytest.approx([2, 1], abs=1e-4)


@solvers
@guesses
def test_a_kink_at_the_start_is_left(plan_of, guess):
    problem = Problem()
    u = problem.control("u", size=2)
    problem.minimize("cost", stage=2 * ca.norm_2(u) + ca.sumsqr(u - ca.DM([3, 4])))
    assert plan_of(problem, guess=guess)[0] == pytest.approx([2.4, 3.2], abs=1e-4)


def test_a_controller_leaves_a_minimum_that_has_become_a_maximum():
    problem = Problem()
    u = problem.control("u", bounds=(-3, 3))
    problem.minimize("cost", stage=(u**2 - problem.parameter("a")) ** 2, scale=1, reference=0)
    controller = RobustMPC(problem)
    assert controller.step({"a": -1}).u == pytest.approx([0], abs=1e-6)
    assert np.abs(controller.step({"a": 4}).u) == pytest.approx([2], abs=1e-4)


@solvers
def test_a_guess_in_a_narrow_well_by_a_bound_is_not_lost(plan_of):
    problem = Problem()
    u = problem.control("u", bounds=(0, 2))
    problem.minimize("cost", stage=(u - 1) ** 2 - 3 * ca.exp(-(((u - 0.002) / 0.001) ** 2)))
    assert plan_of(problem, guess={"u": 0.0021}).item() == pytest.approx(0.002, abs=1e-5)


def test_a_solution_as_a_guess_brings_its_duration():
    problem = Problem(horizon=Free(2.5), steps=2)
    wanted = problem.parameter("pull") * (problem.duration - 5 * np.pi) ** 2
    problem.minimize(
        "cost", running=problem.control("u") ** 2, terminal=ca.cos(problem.duration) + wanted
    )
    late = solve(problem, {"pull": 1})
    assert solve(problem, {"pull": 0}).duration == pytest.approx(np.pi)
    assert solve(problem, {"pull": 0}, guess=late).duration == pytest.approx(5 * np.pi)


def test_a_poor_guess_of_a_free_horizon_is_not_called_infeasible():
    problem = Problem(horizon=Free(0.1), steps=2)
    problem.minimize("cost", running=problem.control("u") ** 2, terminal=problem.duration)
    # Below 1 / 3 this gets worse with time, and it holds from 1 on.
    problem.constraint("late", problem.duration * (problem.duration - 2 / 3) >= 1 / 3, at="end")
    assert solve(problem).duration == pytest.approx(1)


def test_a_first_step_may_take_many_iterations():
    valley = Problem()
    u = valley.control("u", size=2)
    valley.minimize(
        "cost", stage=1e5 * (u[1] - u[0] ** 2) ** 2 + (1 - u[0]) ** 2, scale=1, reference=0
    )
    guess = {"u": [-3, 9]}
    assert not RobustMPC(valley, guess=guess, options={"max_iter": 2}).step().success
    assert stepped(valley, guess=guess)[0] == pytest.approx([1, 1], abs=1e-3)


@solvers
@pytest.mark.parametrize(
    "options",
    [
        {"hessian_approximation": "limited-memory"},
        {"mu_strategy": "monotone", "max_iter": np.int64(50)},
        {"mehrotra_algorithm": "yes"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_ipopts_options_work(plan_of, options):
    problem = Problem()
    problem.minimize("cost", stage=(problem.control("u", bounds=(0, 3)) - 1) ** 2)
    assert plan_of(problem, options=options).item() == pytest.approx(1, abs=1e-3)


@solvers
@pytest.mark.parametrize("option", [("linear_solver", "ma97"), ("tol", -1.0), ("mu_strategy", 3)])
def test_an_option_that_cannot_work_is_refused_by_name(plan_of, option):
    problem = Problem()
    problem.minimize("cost", stage=problem.control("u") ** 2)
    with pytest.raises(ValueError, match=f"refused its options {option[0]}="):
        plan_of(problem, options=dict([("max_iter", 9), option]))
