import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares, lsq_linear

from ocp import ExtendedKalmanFilter, MovingHorizonEstimator, Problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both = pytest.mark.parametrize("kind", [ExtendedKalmanFilter, MovingHorizonEstimator])


def vector(estimator):
    return np.hstack([*estimator.state.values(), *estimator.parameters.values()])


def walk(**declared):
    problem = Problem(discrete=True)
    x = problem.state("x", **{"initial": 0} | declared)
    problem.dynamics(x=x)
    return problem, x


@both
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), window=st.integers(1, 6), exponent=st.sampled_from([0, 8]))
def test_on_a_linear_plant_it_is_kalmans_filter_in_any_units(kind, seed, window, exponent):
    """The plant may be unstable, noises are singular, readings missing, and a bias is estimated."""
    rng = np.random.default_rng(seed)
    a = np.vstack([rng.normal(0, 0.7, (3, 4)), [0, 0, 0, 1]])
    c, root = rng.normal(size=(2, 4)), rng.normal(0, 0.1, (4, rng.integers(3)))
    noise = np.array([[0.04, 0.01], [0.01, 0.01]])
    units, shown = (
        10 ** rng.uniform(-exponent, exponent, 4),
        10 ** rng.uniform(-exponent, exponent, 2),
    )
    problem = Problem(discrete=True)
    x, bias = problem.state("x", size=3, initial=0), problem.parameter("bias", default=0)
    plain = ca.vertcat(x, bias) / units
    problem.dynamics(x=(ca.DM(a[:3]) @ plain + problem.control("u")) * units[:3])
    estimator = kind(
        problem,
        {"y": ca.DM(c) @ plain * shown},
        measurement_noise=noise * np.outer(shown, shown),
        process_noise=root @ root.T * np.outer(units, units),
        initial_error=units[:3] * [1, 1, 0],
        parameters={"bias": units[3]},
        **({"window": window} if kind is MovingHorizonEstimator else {}),
    )
    mean, covariance, true = np.zeros(4), np.diag([1.0, 1, 0, 1]), rng.normal(size=4) * [1, 1, 0, 1]
    for u in rng.normal(size=12):
        for _ in range(rng.integers(3)):
            y, seen = rng.multivariate_normal(c @ true, noise), np.flatnonzero(rng.random(2) < 0.7)
            estimator.update({f"y[{i}]": y[i] * shown[i] for i in seen})
            total = c[seen] @ covariance @ c[seen].T + noise[np.ix_(seen, seen)]
            gain = covariance @ c[seen].T @ np.linalg.inv(total)
            mean, covariance = (
                mean + gain @ (y - c @ mean)[seen],
                covariance - gain @ total @ gain.T,
            )
        assert vector(estimator) / units == pytest.approx(mean, abs=1e-7)
        assert estimator.covariance / np.outer(units, units) == pytest.approx(covariance, abs=1e-7)
        estimator.predict({"u": u})
        push = u * np.array([1, 1, 1, 0])
        mean, covariance = a @ mean + push, a @ covariance @ a.T + root @ root.T
        true = a @ true + push + root @ rng.normal(size=root.shape[1])


def test_a_long_window_of_a_very_unstable_plant_loses_no_digits():
    problem = Problem(discrete=True)
    x = problem.state("x", initial=0)
    problem.dynamics(x=10 * x + problem.control("u"))
    estimator = MovingHorizonEstimator(problem, {"y": x}, measurement_noise=1, window=40)
    mean, variance = 0.0, 1.0
    for y in np.random.default_rng(0).normal(size=50):
        mean, variance = (mean + variance * y) / (1 + variance), variance / (1 + variance)
        assert estimator.update({"y": y})["x"] == pytest.approx(mean, abs=1e-9)
        estimator.predict({"u": -10 * mean})
        mean, variance = 0.0, 100 * variance


