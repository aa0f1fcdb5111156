"""A build chooses its integrator and its scales by measuring."""

import warnings

import casadi as ca
import numpy as np
import pytest

from explicit import (
    Evolution,
    ExplicitMPC,
    Grid,
    HybridMPC,
    LibraryError,
    Mirror,
    Translation,
    build_library,
)
from ocp import Problem
from robust import efficient_set

slow = pytest.mark.slow


def lag(rate, **options):
    problem = Problem(horizon=1.0, steps=2, **options)
    x, u = problem.state("x"), problem.control("u", bounds=(-10, 10))
    problem.dynamics(x=rate * (u - x))
    problem.minimize("miss", terminal=(x - 5) ** 2, running=u**2)
    return problem


def build(problem, grid, **options):
    return build_library(problem, None, grid, size=4, progress=False, **options)


@pytest.mark.parametrize(
    ("rate", "integrator"),
    [(4, "rk4"), pytest.param(30, "rk4", marks=slow), pytest.param(1000, "implicit", marks=slow)],
)
def test_an_open_integrator_is_chosen_and_controllers_begin_from_it(rate, integrator):
    problem = lag(rate)
    library = build(problem, Grid(x=[0, 1]), search=Evolution(200))
    front = library.front({"x": 0})
    first, second = front.plans[0, :, 0]
    decay = np.exp(-rate / 2)
    end = (1 - decay) * (second + decay * first)
    exact = (end - 5) ** 2 + (first**2 + second**2) / 2
    assert front.outcomes.item(0) == pytest.approx(exact, rel=1e-2)
    assert library.settings["integrator"] == integrator
    step = ExplicitMPC(problem, library).step({"x": 0})
    assert step.success
    assert step.outcomes.item() == pytest.approx(front.outcomes.item(0), rel=1e-9)
    refined = HybridMPC(problem, library).step({"x": 0})
    assert refined.success
    assert refined.choices["substeps"] >= library.settings["substeps"]
    with pytest.raises(LibraryError, match="another problem"):
        library.check(lag(rate, substeps=1))


@slow
def test_stiffness_at_one_end_of_the_grid_is_seen():
    problem = Problem(horizon=1.0, steps=2)
    x, u = problem.state("x"), problem.control("u", bounds=(0, 1e-9))
    problem.dynamics(x=u - x**3)
    problem.minimize("left", terminal=x)
    library = build(problem, Grid(x=np.linspace(0, 3, 40)), search=Evolution(64))
    assert library.front({"x": 3}).outcomes.item(0) == pytest.approx(3 / 19**0.5, rel=1e-2)


def test_an_accurate_rk4_stays(cart_library):
    assert (cart_library.settings["integrator"], cart_library.settings["substeps"]) == ("rk4", 1)


def test_the_users_integrator_is_kept_with_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        library = build(lag(30, substeps=1), Grid(x=[0, 1]), search=Evolution(64))
    (warning,) = caught
    assert "declare the problem with substeps=15" in str(warning.message)
    assert library.settings["substeps"] == 1


def servo(length, force, bounds, drift=0.0):
    """From x = 1 the best plan is u = -1/2 throughout, at the cost 1/2, in these units."""
    problem = Problem(horizon=1.0, steps=3)
    x = problem.state("x")
    u = problem.control("u", bounds=bounds, rate_bounds=(-0.3 * force, 0.3 * force))
    problem.dynamics(x=length * (u / force + drift))
    problem.minimize("cost", running=(u / force) ** 2, terminal=(x / length) ** 2)
    return problem


@pytest.mark.parametrize(
    ("length", "force", "bound"),
    [
        pytest.param(1, 1, 1e9, marks=slow),
        pytest.param(1e6, 1e-6, np.inf, marks=slow),
        (1e-6, 1e6, 1e15),
    ],
)
def test_units_and_far_bounds_do_not_change_the_plans(length, force, bound):
    problem = servo(length, force, (-bound, bound))
    library = build(problem, Grid(x=[0, length]), symmetry=Mirror("x", "u"))
    now = {"x": length}
    for front in (library.front(now), efficient_set(problem, None, now, search=Evolution(1000))):
        assert front.outcomes.item(0) == pytest.approx(0.5, rel=1e-3)
        assert front.plans[0] / force == pytest.approx(-0.5, abs=0.03)
        assert not front.violation.any()


def test_inputs_far_larger_than_any_that_could_be_held_are_found():
    """The limit is on the first input alone, and the last one can meet the goal exactly."""
    problem = Problem(steps=2, discrete=True)
    x, before = problem.state("x"), problem.state("before", initial=0, bounds=(None, 1e3))
    problem.dynamics(x=problem.control("u"), before=x)
    problem.minimize("miss", terminal=(x - 1e6) ** 2, stage=before**2)
    library = build(problem, Grid(x=[0, 1]))
    assert library.front({"x": 0}).plans[0, -1, 0] == pytest.approx(1e6, rel=1e-2)


