"""Moves, uneven steps and dead time, against the exact solution of a linear plant."""

import pickle

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oscillator import EVEN, UNEVEN, Oscillator
from scipy.integrate import solve_ivp

from ocp import Collocation, Free, Problem, solve
from robust import Box, solve_minmax

METHODS = ("single_shooting", "multiple_shooting", "collocation", Collocation(3, "legendre"))
CASES = st.builds(
    lambda timing, moves: Oscillator(timing[0], moves, None, timing[1]),
    st.sampled_from([(UNEVEN, 0), (EVEN, 0), (EVEN, 0.1), (EVEN, 0.5), (EVEN, 0.67)]),
    st.sampled_from([None, 1, 3, (2, 6), (1, 3, 4)]),
)


@settings(max_examples=10)
@given(CASES, st.sampled_from(METHODS), st.sampled_from([1e-4, 1.0, 1e5]))
def test_every_method_finds_the_exact_optimum_in_any_unit(case, method, unit):
    past = np.array([0.5, -0.2, 0.3])
    now = {"u": unit * past} if case.delay else {}
    solution = solve(case.problem(unit, substeps=4), now, method=method)
    plan, cost = case.optimum(past=past)
    assert solution.objectives["cost"] == pytest.approx(cost, rel=2e-5)
    assert solution["u"] / unit == pytest.approx(plan, abs=2e-3)
    assert solution["x"] == pytest.approx(case.follow(solution["u"] / unit, past=past)[0], abs=1e-5)
    assert solution.time == pytest.approx(case.times)
    assert list(solution) == ["x", "u"]


def test_a_held_input_is_exactly_the_same_and_keeps_the_tightest_of_its_bounds():
    problem = Problem(horizon=5.0, steps=5)
    cap = problem.parameter("cap")
    u, v = problem.control("u", bounds=(0, cap), moves=[2, 3]), problem.control("v")
    problem.minimize("miss", running=(u - 9) ** 2 + (v - problem.time) ** 2)
    solution = solve(problem, {"cap": [3, 2, 5, 6, 4]})
    assert solution["u"] == pytest.approx([2, 2, 4, 4, 4])
    assert len(set(solution["u"])) == 2
    assert solution["v"] == pytest.approx(np.arange(5) + 0.5)


def test_an_equality_among_held_inputs_counts_once():
    problem = Problem(horizon=1.0, steps=10)
    u = problem.control("u", size=2, moves=1)
    problem.constraint("mix", u[0] + u[1] == 1)
    problem.minimize("cost", running=u[0] ** 2 + 3 * u[1] ** 2)
    assert solve(problem).plan == pytest.approx(np.tile([0.75, 0.25], (10, 1)))


def test_linear_inputs_hold_their_last_move():
    problem = Problem(times=[0, 1, 3, 4], inputs="linear")
    wanted = ca.fmin(problem.time, 1)
    problem.minimize("miss", running=(problem.control("u", moves=2) - wanted) ** 2)
    assert solve(problem)["u"] == pytest.approx([0, 1, 1, 1], abs=1e-6)


def test_with_recourse_a_block_that_begins_in_common_stays_common():
    problem = Oscillator(moves=(3, 5)).problem()
    solution = solve_minmax(problem, Box(gain=(-0.5, 0.5)), robust_horizon=1, risk="expectation")
    assert np.ptp(solution.plans[:, :3]) == 0
    assert np.ptp(solution.plans[:, 3]) > 1e-3
    assert not np.ptp(solution.plans[:, 3:], axis=1).any()


def test_uneven_steps_read_parameters_rates_and_prices_by_their_own_lengths():
    times = np.array([0, 0.1, 0.3, 0.7, 1.5])
    problem = Problem(times=times)
    x, u = problem.state("x", initial=0), problem.control("u", rate_bounds=(None, 2))
    problem.dynamics(x=problem.parameter("feed") / problem.duration)
    problem.maximize("flow", running=u)
    problem.constraint("brim", x <= 0, soft=3)
    solution = solve(problem, {"u": 0.0, "feed": lambda t: 1.5 * (t >= 0.3)})
    assert solution["u"] == pytest.approx(2 * (times[:-1] + 0.1))
    assert solution["x"] == pytest.approx([0, 0, 0, 0.4, 1.2])
    assert solution.penalty == pytest.approx(3 * (0.4 * 0.4 + 1.2 * 0.8))