@pytest.mark.parametrize("process_noise", [0, 1e-3])
def test_a_bound_keeps_a_concentration_positive_where_the_filter_does_not(process_noise):
    """2 A -> B in a gas, of which only the pressure is measured, from a poor first estimate."""
    problem = Problem(horizon=0.1)
    a, b = problem.state("a", bounds=(0, None)), problem.state("b", bounds=(0, None))
    problem.dynamics(a=-0.32 * a**2, b=0.16 * a**2)
    true = 3 / (1 + 0.96 * np.arange(60) / 10)
    true = np.column_stack([true, 1 + (3 - true) / 2])
    pressures = np.random.default_rng(0).normal(true.sum(axis=1), 0.1)

    def estimates(kind):
        estimator = kind(
            problem,
            {"p": a + b},
            measurement_noise=0.1,
            process_noise=process_noise,
            initial={"a": 0.1, "b": 4.5},
            initial_error=6,
        )
        for pressure in pressures:
            yield list(estimator.update({"p": pressure}).values())
            estimator.predict({})

    bounded = np.array([*estimates(MovingHorizonEstimator)])
    assert bounded.min() > 0
    assert bounded[10:, 0] == pytest.approx(true[10:, 0], abs=0.1)
    assert bounded[30:] == pytest.approx(true[30:], abs=0.1)
    with warnings.catch_warnings(action="ignore"):  # it may notice that it has gone astray
        assert min(a for a, _ in estimates(ExtendedKalmanFilter)) < -1


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_bounds_within_the_window_give_scipys_bounded_least_squares(seed):
    problem, x = walk(bounds=(-0.3, 0.4))
    estimator = MovingHorizonEstimator(problem, {"y": x}, measurement_noise=1, process_noise=0.5)
    readings = np.random.default_rng(seed).normal(0, 1.5, 8)
    for count, y in enumerate(readings, 1):
        rows = np.eye(count)
        matrix = np.vstack([rows, rows[:1], np.diff(rows, axis=0) / 0.5])
        best = lsq_linear(matrix, np.r_[readings[:count], [0] * count], (-0.3, 0.4), method="bvls")
        assert estimator.update({"y": y})["x"] == pytest.approx(best.x[-1], abs=1e-8)
        estimator.predict({})


def test_a_nonlinear_window_with_a_bounded_parameter_has_scipys_optimum():
    problem = Problem(discrete=True)
    x, k = problem.state("x", initial=0.5), problem.parameter("k", default=1)
    problem.dynamics(x=k * ca.sin(x) + 0.3)
    readings = np.sinh([0.9, 1.5, 1.8, 1.75, 1.8, 1.7])

    def residuals(z):
        states, gain = z[:-1], z[-1]
        steps = states[1:] - gain * np.sin(states[:-1]) - 0.3
        return np.r_[
            states[0] - 0.5, (gain - 1) / 0.5, steps / 0.1, (np.sinh(states) - readings) / 0.2
        ]

    for most in (1.35, np.inf):
        estimator = MovingHorizonEstimator(
            problem,
            {"y": ca.sinh(x)},
            measurement_noise=0.2,
            process_noise=0.1,
            parameters={"k": 0.5},
            bounds={"k": (None, most)},
        )
        estimator.update({"y": readings[0]})
        for y in readings[1:]:
            estimator.predict({})
            estimator.update({"y": y})
        best = least_squares(residuals, np.ones(7), bounds=(-np.inf, [np.inf] * 6 + [most]))
        assert vector(estimator) == pytest.approx(best.x[-2:], abs=1e-4)
        covariance = np.linalg.inv(best.jac.T @ best.jac)[-2:, -2:]
        assert estimator.covariance == pytest.approx(covariance, rel=1e-2)


def test_bounds_follow_parameters_and_can_be_lifted():
    problem = Problem(discrete=True)
    x = problem.state("x", initial=0, bounds=(None, problem.parameter("top", default=1)))
    problem.dynamics(x=x)

    def estimate(given=None, **settings):
        estimator = MovingHorizonEstimator(problem, {"y": x}, measurement_noise=1, **settings)
        return estimator.update({"y": 4}, given)["x"]

    assert [estimate(), estimate({"top": 0.5})] == pytest.approx([1, 0.5])
    assert [estimate(bounds={"x": None}), estimate(bounds={"x": (0, 1.5)})] == pytest.approx(
        [2, 1.5]
    )
    with pytest.raises(ValueError, match="bound of 'x' depends on 'top', which is estimated"):
        estimate(parameters={"top": 1})


@both
def test_an_estimate_that_cannot_be_trusted_says_so_once(kind):
    problem, x = walk()
    estimator = kind(problem, {"y": x}, measurement_noise=0.01)
    estimator.update({"y": 0})
    assert (estimator.success, estimator.status) == (True, "solved")
    with pytest.warns(RuntimeWarning, match="t = 2 .* contradict the model") as caught:
        estimator.update({"y": 1}, time=2)
    assert caught[0].filename == __file__
    estimator.update({"y": 1})
    assert not estimator.success
    estimator.reset()
    assert estimator.success


