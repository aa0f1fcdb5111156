"""The native solver against IPOPT, brute force and closed forms."""

import functools
import itertools

import casadi as ca
import classics
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from native import native_problems as problems

from ocp import Problem
from ocp.model.conditions import read_conditions
from ocp.model.snapshot import model_of
from ocp.solver import Held
from ocp.transcription.situation import Situation
from robust import RobustMPC, solve_minmax
from robust.minmax.preference import Aim, Frame
from robust.native.lookup_tables import without_tables
from robust.uncertainty.offsets import scenario_offsets

SLOW = pytest.mark.slow
METHODS = ["single_shooting", pytest.param("multiple_shooting", marks=SLOW)]


def native(name, **settings):
    return RobustMPC(*getattr(problems, name)(), solver="native", **settings)


def situation_of(name, now):
    problem, uncertainty = getattr(problems, name)()
    model = model_of(problem)
    return Situation(model, read_conditions(model, now), scenario_offsets(uncertainty, model))


def rank(name, now, preference, plan, duration):
    """The violation and the merit of a plan, by Python's own rollout."""
    situation = situation_of(name, now)
    model = situation.model
    trajectory = situation.roll_out(np.append(plan, [duration] * model.free_time))
    return Aim(preference / preference.max(), Frame.read(model)).rank(trajectory)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "single_shooting") for name in ("rover", "crane")),
        pytest.param("ferry", "single_shooting", marks=SLOW),
        ("crane", "multiple_shooting"),
        *(pytest.param(name, "multiple_shooting", marks=SLOW) for name in ("rover", "ferry")),
    ],
)
def test_it_reaches_ipopts_value(name, method):
    rng, mpc = np.random.default_rng(1), native(name, method=method)
    for _ in range(8):
        now = problems.conditions(name, rng) | (
            {"X": rng.uniform(-0.5, 0.5)} if name == "rover" else {}
        )
        preference = rng.uniform(0.1, 1, len(mpc.problem.objectives))
        mpc.reset()
        step = mpc.step(now, preference)
        best = solve_minmax(*getattr(problems, name)(), now, preference=preference)
        assert step.status == "solved"
        found, wanted = (rank(name, now, preference, x.plan, x.duration) for x in (step, best))
        np.testing.assert_allclose(found, wanted, atol=1e-5)


@pytest.mark.parametrize(
    "method", [pytest.param("single_shooting", marks=SLOW), "multiple_shooting"]
)
def test_a_stiff_dae_with_tables_gets_ipopts_plan_in_few_iterations(method):
    step = native("valve", method=method, options={"max_iter": 8}).step({"x": 1.5})
    best = solve_minmax(*problems.valve(), {"x": 1.5}, starts=1)
    assert step.success
    np.testing.assert_allclose(step.plan, best.plan, atol=1e-4)
    assert step.worst_case == pytest.approx(best.worst_case, rel=1e-5)


@SLOW
@pytest.mark.parametrize("method", METHODS)
def test_an_expectation_is_ipopts(method):
    now, preference = {"state": [0.8, 0.2], "goal": 1.5}, (1, 0.5, 0.5, 0.3)
    step = native("crane", method=method, risk="expectation").step(now, preference)
    mean, worst = (
        solve_minmax(*problems.crane(), now, preference=preference, risk=risk).plan
        for risk in ("expectation", "worst_case")
    )
    assert step.success
    assert np.abs(step.plan - mean).max() < 1e-3 < 0.1 * np.abs(worst - mean).max()


