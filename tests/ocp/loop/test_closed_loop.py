import casadi as ca
import classics
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ocp import ExtendedKalmanFilter, Problem, simulate
from robust import Box, RobustMPC

CART, NOW = classics.cart(steps=10), {"x": 1.0, "v": 0.0}
CONTROLLER = {
    "preference": (1, 0.2),
    "reference": (0, 0),
    "scales": (1, 1),
    "distance": "weighted_sum",
}


def controller():
    return RobustMPC(CART, **CONTROLLER)


def test_a_cart_pole_swings_up():
    problem = Problem(horizon=2.0, steps=40)
    x, v = problem.state("x", bounds=(-2, 2)), problem.state("v")
    angle, spin = problem.state("angle"), problem.state("spin")
    force = problem.control("force", bounds=(-20, 20), scale=10)
    sin, cos = ca.sin(angle), ca.cos(angle)
    push = (force + 0.2 * sin * (0.5 * spin**2 - 9.81 * cos)) / (1 + 0.2 * sin**2)
    problem.dynamics(x=v, v=push, angle=spin, spin=(9.81 * sin - push * cos) / 0.5)
    away = x**2 + 10 * (1 - cos) + 0.1 * (v**2 + spin**2)
    problem.minimize("cost", running=away + 0.01 * force**2, terminal=10 * away)
    hanging = {"x": 0, "v": 0, "angle": np.pi, "spin": 0}
    run = simulate(RobustMPC(problem, guess={"force": 1}), hanging, duration=4, apply=2)
    assert run.success
    assert np.cos(run["angle"][-10:]).min() > 0.999
    assert np.abs(run["x"]).max() <= 2 + 1e-3


def test_the_plant_may_differ_from_the_model():
    def exact(state, inputs, time, length):
        push = inputs["u"] / 2
        return {
            "x": state["x"] + length * state["v"] + push * length**2 / 2,
            "v": state["v"] + length * push,
        }

    heavy, own = (simulate(controller(), NOW, 2.0, plant=plant) for plant in ({"m": 2}, exact))
    assert heavy["x"] == pytest.approx(own["x"], abs=1e-6)
    assert np.diff(heavy["v"]) == pytest.approx(0.1 * heavy["u"], abs=1e-8)
    assert heavy.to_frame().shape == (11, 6)
    assert len(heavy.plot().axes) == 3
    with pytest.raises(ValueError, match="Unknown parameter of the plant 'mass'"):
        simulate(controller(), NOW, plant={"mass": 2})
    with pytest.raises(ValueError, match="must return a dict with the states"):
        simulate(controller(), NOW, plant=lambda *_: [0, 0])


def test_noise_is_seeded_and_never_reaches_the_plant():
    first, again, other = (
        simulate(controller(), NOW, 2.0, noise={"x": 0.1}, seed=s) for s in (0, 0, 1)
    )
    assert first["x"].tolist() == again["x"].tolist() != other["x"].tolist()
    assert np.diff(first["v"]) == pytest.approx(0.2 * first["u"], abs=1e-8)
    assert first.measured["v"].tolist() == first["v"].tolist()
    lopsided = simulate(controller(), NOW, 2.0, noise=Box(x=(0, 0.1)))
    offsets = lopsided["x"] - lopsided.measured["x"]
    assert 0 < offsets.min() < offsets.max() <= 0.1


def test_several_inputs_a_solve_and_a_changing_preference():
    def preference(time, state):
        return (0, 1) if time < 0.5 and state["x"] > 0 else (1, 0)

    run = simulate(controller(), NOW, 1.4, apply=3, preference=preference)
    assert run["u"] == pytest.approx(np.concatenate([step.plan[:3, 0] for step in run.steps])[:7])
    assert run["u"][:4] == pytest.approx([0, 0, 0, -1], abs=1e-3)


def test_a_reference_is_previewed():
    problem = Problem(horizon=1.0, steps=5)
    x, u = problem.state("x", initial=0), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize("cost", running=(x - problem.parameter("ref")) ** 2 + 0.01 * u**2)
    runs = [
        simulate(RobustMPC(problem), {"ref": r}, 4.0)
        for r in (lambda t: float(t > 1.9), [0] * 10 + [1])
    ]
    assert runs[0]["x"] == pytest.approx(runs[1]["x"], abs=1e-6)
    assert runs[0]["x"][[4, 10, 20]] == pytest.approx([0, 0.5, 1], abs=0.01)


def test_a_stiff_dae_with_linear_inputs_matches_scipy():
    problem = Problem(horizon=1.0, steps=5, inputs="linear")
    x, fast, z = (
        problem.state("x", initial=1),
        problem.state("fast", initial=0),
        problem.algebraic("z"),
    )
    u = problem.control("u", rate_bounds=(-3, 3))
    problem.dynamics(x=u - z, fast=1e4 * (x - fast))
    problem.residuals(z=ca.exp(z) - 1 - fast**2)
    problem.minimize("cost", running=x**2 + 0.1 * u**2)
    run = simulate(RobustMPC(problem), {"u": 0}, 1.0)

    def slope(t, y):
        return [np.interp(t, run.time, run["u"]) - np.log1p(y[1] ** 2), 1e4 * (y[0] - y[1])]

    exact = solve_ivp(slope, (0, 1), [1, 0], "Radau", run.time, rtol=1e-9, atol=1e-11).y
    assert run.success
    assert run["u"][:2] == pytest.approx([0, -0.6], abs=1e-4)
    assert run["x"] == pytest.approx(exact[0], abs=1e-6)
    assert run["z"] == pytest.approx(np.log1p(exact[1] ** 2), abs=1e-6)


def test_a_free_horizon_counts_down():
    run = simulate(RobustMPC(classics.brachistochrone(10)), duration=1.0)
    arrivals = run.time[:-1] + [step.duration for step in run.steps]
    assert run.success
    assert arrivals == pytest.approx([1.8016] * len(arrivals), rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*contradict the model")  # the readings are arbitrary
def test_the_filter_is_kalmans_on_a_linear_model():
    estimator = ExtendedKalmanFilter(
        CART,
        {"position": 2 * CART.statement.symbols("state")[0]},
        measurement_noise=0.1,
        process_noise={"v": 0.02},
        initial={"x": 0, "v": 0},
    )
    a, b, c = np.array([[1, 0.2], [0, 1]]), np.array([0.02, 0.2]), np.array([2.0, 0])
    state, covariance = np.zeros(2), np.eye(2)
    for u, y in np.random.default_rng(0).normal(size=(8, 2)):
        estimator.predict({"u": u})
        estimate = estimator.update({"position": y})
        state, covariance = a @ state + b * u, a @ covariance @ a.T + np.diag([0, 0.02**2])
        gain = covariance @ c / (c @ covariance @ c + 0.01)
        state, covariance = (
            state + gain * (y - c @ state),
            covariance - np.outer(gain, c @ covariance),
        )
        assert list(estimate.values()) == pytest.approx(state)
        assert estimator.covariance == pytest.approx(covariance)


def test_output_feedback():
    outputs = {"y": ca.sinh(CART.statement.symbols("state")[0])}
    estimator = ExtendedKalmanFilter(
        CART, outputs, measurement_noise=0.01, process_noise=1e-3, initial={"x": 0.8, "v": 0.5}
    )
    run = simulate(controller(), NOW, 8.0, estimator=estimator, noise={"y": 0.01})
    assert run.measured["v"][0] == 0.5
    assert run.measured["v"][10:] == pytest.approx(run["v"][10:], abs=0.02)
    assert abs(run["x"][-1]) < 0.03