def test_a_limit_on_a_square_holds_in_small_units():
    problem = Problem()
    u = problem.control("u")
    problem.minimize("miss", terminal=(1e6 * u - problem.parameter("goal")) ** 2)
    problem.constraint("norm", u**2 <= 1e-12)
    library = build(problem, Grid(goal=[0, 3]))
    assert library.front({"goal": 3}).plans.item(0) == pytest.approx(1e-6, rel=1e-2)


@pytest.mark.parametrize(
    ("length", "bounds", "drift", "fault"),
    [
        (1, (-1e9, 2e9), 0, "the bound on 'u'"),
        (1, (-1e9, 1e9), 0.01, "the dynamics"),
        (1e-6, (-1, 1), 0.01, "the dynamics"),
    ],
)
def test_they_hide_no_false_symmetry(length, bounds, drift, fault):
    with pytest.raises(ValueError, match=fault):
        build(servo(length, 1, bounds, drift), Grid(x=[0, length]), symmetry=Mirror("x", "u"))


def test_a_symmetry_that_fails_only_further_along_is_refused():
    problem = Problem(horizon=4.0, steps=8)
    s, v = problem.state("s"), problem.state("v")
    problem.dynamics(s=v, v=problem.control("a", bounds=(-3, 3)))
    problem.minimize("jolt", running=v**2 * (1 + ca.exp(-((s - 25) ** 2))))
    with pytest.raises(ValueError, match="the costs of 'jolt'"):
        build(problem, Grid(v=[8, 12]), symmetry=Translation("s"))


def test_a_front_that_is_a_point_has_a_loss_of_ordinary_size():
    problem = Problem(horizon=1.0, steps=3)
    x, u = problem.state("x"), problem.control("u", bounds=(0, 2))
    problem.dynamics(x=u)
    problem.minimize("miss", terminal=x**2)
    problem.minimize("fuel", running=u)
    assert 0 < build(problem, Grid(x=[-1, 1])).interpolation_loss["p90"] < 5


@slow
def test_plans_that_let_an_unstable_plant_escape_do_not_choose_the_integrator():
    ball = Problem(horizon=0.2, steps=10)
    gap, v = ball.state("gap", bounds=(0.003, 0.02)), ball.state("v")
    current = ball.control("current", bounds=(0, 3))
    ball.dynamics(gap=v, v=9.81 - 9.81e-4 * (current / gap) ** 2)
    ball.minimize("error", running=(gap - 0.01) ** 2)
    with warnings.catch_warnings(action="error"):
        library = build(ball, Grid(gap=[0.008, 0.01, 0.012], v=[-0.05, 0, 0.05]))
    assert library.settings["integrator"] == "rk4"


@slow
def test_a_cost_that_is_small_on_its_front_does_not_refine_the_integrator():
    motor = Problem(horizon=0.5, steps=4)
    speed, current = motor.state("speed"), motor.state("current")
    volts = motor.control("volts", bounds=(-24, 24))
    motor.dynamics(
        speed=100 * current - speed / 5, current=1e3 * volts - 50 * speed - 2e3 * current
    )
    motor.minimize("error", running=(speed - 100) ** 2)
    motor.minimize("heat", running=current**2)
    with warnings.catch_warnings(action="error"):
        library = build(motor, Grid(speed=[0], current=[6]), search=Evolution(16))
    assert library.settings["integrator"] == "implicit"
    assert library.settings["substeps"] < 8


def test_the_advice_keeps_an_implicit_integrator():
    coarse = Problem(horizon=8.0, steps=2, integrator="implicit", substeps=1)
    x, v = coarse.state("x", initial=1), coarse.state("v", initial=0)
    coarse.dynamics(x=v, v=coarse.control("u", bounds=(0, 0.01)) - x)
    coarse.minimize("error", running=x**2)
    with pytest.warns(RuntimeWarning, match=r"problem with integrator='implicit', substeps=\d"):
        build(coarse, Grid(x=[1]), search=Evolution(8))


@slow
def test_a_probe_that_blows_up_does_not_widen_the_tolerance_of_a_bound():
    problem = Problem(horizon=0.5, steps=10, integrator="rk4", substeps=4)
    c, heat = problem.state("c"), problem.state("T", bounds=(None, 400))
    coolant, rate = problem.control("Tc", bounds=(270, 330)), 7.2e10 * ca.exp(-8750 / heat) * c
    problem.dynamics(c=1 - c - rate, T=350 - heat + 209 * rate + 2.09 * (coolant - heat))
    problem.minimize("error", running=100 * (c - 0.5) ** 2 + 0.04 * (heat - 350) ** 2)
    grid = Grid(c=np.linspace(0.3, 0.7, 11), T=np.linspace(335, 365, 13))
    with pytest.warns(RuntimeWarning, match="substeps=4"):
        library = build_library(
            problem, None, grid, search=Evolution(100), workers=1, progress=False
        )
    library.check(problem)
    assert not library.front({"c": 0.5, "T": 365}).feasible.any()  # it runs away at full cooling