@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_a_table_is_written_out_as_casadi_evaluates_it(kind):
    rng, grid = np.random.default_rng(0), [[0, 1, 2.5, 3, 4], [-1, 0, 2, 3]]
    table, at = ca.interpolant("map", kind, grid, rng.normal(size=40)), ca.SX.sym("at", 2)
    called = ca.sin(table(at)[1]) + table(at[::-1] * table(at)[0])
    inside_and_beyond = rng.uniform(-2, 5, (2, 200))
    written, right = (
        ca.Function("f", [at], [one, ca.jacobian(one, at)])
        for one in (without_tables(called), called)
    )
    assert not written.find_functions()
    for ours, theirs in zip(written(inside_and_beyond), right(inside_and_beyond), strict=True):
        np.testing.assert_allclose(ours.full(), theirs.full(), atol=1e-9)
    on_the_knots = np.array(list(itertools.product(*grid))).T
    np.testing.assert_allclose(
        *(one(on_the_knots)[0].full() for one in (written, right)), atol=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_least_violation_is_that_of_braking_fully(method):
    step = native("cart", method=method).step({"x": 1.45, "v": 1.0})
    times = np.linspace(0.1, 2, 20)
    # The worst scenario starts 0.05 nearer to the wall and is a tenth heavier.
    beyond = times - times**2 / 2 / 1.1
    assert "infeasible" in step.status
    assert "'wall'" in step.status
    assert step.violation == pytest.approx(beyond.sum(), abs=1e-6)


@pytest.mark.parametrize("preference", [(0.7, 0.3), (0.1, 0.9), (1, 0)])
def test_it_finds_the_frame_from_the_ends_of_the_front_as_ipopt_does(preference):
    now = {"x": 1.0, "v": 0.0}
    step, best = (
        native("cart").step(now, preference),
        solve_minmax(*problems.cart(), now, preference=preference),
    )
    assert step.status == "solved"
    assert step.worst_case == pytest.approx(best.worst_case, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_it_gets_past_a_model_without_a_slope_at_a_bound(method):
    now = {"level": 0.9}
    step, best = (
        native("stock", method=method).step(now),
        solve_minmax(*problems.stock(), now, guess={"catch": 0.1}),
    )
    assert step.success
    np.testing.assert_allclose(step.plan, best.plan, atol=1e-5)


@pytest.mark.slow
def test_it_finds_the_brachistochrone():
    step = RobustMPC(classics.brachistochrone(), solver="native").step()
    assert step.success
    assert step.duration == pytest.approx(1.8016, abs=5e-4)  # the cycloid's, in continuous time


@functools.cache
def quadratic_program(method):
    """Three bounded variables, two hard rows and a soft one. All their data are parameters."""
    problem = Problem()
    z = problem.control("z", size=3, bounds=(-1, 1))
    root, slope = problem.parameter("root", size=9), problem.parameter("slope", size=3)
    normals, sides = problem.parameter("normals", size=9), problem.parameter("sides", size=3)
    cost = ca.sumsqr(ca.reshape(root, 3, 3).T @ z) / 2 + 0.05 * ca.sumsqr(z) + ca.dot(slope, z)
    problem.minimize("cost", terminal=cost, scale=1, reference=0)
    rows = ca.reshape(normals, 3, 3).T @ z - sides
    problem.constraint("hard", rows[:2] <= 0, at="end")
    problem.constraint("soft", rows[2] <= 0, at="end", soft=1.5)
    return RobustMPC(problem, solver="native", method=method)


def brute_force(hessian, slope, normals, sides):
    """The best feasible point among the minima of every set of equalities, on either side."""
    rows, limits = np.vstack([np.eye(3), -np.eye(3), normals]), np.append(np.ones(6), sides)
    candidates = []
    for count, price in itertools.product(range(4), (0, 1.5)):
        for active in map(list, itertools.combinations(range(9), count)):
            system = np.block([[hessian, rows[active].T], [rows[active], np.zeros((count, count))]])
            if abs(np.linalg.det(system)) > 1e-9:
                right = np.append(-slope - price * normals[2], limits[active])
                candidates.append(np.linalg.solve(system, right)[:3])
    return min(
        (z for z in candidates if (rows[:8] @ z <= limits[:8] + 1e-9).all()),
        key=lambda z: z @ hessian @ z / 2 + slope @ z + 1.5 * max(normals[2] @ z - sides[2], 0),
    )


@pytest.mark.parametrize("method", METHODS)
@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(-3, 3), min_size=24, max_size=24))
def test_quadratic_programs_with_degenerate_rows_match_brute_force(method, numbers):
    root, slope, normals, sides = np.split(np.array(numbers, dtype=float), [9, 12, 21])
    sides[:2] = normals.reshape(3, 3)[:2] @ [0.5, -0.5, 1] + np.abs(sides[:2]) / 2  # feasible
    mpc = quadratic_program(method)
    mpc.reset()
    step = mpc.step({"root": root, "slope": 2 * slope, "normals": normals, "sides": sides})
    hessian = root.reshape(3, 3).T @ root.reshape(3, 3) + 0.1 * np.eye(3)
    assert step.success
    best = brute_force(hessian, 2 * slope, normals.reshape(3, 3), sides)
    np.testing.assert_allclose(step.u, best, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 10**6))
def test_cut_off_it_never_does_worse_than_its_start_or_than_fewer_iterations(method, seed):
    rng = np.random.default_rng(seed)
    now, preference = problems.conditions("rover", rng), rng.uniform(0.1, 1, 3)
    guess = {"int": rng.uniform(0, 1.5, 6), "ω": rng.uniform(-1, 1, 6)}
    best = rank("rover", now, preference, np.column_stack(list(guess.values())), None)
    situation = situation_of("rover", now)
    for most in range(4):
        mpc = native("rover", method=method, guess=guess, options={"max_iter": most})
        # Else it would solve a second time if it found other scales.
        mpc.tuner.hold(Held(situation.model, situation.scales, method))
        found = rank("rover", now, preference, mpc.step(now, preference).plan, None)
        assert found <= (best[0] + 1e-12 * (found[0] > 0), best[1] + 1e-12)
        best = found


def test_a_step_that_is_cut_off_says_so():
    step = native("rover", options={"max_iter": 1}).step({"x": 0, "X": 0.3, "θ": 0})
    assert not step.success
    assert "max_iter=1" in step.status


def test_past_its_time_limit_it_returns_its_start():
    mpc = native("rover", time_limit=1e-9, guess={"int": 0.25})
    step = mpc.step({"x": 0, "X": 0.3, "θ": 0})
    assert step.overrun
    assert not step.success
    assert "time limit" in step.status
    np.testing.assert_array_equal(step.plan, [[0.25, 0]] * 6)


def test_a_model_that_is_not_finite_is_named_and_leaves_a_bounded_input():
    step = native("cart").step({"x": 1.0, "v": 0.0, "m": 0.0})
    assert not step.success
    assert "derivative of 'v' is not finite" in step.status
    assert (np.abs(step.plan) <= 1).all()


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"options": {"max_iters": 3}}, ValueError, "Did you mean 'max_iter'"),
        ({"options": {"max_iter": 2.5}}, TypeError, "max_iter must be an integer"),
        ({"options": {"tol": 0}}, ValueError, "tol must be positive"),
        ({"method": "collocation"}, ValueError, "single or multiple shooting"),
        ({"options": {"iterations": 0}}, ValueError, "iterations must be"),
    ],
)
def test_wrong_settings_are_refused(settings, error, message):
    with pytest.raises(error, match=message):
        native("cart", **settings)


def test_a_plan_too_long_for_single_shooting_is_refused():
    with pytest.raises(ValueError, match="up to 400 numbers"):
        RobustMPC(classics.cart(steps=401), solver="native", method="single_shooting")
