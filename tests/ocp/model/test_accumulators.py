"""Integrals and starting values, against closed forms and in every user of a model."""

import copy
import pickle
import subprocess

import numpy as np
import pytest

from explicit import (
    ExplicitMPC,
    Grid,
    HybridMPC,
    LibraryError,
    Mirror,
    Translation,
    build_library,
    export_c,
    learn_policy,
)
from ocp import ExtendedKalmanFilter, Free, MovingHorizonEstimator, Problem, fit, simulate, solve
from robust import Box, RobustMPC, audit, efficient_set, solve_minmax

# The area under x weighs each input by the time that is left. Less their mean, so as to return,
# these weights are the best plan's direction, and the budget is its length.
WEIGHTS = np.array([3, 1, -1, -3]) / 8
BEST = WEIGHTS / np.sqrt(np.mean(WEIGHTS**2))
NOISE = Box(x=(-0.5, 0.5))


def trip():
    """The largest area under a path that returns, for a given energy."""
    problem = Problem(horizon=1.0, steps=4)
    x, u = problem.state("x", initial=3), problem.control("u", bounds=(-2, 2))
    problem.constraint("cycle", x == problem.at_start(x), at="end")
    problem.constraint("budget", problem.integral(u**2) <= 1, at="end")
    problem.dynamics(x=problem.parameter("gain", default=1) * u)
    problem.maximize("area", running=x - problem.at_start(x), scale=1, reference=1)
    return problem


@pytest.mark.parametrize("method", ["single_shooting", "multiple_shooting", "collocation"])
def test_the_closed_form_with_no_trace_of_further_states(method):
    problem = trip()
    solution = solve(problem, {"x": 7.0}, method=method)
    assert solution["u"] == pytest.approx(BEST, abs=1e-6)
    assert solution.objectives["area"] == pytest.approx(np.mean(WEIGHTS * BEST), abs=1e-7)
    assert problem.states == ("x",) and list(solution) == ["x", "u"]
    assert solve(problem, guess=solution, method=method)["u"] == pytest.approx(BEST, abs=1e-6)


@pytest.mark.slow
def test_each_scenario_returns_to_its_own_start():
    best = solve_minmax(trip(), NOISE, starts=1)
    assert best["u"] == pytest.approx(BEST, abs=1e-5) and np.ptp(best.outcomes) < 1e-9


def test_a_discrete_problem_sums_and_a_path_sees_the_sum_so_far():
    problem = Problem(steps=3, discrete=True)
    x, u = problem.state("x", size=2, initial=[1, 2]), problem.control("u")
    problem.dynamics(x=2 * x + u)
    problem.constraint("pace", problem.integral(u) <= problem.time**2)
    problem.maximize("gain", terminal=x[1] / problem.at_start(x[0] * x[1]))
    solution = solve(problem)
    assert solution["u"] == pytest.approx([1, 3, 5], abs=1e-6)
    assert solution.objectives["gain"] == pytest.approx((16 + 4 + 6 + 5) / 2)


def test_the_shortest_time_for_an_energy():
    problem = Problem(horizon=Free(1.0), steps=3)
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=u)
    problem.constraint(
        "there", [x - problem.at_start(x) == 3, problem.integral(u**2) <= 2], at="end"
    )
    problem.minimize("time", terminal=problem.duration)
    assert solve(problem).duration == pytest.approx(3**2 / 2)


@pytest.mark.parametrize(
    ("solver", "method"),
    [
        ("ipopt", None),
        pytest.param("native", "single_shooting", marks=pytest.mark.slow),
        pytest.param("native", "multiple_shooting", marks=pytest.mark.slow),
    ],
)
def test_each_plan_of_a_run_starts_anew_and_the_estimator_has_the_users_states(solver, method):
    problem = trip()
    mpc = RobustMPC(problem, NOISE, solver=solver, method=method)
    estimator = ExtendedKalmanFilter(problem, {"y": problem["x"]}, measurement_noise=0.1)
    mpc, estimator = pickle.loads(pickle.dumps((mpc, estimator)))
    run = simulate(mpc, None, 0.75, estimator=estimator)
    assert run.success and run["u"] == pytest.approx(np.full(3, BEST[0]), abs=1e-4)
    assert estimator.covariance.shape == (1, 1) and list(run.measured) == ["x"]


