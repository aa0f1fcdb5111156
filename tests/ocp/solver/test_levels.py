"""Inputs with levels, against enumeration."""

import os
import signal
import threading
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oscillator import UNEVEN, Oscillator

from explicit import Evolution
from ocp import Problem, SolveError, simulate, solve
from robust import Box, RobustMPC, efficient_set, evaluate, solve_minmax, undominated

CASES = [
    Oscillator(levels=(-0.5, 0.5)),
    Oscillator(levels=(-0.6, -0.1, 0, 0.45), moves=(1, 2, 2, 3)),
    Oscillator(UNEVEN, levels=(-0.4, 0, 0.4), moves=6),
    Oscillator(levels=(0, 0.6), delay=0.3),
]


@settings(max_examples=5)
@given(
    st.sampled_from(CASES),
    st.sampled_from(["single_shooting", "multiple_shooting", "collocation"]),
    st.sampled_from([1e-3, 1.0, 3e4]),
)
def test_solve_is_exact_by_every_method_in_any_unit(case, method, unit):
    solution = solve(case.problem(unit, substeps=2), method=method)
    plan, cost = case.optimum()
    assert solution["u"].tolist() == (unit * plan).tolist()
    assert solution.objectives["cost"] == pytest.approx(cost, rel=1e-3)
    assert solution.choices["levels"] == "exact"


def room(steps=8, trim=False, **control):
    """It must stay warm, and heat is dear in the middle."""
    problem = Problem(steps=steps, discrete=True)
    x = problem.state("x", initial=0.6, bounds=(0.5, 0.9))
    on = problem.control("on", levels=(0, 1), **control)
    small = problem.control("trim", bounds=(0, 0.05)) if trim else 0
    problem.dynamics(x=0.85 * x + 0.2 * on + small - problem.parameter("draught", default=0.0))
    price = 1 + np.pi * problem.time * (steps - 0.7 - problem.time) / steps**2
    problem.minimize("cost", running=price * on + 300 * small**2)
    return problem


def all_plans(problem, uncertainty=None, now=None):
    return evaluate(problem, uncertainty, now, list(product((0, 1), repeat=problem.steps)))


def test_hard_limits_rate_bounds_and_a_lockout_are_kept(capfd):
    problem = room(bounds=None)
    every = all_plans(problem)
    solution = solve(problem)
    assert solution.objectives["cost"] == pytest.approx(every.worst_case[every.feasible].min())
    assert capfd.readouterr() == ("", "")

    problem = Problem(horizon=4.0, steps=4)
    cap = problem.parameter("cap")
    u = problem.control("u", levels=range(9), bounds=(None, cap), rate_bounds=(-9, 2.5))
    problem.maximize("flow", running=u)
    with pytest.raises(ValueError, match="No level of 'u' lies within its bounds at step 1"):
        solve(problem, {"cap": [9, -0.5, 9, 9]})
    assert solve(problem, {"u": 0, "cap": [9, 9, 1.7, 9]})["u"].tolist() == [2, 4, 1, 3]


def test_the_other_inputs_are_solved_for_each_choice_of_levels():
    problem, best = room(5, trim=True), np.inf
    for plan in product((0, 1), repeat=5):
        fixed = Problem(steps=5, discrete=True)
        x, on = fixed.state("x", initial=0.6, bounds=(0.5, 0.9)), fixed.parameter("on")
        small = fixed.control("trim", bounds=(0, 0.05))
        fixed.dynamics(x=0.85 * x + 0.2 * on + small)
        price = 1 + np.pi * fixed.time * (4.3 - fixed.time) / 25
        fixed.minimize("cost", running=price * on + 300 * small**2)
        if 1 <= sum(plan) <= 2 and 1 in plan[:3]:  # the others are too cold, or cost over 3
            try:
                best = min(best, solve(fixed, {"on": plan}).objectives["cost"])
            except SolveError:
                continue
    assert best < 3
    assert solve(problem).objectives["cost"] == pytest.approx(best, rel=1e-6)


def test_a_band_that_no_levels_keep_is_infeasible_though_its_relaxation_is_not():
    problem = room(5)
    problem.constraint("narrow", problem["x"] <= 0.58)
    assert not all_plans(problem).feasible.any()
    with pytest.raises(SolveError, match="meets the constraints"):
        solve(problem)
    step = RobustMPC(problem).step()
    assert not step.success
    assert set(step.plan.ravel()) <= {0, 1}


def test_the_minmax_and_the_front_are_those_of_enumeration():
    problem, draught = room(6), Box(draught=(-0.01, 0.01))
    every = all_plans(problem, draught)
    worst = solve_minmax(problem, draught).worst_case["cost"]
    assert worst == pytest.approx(every.worst_case[every.feasible].min())
    with pytest.raises(ValueError, match="levels of its own"):
        solve_minmax(problem, draught, robust_horizon=1)

    problem = room(5)
    problem.minimize("cold", running=(problem["x"] - 0.9) ** 2)
    every, front = all_plans(problem), efficient_set(problem, size=4, search=Evolution(500))
    with pytest.raises(ValueError, match="Give search="):
        efficient_set(problem)
    efficient = every.plans[undominated(every.outcomes, every.violation)].tolist()
    assert len(front) > 2
    assert all(plan in efficient for plan in front.plans.tolist())


@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_a_controller_rounds_says_so_and_keeps_the_limits(solver):
    run = simulate(RobustMPC(room(12, trim=True), solver=solver), duration=10)
    assert run.success
    assert set(run["on"]) == {0, 1}
    assert run["x"].min() >= 0.5 - 1e-6
    assert all(("rounded" in s.status) == (s.choices["levels"] != "exact") for s in run.steps)
    assert "rounded" in run.steps[0].status
    exact = solve(room(12, trim=True)).objectives["cost"]
    assert 0 <= run.steps[0].worst_case["cost"] - exact < 1.7  # the price of one step's heat


def test_a_controller_that_is_given_a_node_limit_searches():
    step = RobustMPC(problem := room(trim=True), options={"node_limit": 1000}).step()
    assert (step.status, step.choices["levels"]) == ("solved", "exact")
    assert step.worst_case == pytest.approx(solve(problem).objectives, rel=1e-5)


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(RuntimeWarning, match="cut short"):
        solution = solve(room(30), options={"node_limit": 2})
    assert solution.choices["levels"] == "best found"
    assert solution["x"].min() >= 0.5 - 1e-6


def test_ctrl_c_ends_a_search_and_still_works_after_it():
    for _ in range(2):
        timer = threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            solve(room(60), options={"node_limit": 10**6})
        timer.join()


def test_a_loop_too_fast_for_any_switch_is_refused():
    def thruster(**timing):
        problem = Problem(**timing)
        x, u = (
            problem.state("x", initial=1),
            problem.control("u", levels=(-1, 0), rate_bounds=(-8, 8)),
        )
        problem.dynamics(x=u)
        problem.minimize("cost", running=x**2)
        return problem

    with pytest.raises(ValueError, match=r"takes 0\.125 to switch"):
        RobustMPC(thruster(times=[0, 0.1, 0.3, 0.6]))
    mpc = RobustMPC(thruster(horizon=0.6, steps=3))
    with pytest.raises(ValueError, match=r"every 0\.1,"):
        simulate(mpc, {"u": 0}, period=0.1)
    assert simulate(mpc, {"u": 0}, 0.25, period=0.125)["u"].tolist() == [-1, -1]
