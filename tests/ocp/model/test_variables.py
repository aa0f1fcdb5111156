"""Values and initial states that the solver chooses, against closed forms."""

import casadi as ca
import numpy as np
import pytest

from explicit import Evolution
from ocp import Free, Problem, simulate, solve
from robust import Box, RobustMPC, audit, efficient_set, evaluate, solve_minmax
from robust.analysis import reference_path

METHODS = ("single_shooting", "multiple_shooting", "collocation")


def peak(steps=4):
    """To move by 2 in one second, no speed can stay under 2."""
    problem = Problem(horizon=1.0, steps=steps)
    x, u, most = problem.state("x", initial=0), problem.control("u"), problem.variable("most")
    problem.dynamics(x=u * problem.parameter("grip", default=1.0))
    problem.constraint("limit", [u <= most, -most <= u])
    problem.constraint("goal", x >= 2, at="end")
    problem.minimize("peak", terminal=most)
    return problem


@pytest.mark.parametrize("method", METHODS)
def test_a_variable_is_one_number_and_no_input(method):
    solution = solve(problem := peak(), method=method)
    assert np.shape(solution["most"]) == ()
    assert solution["most"] == pytest.approx(2)
    assert problem.controls == ("u",)
    assert solution.plan == pytest.approx(np.full((4, 1), 2))
    assert solution.to_frame()["most"].to_numpy() == pytest.approx(2)
    assert solve(problem, guess=solution)["most"] == pytest.approx(2)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("start", "bounds"), [(0, None), (1, None), (1, (-1e9, 1e9))])