def test_a_model_that_must_break_its_bounds_is_reported():
    problem = Problem(discrete=True)
    x = problem.state("x", initial=0.5, bounds=(0, 1))
    problem.dynamics(x=x - 2)
    estimator = MovingHorizonEstimator(problem, {"y": x}, measurement_noise=1)
    estimator.predict({})
    with pytest.warns(RuntimeWarning, match="cannot keep the bounds"):
        assert 0 <= estimator.update({"y": 0})["x"] < 1e-9


def test_angles_are_compared_the_short_way_round_all_along_the_window():
    problem = Problem(horizon=1)
    angle = problem.state("angle", initial=3)
    problem.dynamics(angle=problem.parameter("spin", default=0.8))
    compass = {"y": ca.atan2(ca.sin(angle), ca.cos(angle))}
    estimator = MovingHorizonEstimator(
        problem, compass, measurement_noise=1e-3, parameters={"spin": 1}, window=4
    )
    for true in 3.2 + np.arange(12):
        assert estimator.update({"y": np.angle(np.exp(1j * true))})["angle"] == pytest.approx(true)
        estimator.predict({})
    assert estimator.parameters["spin"] == pytest.approx(1)


@both
def test_a_stiff_dae_gives_up_its_parameter(kind):
    problem = Problem(horizon=0.2)
    x, fast = problem.state("x", initial=1), problem.state("fast", initial=1)
    z, k = problem.algebraic("z"), problem.parameter("k", default=1.3)
    problem.dynamics(x=problem.control("u") - k * z, fast=1e5 * (x - fast))
    problem.residuals(z=ca.exp(z) - 1 - fast**2)
    times = np.arange(20) / 5
    true = solve_ivp(
        lambda _, x: 0.2 - 1.5 * np.log1p(x**2), (0, 4), [1], t_eval=times, rtol=1e-9
    ).y[0]
    estimator = kind(
        problem, {"z": z}, measurement_noise=1e-3, initial_error=0.01, parameters={"k": 0.3}
    )
    for value in true:
        estimate = estimator.update({"z": np.log1p(value**2)})
        estimator.predict({"u": 0.2})
    assert [estimate["x"], estimator.parameters["k"]] == pytest.approx([true[-1], 1.5], abs=2e-3)


def test_the_implicit_step_has_the_slopes_of_the_exponential_in_any_units():
    a, units = np.array([[-1.0, 2], [3e4, -1e5]]), np.array([1e-9, 1e7])
    problem = Problem(horizon=0.1, integrator="implicit", substeps=3)
    x = problem.state("x", size=2, initial=units * [1, 0.3])
    problem.dynamics(x=ca.DM(a * np.outer(units, 1 / units)) @ x)
    estimator = ExtendedKalmanFilter(problem, {"y": x}, measurement_noise=1, initial_error=units)
    estimator.predict({})
    step = expm(0.1 * a)
    assert estimator.state["x"] / units == pytest.approx(step @ [1, 0.3], abs=1e-8)
    assert estimator.covariance / np.outer(units, units) == pytest.approx(step @ step.T, abs=1e-8)


@both
def test_precise_sensors_get_a_precise_integrator(kind):
    problem = Problem(horizon=0.4)
    x = problem.state("x", initial=1)
    problem.dynamics(x=-problem.parameter("k", default=1) * x)
    estimator = kind(problem, {"y": x}, measurement_noise=1e-6, parameters={"k": 1e-3})
    for y in np.exp(-0.4 * np.arange(6)):
        estimator.update({"y": y})
        estimator.predict({})
    assert abs(estimator.parameters["k"] - 1) < 0.2 * np.sqrt(estimator.covariance[1, 1])


@both
def test_parameters_drift_only_when_they_are_named_and_need_no_state(kind):
    problem, x = walk()
    gain = problem.parameter("gain", default=2)
    for noise, expected in [(2, [5, 9]), (pd.Series({"gain": 4}), [1, 25]), ([2, 4], [5, 25])]:
        estimator = kind(
            problem, {"y": x}, measurement_noise=1, process_noise=noise, parameters={"gain": 3}
        )
        estimator.predict({"gain": 7})
        assert estimator.covariance.diagonal() == pytest.approx(expected)
        assert (estimator.names, estimator.parameters) == (("x", "gain"), {"gain": 2})
    static = Problem()
    gain = static.parameter("gain")
    outputs = {"y": gain * static.control("u")}
    estimator = kind(
        static, outputs, measurement_noise=1, initial={"gain": 0}, parameters={"gain": 1}
    )
    estimator.predict({"u": 0})
    estimator.update({"y": 5}, {"u": 2})
    assert estimator.parameters["gain"] == pytest.approx(2)