@pytest.mark.slow
def test_fronts_audits_fits_and_plants_of_ones_own():
    problem = trip()
    run = simulate(
        RobustMPC(problem),
        estimator=MovingHorizonEstimator(problem, {"y": problem["x"]}, measurement_noise=0.1),
        plant=lambda states, inputs, _, length: {"x": states["x"] + length * inputs["u"] / 2},
    )
    found = fit(
        problem, run.to_frame(), {"x": problem["x"]}, parameters=["gain"], measurement_noise=1e-3
    )
    assert found.parameters["gain"] == pytest.approx(0.5)
    assert audit(problem, NOISE, None, run.steps[0], samples=8).violation_rate == 0
    problem = copy.deepcopy(problem)
    problem.minimize("energy", terminal=problem.integral(problem["u"] ** 2))
    area, energy = efficient_set(problem, NOISE, size=4).worst_case.T
    assert area == pytest.approx(np.mean(WEIGHTS * BEST) * np.sqrt(energy), abs=1e-4)


def reach(power=2):
    """With no equality, which a library's search could not meet."""
    problem = Problem(horizon=1.0, steps=2)
    x, u = problem.state("x", initial=0), problem.control("u", bounds=(-2, 2))
    problem.dynamics(x=u)
    problem.constraint("budget", problem.integral(u**power) <= 1, at="end")
    problem.maximize("way", terminal=x - problem.at_start(x), scale=1, reference=2)
    return problem


@pytest.mark.slow
def test_a_library_knows_the_integrand_and_its_export_agrees(tmp_path):
    problem, path = reach(), tmp_path / "reach.h5"
    with build_library(
        problem, NOISE, Grid(x=[0, 1]), path=path, workers=1, progress=False
    ) as library:
        assert library.front({"x": 1}).plans[0] == pytest.approx(1, abs=0.1)
        with pytest.raises(LibraryError, match="dynamics differ"):
            library.check(reach(power=4))
    assert ExplicitMPC(problem, path).step({"x": 0.5}).success
    mpc = HybridMPC(problem, path, solver="native")
    assert mpc.step({"x": 0.5}).plan == pytest.approx(1, abs=1e-4)
    export_c(mpc, tmp_path / "c", name="reach")
    subprocess.run(["make", "-s", "-C", tmp_path / "c", "test"], check=True)


@pytest.mark.slow
def test_a_symmetry_must_leave_them_as_they_are():
    problem, options = reach(), {"workers": 1, "progress": False}
    problem.parameter("unused", default=0)
    grid = Grid(unused=[0, 1])
    with build_library(problem, None, grid, symmetry=Translation("x"), **options) as library:
        step = ExplicitMPC(problem, library).step({"x": -20})
    assert step.success and step["x"][0, -1] == pytest.approx(-19, abs=0.01)
    with pytest.raises(ValueError, match=r"dynamics of '_x_back'.*do without it"):
        build_library(problem, None, grid, symmetry=Mirror("x", "u"), **options)


@pytest.mark.slow
def test_no_run_is_audited_or_learned_from():
    problem = trip()
    with pytest.raises(ValueError, match="no value of them to audit"):
        audit(problem, NOISE, None, mpc := RobustMPC(problem))
    with pytest.raises(ValueError, match="or to learn from"):
        learn_policy(mpc, {"x": (0, 1)}, progress=False)


def test_they_serve_objectives_and_constraints_only():
    problem = trip()
    x, u = problem["x"], problem["u"]
    for mistake in (
        lambda: problem.dynamics(x=problem.integral(u)),
        lambda: problem.output("way", x - problem.at_start(x)),
        lambda: ExtendedKalmanFilter(problem, {"y": problem.at_start(x)}, measurement_noise=1),
    ):
        with pytest.raises(ValueError, match=r"Declare a state\(\) for it"):
            mistake()
    with pytest.raises(ValueError, match="states only, but got one with 'u'"):
        problem.at_start(x * u)
