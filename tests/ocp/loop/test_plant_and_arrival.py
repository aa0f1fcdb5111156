from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from ocp import Free, Problem, simulate
from ocp.loop import integration
from robust import RobustMPC


def open_loop(problem, duration):
    """The run under an input of 1."""
    step = SimpleNamespace(u=np.ones(1), plan=np.ones((4, 1)), duration=duration, success=True)
    step.status = "given"
    return simulate(SimpleNamespace(problem=problem, reset=dict, step=lambda *_, time: step))


@pytest.mark.parametrize("dae", [False, True])
@pytest.mark.parametrize(
    ("unit", "other", "second"),
    [(1e-9, 1e9, 1), (1e9, 1e-9, 1e-9), (1e-9, 1e-9, 1e9), (1e9, 1e9, 1)],
)
def test_the_plant_is_accurate_in_any_units(unit, other, second, dae):
    problem = Problem(horizon=2 * second, steps=4)
    decay, rise = problem.state("decay", initial=unit), problem.state("rise", initial=0)
    problem.state("total", initial=0)
    problem.state("wave", initial=0)
    u, outflow = problem.control("u"), 2 * decay
    if dae:
        outflow = problem.algebraic("outflow", guess=unit)
        problem.residuals(outflow=outflow**2 - 4 * decay**2)
    problem.dynamics(
        decay=-outflow / second,
        rise=(other * u - rise) / second,
        total=rise * unit / other / second,
        wave=other * ca.sin(problem.time / second) / second,
    )
    problem.minimize("cost", running=u**2)
    run = open_loop(problem, 2 * second)
    t = run.time / second
    assert run["decay"] / unit == pytest.approx(np.exp(-2 * t), rel=1e-6)
    assert run["rise"] / other == pytest.approx(1 - np.exp(-t), rel=1e-6)
    assert run["total"] / unit == pytest.approx(t - 1 + np.exp(-t), rel=1e-6)
    assert run["wave"] / other == pytest.approx(1 - np.cos(t), rel=1e-6)
    if dae:
        assert run["outflow"] / unit == pytest.approx(2 * np.exp(-2 * t), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1.0])
def test_a_tank_with_a_scale_runs_empty(unit):
    problem = Problem(horizon=3, steps=4)
    level = problem.state("level", initial=unit, scale=unit)
    problem.dynamics(level=-unit * ca.sqrt(ca.fmax(level / unit, 0)))
    problem.minimize("cost", running=problem.control("u") ** 2)
    run = open_loop(problem, 3)
    assert run["level"] / unit == pytest.approx(np.maximum(1 - run.time / 2, 0) ** 2, abs=1e-7)


def test_a_large_feed_opens_within_a_step():
    problem = Problem(horizon=1, steps=4)
    problem.state("mass", initial=0)
    problem.dynamics(mass=ca.if_else(problem.time > 0.6, 1e9, 0))
    problem.minimize("cost", running=problem.control("u") ** 2)
    assert open_loop(problem, 1)["mass"][-1] == pytest.approx(0.4e9)


def fastest(horizon):
    cart = Problem(horizon=horizon, steps=6)
    x, v = cart.state("x", initial=1), cart.state("v", initial=0)
    cart.dynamics(x=v, v=cart.control("u", bounds=(-1, 1)))
    cart.minimize("time", terminal=cart.duration, reference=0, scale=1)
    cart.constraint("arrive", [x == 0, v == 0], at="end")
    return RobustMPC(cart)


@pytest.mark.parametrize(
    ("bounds", "loop", "latest", "miss"),
    [
        ((None, None), {}, 2.1, 1e-4),
        ((None, None), {"apply": 4}, 2.1, 1e-4),
        ((None, None), {"apply": 6}, 2.1, 1e-4),
        ((0.5, None), {"apply": 2}, 2.5, 1e-4),  # the last plan takes 0.5, however little is left
        ((None, None), {"noise": 0.003}, 3.5, 0.02),
    ],
)
def test_a_free_horizon_stops_on_arrival(bounds, loop, latest, miss):
    run = simulate(fastest(Free(2.0, bounds)), None, 10.0, **loop)
    assert run.arrived
    assert 1.95 < run.time[-1] < latest  # at best 2, by full thrust and full brake
    assert [run["x"][-1], run["v"][-1]] == pytest.approx([0, 0], abs=miss)
    assert len(run.steps) < 60
    assert len(run.to_frame()) == len(run.time)


def test_a_dae_goes_on_where_idas_cannot_improve_its_start(monkeypatch):
    problem = Problem(horizon=1.0, steps=4)
    x, z = problem.state("x", initial=2), problem.algebraic("z")
    problem.residuals(z=z + x - problem.control("u"))
    problem.dynamics(x=z)
    problem.minimize("cost", running=x**2)
    monkeypatch.setitem(integration._OPTIONS, "first_time", 0.0)  # which that refuses
    run = open_loop(problem, 1.0)
    np.testing.assert_allclose(run["x"], 1 + np.exp(-run.time), rtol=1e-7)