def test_a_refused_update_changes_nothing_and_a_covariance_can_be_set():
    problem, x = walk()
    outputs = {"y": x + problem.control("u")}
    estimator = MovingHorizonEstimator(problem, outputs, measurement_noise=1)
    estimator.update({"y": 2}, {"u": 0})
    with pytest.raises(ValueError, match="give the inputs that the outputs depend on"):
        estimator.update({"y": 9})
    assert estimator.update({"y": 4}, {"u": 0})["x"] == pytest.approx(2)
    estimator.covariance = [[1.0]]
    assert estimator.update({"y": 4}, {"u": 0})["x"] == pytest.approx(3)


def lagging():
    problem = Problem(horizon=0.2, integrator="implicit")
    x = problem.state("x", initial=1, bounds=(0, None))
    problem.dynamics(x=-problem.parameter("k", default=1) * x**2)
    return problem, {"y": ca.sin(x)}


def followed(estimator, readings):
    for y in readings:
        estimator.predict({})
        estimator.update({"y": y})
    return vector(estimator)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_goes_on_where_it_stood(copied):
    estimator = MovingHorizonEstimator(
        *lagging(), measurement_noise=0.1, parameters={"k": 1}, window=2
    )
    followed(estimator, [0.7, 0.6, 0.5])
    other = copied(estimator)
    assert followed(other, [0.5, 0.4]) == pytest.approx(followed(estimator, [0.5, 0.4]), abs=1e-12)


@pytest.mark.slow
def test_estimators_of_one_problem_work_in_separate_threads():
    case = lagging()

    def last(level):
        estimator = MovingHorizonEstimator(*case, measurement_noise=0.2, parameters={"k": 1})
        return followed(estimator, np.full(12, level))

    levels = [0.3, 0.4, 0.5, 0.6]
    with ThreadPoolExecutor(len(levels)) as pool:
        together = list(pool.map(last, levels))
    assert np.array(together) == pytest.approx(np.array(list(map(last, levels))), abs=1e-12)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"window": 0}, ValueError, "window must be at least 1"),
        ({"parameters": ["m"]}, TypeError, "how far each may be off"),
        ({"parameters": {"M": 1}}, ValueError, "Did you mean 'm'"),
        ({"parameters": {"m": -1}}, ValueError, "must not be negative"),
        ({"parameters": {"w[0]": 1}}, ValueError, "estimated whole"),
        ({"parameters": {"w": 1}}, ValueError, "parameter 'w' has no value. Give it in initial="),
        ({"initial": {"m": 1}}, ValueError, "Unknown state 'm'"),
        ({"bounds": {"z": None, "m": (0, 1)}}, ValueError, "in bounds 'm'"),
        ({"bounds": {"z": None, "x": (1, 0)}}, ValueError, "leave no room"),
        ({"bounds": None}, ValueError, "algebraic variable 'z'. Lift them"),
    ],
)
def test_bad_arguments_are_refused_by_name(settings, error, message):
    problem = Problem()
    x, z = problem.state("x", initial=1), problem.algebraic("z", bounds=(0, None))
    problem.parameter("w", size=2)
    problem.dynamics(x=z * problem.parameter("m", default=1))
    problem.residuals(z=z - x)
    with pytest.raises(error, match=message):
        MovingHorizonEstimator(
            problem, {"y": x}, measurement_noise=1, **{"bounds": {"z": None}} | settings
        )


@pytest.mark.slow
@both
def test_a_tank_that_runs_empty_is_warned_of_and_followed_on(kind):
    problem = Problem(horizon=1)
    level = problem.state("level", initial=2, bounds=(0, None))
    problem.dynamics(level=-0.15 * ca.sqrt(ca.fmax(level, 1e-12)))
    estimator = kind(problem, {"y": level}, measurement_noise=0.02, process_noise=0.002)
    true = np.maximum(np.sqrt(2) - 0.075 * np.arange(1, 41), 0) ** 2
    with pytest.warns(RuntimeWarning) as caught:
        last = followed(estimator, np.random.default_rng(0).normal(true, 0.02))
    assert any("inaccurate" in str(one.message) and one.filename == __file__ for one in caught)
    assert last == pytest.approx([0], abs=0.02)
