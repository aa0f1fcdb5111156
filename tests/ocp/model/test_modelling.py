import casadi as ca
import classics
import numpy as np
import pytest
from classics import METHODS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from ocp import Problem, solve

every_method = pytest.mark.parametrize("method", METHODS)


def integrate(slope, start, solution, control="u"):
    """The states at the nodes under the solution's held inputs, by SciPy."""
    states = [np.array(start, dtype=float)]
    for k, u in enumerate(solution[control]):
        span = solution.time[k : k + 2]
        result = solve_ivp(slope, span, states[-1], "Radau", args=(u,), rtol=1e-9, atol=1e-11)
        states.append(result.y[:, -1])
    return np.array(states)


def integrator(steps=10, control=None, **options):
    problem = Problem(horizon=1.0, steps=steps, **options)
    x, u = problem.state("x", initial=0), problem.control("u", **(control or {}))
    problem.dynamics(x=u)
    return problem, x, u


@every_method
def test_dae_matches_scipy(method):
    problem = Problem(horizon=1.0, steps=10)
    x, z = problem.state("x", initial=1), problem.algebraic("z", guess=1)
    u = problem.control("u", bounds=(-1, 1))
    problem.dynamics(x=-z + u)
    problem.residuals(z=z**3 + z - x - u / 2)
    problem.minimize("cost", running=z**2 + u**2)
    solution = solve(problem, method=method)

    def root(value):
        return min(np.roots([1, 0, 1, -value]), key=lambda r: abs(r.imag)).real

    exact = integrate(lambda t, x, u: [u - root(x[0] + u / 2)], [1], solution)
    assert solution["x"] == pytest.approx(exact[:, 0], abs=1e-7)
    assert solution["z"][:-1] == pytest.approx(
        list(map(root, exact[:-1, 0] + solution["u"] / 2)), abs=1e-6
    )
    assert solution["u"].min() < -0.1


@every_method
def test_stiff_model_matches_scipy(method):
    problem = Problem(horizon=1.0, steps=8, integrator="implicit", substeps=2)
    slow, fast = problem.state("slow", initial=1), problem.state("fast", initial=0)
    u = problem.control("u", bounds=(-2, 2))
    problem.dynamics(slow=-slow * fast + u, fast=-1e5 * (fast - slow**2))
    problem.minimize("cost", running=(slow - 2) ** 2 + u**2)
    solution = solve(problem, method=method)
    exact = integrate(
        lambda t, y, u: [-y[0] * y[1] + u, -1e5 * (y[1] - y[0] ** 2)], [1, 0], solution
    )
    assert np.column_stack([solution["slow"], solution["fast"]]) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("method", METHODS[:2])
def test_discrete_vector_model_matches_riccati(method):
    a, b, start = (
        np.array([[1.1, 0.2], [0, 0.9]]),
        np.array([[0.1, 0], [1, 0.5]]),
        np.array([1, -2]),
    )
    problem = Problem(steps=8, discrete=True)
    x, u = problem.state("x", size=2), problem.control("u", size=2)
    problem.dynamics(x=ca.DM(a) @ x + ca.DM(b) @ u)
    problem.minimize("cost", running=ca.sumsqr(x) + ca.sumsqr(u), terminal=ca.sumsqr(x))
    riccati = np.eye(2)
    for _ in range(8):
        gain = np.linalg.solve(np.eye(2) + b.T @ riccati @ b, b.T @ riccati @ a)
        riccati = np.eye(2) + a.T @ riccati @ (a - b @ gain)
    solution = solve(problem, {"x": start}, method=method)
    assert solution.objectives["cost"] == pytest.approx(start @ riccati @ start)
    assert solution["u"][0] == pytest.approx(-gain @ start)
    assert list(solution.to_frame()) == ["t", "x[0]", "x[1]", "u[0]", "u[1]"]
    assert len(solution.plot().axes) == 2


@every_method
def test_linear_inputs_are_exact_where_the_optimum_is_linear(method):
    problem = Problem(horizon=1.0, steps=3, inputs="linear")
    x, v, u = problem.state("x", initial=0), problem.state("v", initial=0), problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.minimize("energy", running=u**2)
    problem.constraint("arrive", ca.vertcat(x, v) == ca.DM([1, 0]), at="end")
    solution = solve(problem, method=method)
    assert solution["u"] == pytest.approx([6, 2, -2, -6], abs=1e-6)
    assert solution.objectives["energy"] == pytest.approx(12)


@every_method
def test_rate_bounds_count_from_the_last_applied_input(method):
    problem, x, _ = integrator(control={"bounds": (-1, 1), "rate_bounds": (-2, 2)})
    problem.maximize("distance", terminal=x)
    assert solve(problem, method=method)["u"] == pytest.approx(np.ones(10), abs=1e-6)
    solution = solve(problem, {"u": -0.5}, method=method)
    ramp = np.minimum(-0.5 + 0.2 * np.arange(1, 11), 1)
    assert solution["u"] == pytest.approx(ramp, abs=1e-6)
    assert solution.objectives["distance"] == pytest.approx(ramp.mean(), abs=1e-6)