@pytest.mark.parametrize("method", [None, "multiple_shooting"])
def test_two_delays_in_a_stiff_dae_follow_scipy(method):
    problem = Problem(horizon=3.0, steps=6, substeps=4)
    x, z = problem.state("x", initial=0.2), problem.algebraic("z")
    u, v = problem.control("u", delay=0.2), problem.control("v", size=2, delay=0.85)
    problem.residuals(z=z - ca.tanh(u) - v[0] + 0.5 * v[1])
    problem.dynamics(x=-(x**3) - 3 * x + z)
    problem.minimize("cost", running=(x - 0.4) ** 2 + 0.01 * (u**2 + ca.sumsqr(v)))
    solution = solve(problem, {"u": 0.3, "v": [[9, 9], [0.1, 0.2], [0.4, 0.0]]}, method=method)
    us, vs = np.append(0.3, solution["u"]), np.vstack([[0.1, 0.2], [0.4, 0], solution["v"]])

    def slope(t, x):
        u, v = us[int((t - 0.2) / 0.5 + 1)], vs[int((t - 0.85) / 0.5 + 2)]
        return -(x**3) - 3 * x + np.tanh(u) + v[0] - 0.5 * v[1]

    exact = solve_ivp(slope, (0, 3), [0.2], t_eval=solution.time, rtol=1e-10, atol=1e-12)
    assert solution["x"] == pytest.approx(exact.y[0], abs=1e-6)


def test_a_delay_shows_in_the_violation_between_nodes():
    problem = Problem(horizon=2.0, steps=2)
    problem.state("x", initial=0, bounds=(None, 0.1))
    problem.dynamics(x=(u := problem.control("u", bounds=(-1, 1), delay=0.5)))
    problem.minimize("cost", running=(u + 1) ** 2)
    assert solve(problem, {"u": 1.0}).violation_between_nodes == pytest.approx(0.4)


def test_a_discrete_delay_and_a_budget_count_the_inputs_as_they_are_sent():
    problem = Problem(steps=4, discrete=True)
    x, u = problem.state("x", initial=0), problem.control("u", bounds=(1, 5), delay=2)
    problem.dynamics(x=x + u)
    problem.constraint("budget", problem.integral(u) <= 7, at="end")
    problem.maximize("stock", running=x, terminal=x)
    solution = solve(pickle.loads(pickle.dumps(problem)))
    assert solution["u"] == pytest.approx([4, 1, 1, 1], abs=1e-6)
    assert solution["x"] == pytest.approx([0, 1, 2, 6, 7], abs=1e-6)  # at rest, u is 1


def control(problem=None, **options):
    return (problem or Problem(1.0, 4)).control("u", **options)


MISTAKES = {
    "start at 0 and increase": lambda: Problem(times=[0, 1, 1]),
    "times must start at 0": lambda: Problem(times=[1, 2]),
    "drop those two": lambda: Problem(1.0, times=[0, 1]),
    "equal steps": lambda: Problem(times=[0, 1, 3], discrete=True),
    "at most 4": lambda: control(moves=5),
    "add up to the 4 steps": lambda: control(moves=[1, 2]),
    "at least 1": lambda: control(moves=[4, 0]),
    "must be an integer": lambda: control(moves=2.5),
    "linear inputs are not held": lambda: control(Problem(1.0, 4, inputs="linear"), moves=[2, 2]),
    "2 to 256 different values": lambda: control(levels=[1, 1]),
    "outside its bounds": lambda: control(levels=(0, 1), bounds=(0.2, 0.8)),
    "would pass between": lambda: control(Problem(inputs="linear"), levels=(0, 1)),
    "not be negative": lambda: control(delay=-1),
    "Lengthen the horizon": lambda: control(delay=1.0),
    "fixed horizon": lambda: control(Problem(Free(), 4), delay=0.1),
    "one known length": lambda: control(Problem(times=UNEVEN), delay=0.1),
    "whole steps of 1": lambda: control(Problem(steps=4, discrete=True), delay=0.5),
    "the limit is 200": lambda: control(Problem(1.0, 1000), delay=0.5),
    "or one Free": lambda: Problem().state("x", size=2, initial=[0, Free()]),
    "Write it with at_start": lambda: (p := Problem()).constraint("c", control(p) <= 1, at="start"),
    "each of the last 3 steps": lambda: solve(Oscillator(delay=0.6).problem(), {"u": [1, 2]}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()