def test_the_peak_of_a_state_is_found_in_any_unit(unit, start, bounds):
    problem = Problem(horizon=1.0, steps=10)
    x, v = problem.state("x", initial=start * unit), problem.state("v", initial=unit)
    most = problem.variable("most", bounds=bounds)
    problem.dynamics(x=v, v=problem.control("u", bounds=(-2 * unit, 2 * unit)))
    problem.constraint("peak", x <= most)
    problem.minimize("peak", terminal=most)
    assert solve(problem)["most"] / unit == pytest.approx(start + 0.25, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_rate_constant_is_found_from_its_guess_in_any_unit(unit):
    problem = Problem(horizon=1.0, steps=5, substeps=4)
    x, lag = problem.state("x", initial=1), problem.variable("lag", guess=unit)
    problem.dynamics(x=-x * unit / lag)
    problem.minimize("miss", terminal=(x - 0.25) ** 2)
    solution = solve(problem)
    assert solution["lag"] / unit == pytest.approx(1 / np.log(4), rel=1e-4)
    assert solution.plan.shape == (5, 0)


def test_a_static_problem_takes_vectors_levels_and_equalities():
    problem = Problem()
    point, count = problem.variable("point", size=2), problem.variable("count", levels=range(6))
    problem.constraint("sum", point[0] + point[1] == count)
    problem.minimize("miss", terminal=ca.sumsqr(point - [1.0, 1.6]))
    solution = solve(problem)
    assert solution["count"] == 3
    assert solution["point"] == pytest.approx([1.2, 1.8])


def test_all_scenarios_share_a_variable_even_with_recourse():
    problem, grip = peak(), Box(grip=(-0.5, 0.5))
    assert solve_minmax(problem, grip, robust_horizon=1)["most"] == pytest.approx(4)
    solution = solve_minmax(problem, grip)
    assert solution.plans.shape[1:] == (4, 1)
    assert audit(problem, grip, None, solution, samples=50).violation_rate == 0


@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_a_controller_chooses_it_anew_at_each_step(solver):
    mpc = RobustMPC(peak(), solver=solver)
    run = simulate(mpc, duration=0.75)
    assert run.success
    assert run["most"] == pytest.approx(2 * 0.75 ** np.arange(3), rel=1e-5)
    assert run.steps[2]["most"] == pytest.approx([1.125], rel=1e-5)
    assert {(step.u.shape, step.plan.shape) for step in run.steps} == {((1,), (4, 1))}
    with pytest.raises(ValueError, match="which the solver chooses"):
        mpc.step({"most": 1.0})


def forced(steps=20, **start):
    """x' = sin t - x has the one periodic solution (sin t - cos t) / 2."""
    problem = Problem(horizon=2 * np.pi, steps=steps)
    x = problem.state("x", initial=Free(0.0, **start))
    problem.dynamics(x=ca.sin(problem.time) - x)
    problem.constraint("cycle", x == problem.at_start(x), at="end")
    problem.minimize("size", running=x**2)
    return problem


@pytest.mark.parametrize(("method", "steps"), [*((one, 20) for one in METHODS), (None, 300)])
def test_a_free_start_finds_the_periodic_orbit(method, steps):
    solution = solve(forced(steps), method=method)
    exact = (np.sin(solution.time) - np.cos(solution.time)) / 2
    assert solution["x"] == pytest.approx(exact, abs=1e-3)
    assert list(solution) == ["x"]


def drifting():
    problem = Problem(horizon=1.0, steps=2)
    x = problem.state("x", bounds=(-0.8, None), initial=Free(0.0, bounds=(-1, 1)))
    problem.dynamics(x=(u := problem.control("u", bounds=(-1, 1))))
    problem.minimize("height", terminal=problem.at_start(x) + (x - 1) ** 2)
    problem.minimize("effort", running=u**2)
    return problem


def test_a_start_is_free_within_both_bounds_unless_it_is_given():
    problem = drifting()
    assert solve(problem, weights=(1, 0))["x"][0] == pytest.approx(0 - 0.5)
    assert solve(problem, {"x": 0.7}, weights=(1, 0))["x"][[0, -1]] == pytest.approx([0.7, 1])
    problem.constraint("floor", 10 * problem["x"] >= 1)
    assert solve(problem, weights=(1, 0))["x"][0] == pytest.approx(0.1)
    assert RobustMPC(problem).step({"x": 0.5}).success
    with pytest.raises(ValueError, match="a controller or a plant needs it in `now`"):
        RobustMPC(problem).step()
    with pytest.raises(ValueError, match="outside the state's own"):
        Problem().state("x", bounds=(2, 3), initial=Free(0.0, (-1, 1)))


@pytest.mark.parametrize("search", [None, Evolution(4000)])
def test_a_front_has_a_column_for_what_else_was_chosen(search):
    front = efficient_set(problem := drifting(), size=5, search=search)
    start, push = front.plans[:, 0, 1], front.plans[:, :, 0].mean(axis=1)
    assert start == pytest.approx(0.5 - push, abs=0.1)
    assert evaluate(problem, None, None, front.plans).outcomes == pytest.approx(front.outcomes)


def test_a_free_start_keeps_its_bound_in_every_scenario():
    problem = Problem(horizon=1.0, steps=4)
    x = problem.state("x", bounds=(None, 1), initial=Free(0.0))
    problem.dynamics(x=-x)
    problem.maximize("area", running=x)
    solution = solve_minmax(problem, noise := Box(x=(-0.1, 0.1)))
    assert solution["x"][0] == pytest.approx(0.9)
    assert evaluate(problem, noise, None, solution).outcomes[0] == pytest.approx(solution.outcomes)
    assert reference_path(drifting(), noise, None).converged


@pytest.mark.parametrize("bounds", [None, (-1e6, 1e6)])
def test_the_minimax_cubic_is_chebyshevs_whatever_bounds_it_does_not_reach(bounds):
    problem, nodes = Problem(), np.cos(np.linspace(0, np.pi, 13))
    weights, error = problem.variable("weights", size=4, bounds=bounds), problem.variable("error")
    misses = nodes**4 - np.vander(nodes, 4) @ weights
    problem.constraint("band", ca.vertcat(misses <= error, -misses <= error))
    problem.minimize("error", terminal=error)
    assert solve(problem)["weights"] == pytest.approx([0, 1, 0, -0.125], abs=1e-6)


def test_blasius_boundary_layer_has_its_published_shear():
    problem = Problem(horizon=10.0, steps=40)
    f, speed = problem.state("f", initial=0), problem.state("speed", initial=0)
    shear = problem.state("shear", initial=Free(0.0))
    problem.dynamics(f=speed, speed=shear, shear=-f * shear / 2)
    problem.constraint("far", speed == 1, at="end")
    problem.minimize("nothing", terminal=0)
    assert solve(problem)["shear"][0] == pytest.approx(0.332057, abs=2e-6)


def test_an_unstable_limit_cycle_has_van_der_pols_period():
    problem = Problem(horizon=Free(6.5, (3, 10)), steps=40)
    x, v = problem.state("x", initial=Free(2.0, (1, 3))), problem.state("v", initial=0)
    problem.dynamics(x=v, v=(x**2 - 1) * v - x)
    problem.constraint("cycle", [x == problem.at_start(x), v == 0], at="end")
    problem.minimize("nothing", terminal=0)
    assert solve(problem).duration == pytest.approx(6.663287, rel=1e-4)