def test_linear_inputs_with_a_rate_start_at_the_last_applied_input():
    problem, x, _ = integrator(4, {"rate_bounds": (None, 2), "bounds": (-9, 9)}, inputs="linear")
    problem.maximize("distance", terminal=x)
    assert solve(problem, {"u": 1})["u"] == pytest.approx([1, 1.5, 2, 2.5, 3], abs=1e-6)


def test_rate_cost_matches_least_squares():
    problem, _, u = integrator(5)
    problem.minimize("cost", running=(u - 1) ** 2 + 0.1 * problem.rate(u) ** 2)
    difference = np.sqrt(0.1) * 5 * (np.eye(5) - np.eye(5, k=-1))
    target = np.concatenate([np.ones(5), difference[0] * -2])
    exact = np.linalg.lstsq(np.vstack([np.eye(5), difference]), target, rcond=None)[0]
    assert solve(problem, {"u": -2})["u"] == pytest.approx(exact)


@every_method
def test_stage_costs_are_plain_sums(method):
    problem, x, u = integrator(4, {"bounds": (1, 1)})
    problem.minimize("sum", stage=x + u)
    assert solve(problem, method=method).objectives["sum"] == pytest.approx(1.5 + 4)


@pytest.mark.parametrize(("penalty", "expected"), [(1, 1.5), (5, 1.0)])
@pytest.mark.parametrize("steps", [2, 7])
def test_soft_constraint_costs_the_same_at_any_step_count(penalty, expected, steps):
    problem, _, u = integrator(steps)
    problem.minimize("cost", running=(u - 2) ** 2)
    problem.constraint("cap", u <= 1, soft=penalty)
    solution = solve(problem)
    assert solution["u"] == pytest.approx([expected] * steps, abs=1e-6)
    assert solution.objectives["cost"] == pytest.approx((expected - 2) ** 2, abs=1e-6)
    assert solution.penalty == pytest.approx(penalty * (expected - 1), abs=1e-6)


@every_method
def test_bounds_follow_parameters(method):
    problem = Problem(horizon=1.0, steps=4)
    top, wall = problem.parameter("top"), problem.parameter("wall", default=9)
    x, u = problem.state("x", initial=0, bounds=(None, wall)), problem.control("u", bounds=(0, top))
    problem.dynamics(x=u)
    problem.maximize("distance", terminal=x)
    assert solve(problem, {"top": [1, 2, 3, 4]}, method=method)["u"] == pytest.approx([1, 2, 3, 4])
    assert solve(problem, {"top": 3, "wall": 0.5}, method=method)["x"][-1] == pytest.approx(0.5)


def test_a_reference_may_be_a_function_an_array_or_time_itself():
    problem, _, u = integrator(4)
    problem.minimize("cost", running=(u - problem.parameter("ref") - problem.time) ** 2)
    times = 2 + np.arange(5) / 4
    expected = np.sin(times[:4]) + times[:4] + 1 / 8
    for reference in (np.sin, np.sin(times), np.sin(times[:4])):
        assert solve(problem, {"ref": reference}, time=2)["u"] == pytest.approx(expected)


@settings(max_examples=6)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-8, 8), st.sampled_from(METHODS))
def test_scales_never_change_the_optimum(state, control, cost, method):
    def optimum(state, control, cost):
        problem = Problem(horizon=1.0, steps=5)
        x = problem.state("x", initial=1, scale=10**state, bounds=(0.6, None))
        u = problem.control("u", scale=10**control, bounds=(-0.5, 1))
        problem.dynamics(x=u - x**2 / 4)
        problem.minimize("cost", running=10**cost * (x**2 + u**2))
        return solve(problem, method=method)["u"]

    assert optimum(state, control, cost) == pytest.approx(optimum(0, 0, 0), abs=1e-4)


def test_the_guess_picks_the_local_optimum():
    problem, _, u = integrator(2)
    problem.minimize("wells", running=(u**2 - 1) ** 2)
    assert solve(problem, guess={"u": -0.5})["u"] == pytest.approx([-1, -1])
    assert solve(problem, guess={"u": lambda t: 0.5 - 2 * t})["u"] == pytest.approx([1, -1])
    earlier = solve(problem, guess={"u": [-2, 2], "x": [0, -1, 0]}, method="collocation")
    assert solve(problem, guess=earlier)["u"] == pytest.approx([-1, 1])


def test_a_lookup_table_can_be_part_of_the_model():
    problem, _, u = integrator(1, {"bounds": (0, 4)})
    points = np.linspace(0, 4, 9)
    table = ca.interpolant("table", "bspline", [points], (points - 1.3) ** 2)
    problem.minimize("cost", running=table(u))
    assert solve(problem)["u"] == pytest.approx([1.3], abs=1e-6)


def test_solving_after_an_edit_sees_the_edit():
    problem, now = classics.cart(), {"x": 1, "v": 0}
    assert solve(problem, now, weights={"error": 1})["u"].min() == pytest.approx(-1)
    problem.constraint(
        "gentle", problem.parameter("least", default=-0.2) <= problem.statement.symbols("control")
    )
    assert solve(problem, now, weights={"error": 1})["u"].min() == pytest.approx(-0.2)


def test_a_default_guess_on_a_hilltop_is_left():
    problem, _, u = integrator(2)
    problem.minimize("wells", running=(u**2 - 1) ** 2)
    assert np.abs(solve(problem)["u"]) == pytest.approx([1, 1])
