"""Time, awkward bounds, other starts and the judge: in C and on the native solver, by hand."""

import contextlib
import functools

import casadi as ca
import numpy as np
import pytest
from native import native_exports as exports
from native.native_exports import InC, compiled, scratch

from explicit import export_c
from ocp import Problem
from robust import Box, RobustMPC

OPTIMISED = ("-O2", "-ftree-vectorize")


@functools.cache
def follower():
    """It has a wall and a ceiling, each an uncertain distance away, and a fence that can move."""
    problem = Problem(horizon=1.0, steps=4)
    defaults = {"target": 0.0, "wall": 1e9, "ceiling": 9.0, "fence": 0.0, "wear": 0.0}
    target, wall, ceiling, fence, wear = (
        problem.parameter(name, default=value) for name, value in defaults.items()
    )
    x = problem.state("x", initial=0, bounds=(-wall, wall))
    u = problem.control("u", bounds=(-1, ceiling), rate_bounds=(-2, 2))
    problem.dynamics(x=u)
    problem.minimize("error", running=(u - target) ** 2 + wear * problem.rate(u) ** 2)
    problem.constraint("fence", x <= ca.if_else(fence > 0, fence - problem.time / 10, ca.inf))
    problem.constraint("hedge", u <= ca.if_else(fence < 0, -fence, ca.inf), soft=1.0)
    return RobustMPC(problem, Box(wall=(-0.2, 0), ceiling=(-0.2, 0)), solver="native")


@functools.cache
def lag():
    """x' = rate (u - x) in steps of 1. It has no limits, and its cost can be a well or a cone."""
    problem = Problem(horizon=2.0, steps=2, substeps=1)
    x, u = problem.state("x", initial=0), problem.control("u", bounds=(-3, 3))
    rate, well, cone = (problem.parameter(name, default=0.0) for name in ("rate", "well", "cone"))
    problem.dynamics(x=rate * (u - x))
    pointed = ca.if_else(cone, ca.sqrt(u**2) - 4 * u, 0)
    problem.minimize("cost", stage=u**2 + well * (u**4 - 3 * u**2) + pointed)
    return RobustMPC(problem, solver="native")


@functools.cache
def spinner():
    """It turns at a `speed`, which one implicit substep in each interval must follow."""
    problem = Problem(horizon=4.0, steps=4, integrator="implicit", substeps=1)
    x, y = problem.state("x", initial=1), problem.state("y", initial=0)
    u, speed = problem.control("u", bounds=(-1, 1)), problem.parameter("speed", default=1.0)
    problem.dynamics(x=-speed * y, y=speed * x + u)
    problem.minimize("cost", stage=u**2)
    return RobustMPC(problem, solver="native")


@functools.cache
def folder_of(make):
    return export_c(make(), scratch(), name="it").folder


def in_c(make):
    return InC(make().problem, compiled(folder_of(make), "cc", *OPTIMISED * (make is lag)))


@pytest.fixture(params=["native", "C"])
def fresh(request):
    def controller(make):
        make().reset()
        return make() if request.param == "native" else stack.enter_context(in_c(make))

    with contextlib.ExitStack() as stack:
        yield controller


def test_the_input_ramps_at_its_rate_bound_whenever_it_is_called(fresh):
    mpc, times = fresh(follower), np.cumsum([0, 0.01, 0.05, 0.12, 0.13, 0.25, 0.3, 0, 0.002])
    steps = [mpc.step({"target": 8, "u": -0.5}, time=0)]
    steps += [mpc.step({"target": 8}, time=time) for time in times[1:]]
    assert all(step.success for step in steps)
    assert [step.u.item() for step in steps] == pytest.approx(2 * times, abs=1e-9)


def test_the_cost_of_a_rate_keeps_the_step_length(fresh):
    mpc = fresh(follower)
    first = mpc.step({"target": 0, "u": 0}, time=0)
    step = mpc.step({"target": 0.1, "wear": 1 / 16}, time=0.1)
    changes = np.eye(4) - np.eye(4, k=-1)
    right = np.linalg.solve(np.eye(4) + changes.T @ changes, np.full(4, 0.1))
    assert first.u == pytest.approx(0, abs=1e-9)
    assert step.plan.ravel() == pytest.approx(right, abs=1e-6)


def test_the_input_given_for_a_bad_input_is_remembered():
    with in_c(follower) as c:
        assert c.step({"target": 8, "u": -0.5}, time=0).u == pytest.approx(0, abs=1e-9)
        # The plan is 0, 0.5, 1, 1.5. Its second input is due from 0.125, and is ramped up to.
        given = [c.step({}, time=time, state=np.nan).u.item() for time in (0.1, 0.15, 0.2)]
        assert given == pytest.approx([0, 0.1, 0.2], abs=1e-9)
        assert c.step({"target": 8}, time=0.22).u == pytest.approx(0.24, abs=1e-9)


def test_a_lookup_keeps_the_rate_bound_over_the_time_that_has_passed():
    problem, program = exports.controller("tank").problem, compiled(exports.exported("tank").folder)
    with InC(problem, program) as c:
        inputs = [
            c.step({"level": 2 * (-1) ** k}, (1, 0), time=k / 50, request=exports.LOOK_UP).u.item()
            for k in range(4)
        ]
    assert np.abs(np.diff(inputs)) == pytest.approx(3 / 50)


@pytest.mark.parametrize(("fence", "right"), [(0, 2), (0.6, 0.5), (-1, 1.5)])
def test_a_side_may_be_infinite_or_move_with_time(fresh, fence, right):
    step = fresh(follower).step({"target": 2, "fence": fence})
    assert step.success
    assert step.plan == pytest.approx(np.full((4, 1), right), abs=1e-6)


@pytest.mark.parametrize(
    ("now", "right"), [({"wall": 0.1}, 0.0), ({"ceiling": -0.9}, -1.0)], ids=["state", "control"]
)
def test_bounds_that_cross_in_one_scenario_are_infeasible(fresh, now, right):
    step = fresh(follower).step(now | {"target": 2})
    assert step.status == exports.INFEASIBLE or "least violation" in step.status
    assert step.plan == pytest.approx(np.full((4, 1), right), abs=1e-6)
    assert step.violation == pytest.approx(4 * 0.1, abs=1e-6)


def test_a_stationary_start_is_left_whether_guessed_or_inherited(fresh):
    mpc = fresh(lag)
    assert np.abs(mpc.step({"well": 1}).plan) == pytest.approx(np.ones((2, 1)), abs=1e-5)
    assert mpc.step({"well": 0}).plan == pytest.approx(np.zeros((2, 1)), abs=1e-9)
    assert np.abs(mpc.step({"well": 1}).plan) == pytest.approx(np.ones((2, 1)), abs=1e-5)


def test_a_start_without_a_slope_is_left(fresh):
    step = fresh(lag).step({"cone": 1})
    assert step.success
    assert step.plan == pytest.approx(np.full((2, 1), 1.5), abs=1e-5)


# RK4 multiplies x by 0.375 for a rate of 1, and by 0.65 for 2.5, where 0.37 and 0.08 are right. It
# is unstable from 2.79. At 10.98 it multiplies by 439, and two half steps do the same.
@pytest.mark.filterwarnings("ignore:.*substeps")
@pytest.mark.parametrize(
    ("rate", "x", "sound"),
    [
        (1, 1, True),
        (2.5, 1, False),
        (2.7, 0, True),
        (2.9, 0, False),
        (10.98, 1, False),
        (-3, 0, True),
    ],
)
def test_useless_integration_is_no_success(fresh, rate, x, sound):
    step = fresh(lag).step({"rate": rate, "x": x})
    assert step.success == sound
    assert sound or step.status == exports.INACCURATE or "substeps=" in step.status


def test_a_problem_without_limits_builds_without_a_warning():
    assert compiled(folder_of(lag), "cc", *OPTIMISED).exists()


def tracker(rate, unit=1.0):
    problem = Problem(horizon=1.0, steps=2)
    x, u = problem.state("x", initial=0), problem.control("u", bounds=(0, 1e9))
    problem.dynamics(x=rate * (u / unit - x))
    problem.minimize("error", terminal=(x - 1) ** 2, stage=(u / unit) ** 2 / 2)
    return RobustMPC(problem)


def test_an_export_holds_the_substeps_and_scales_that_were_measured(tmp_path):
    mpc = tracker(rate=8, unit=1e-6)
    report = export_c(mpc, tmp_path, name="it")
    assert report.substeps >= 2
    assert 1e-8 < report.scales["u"] < 1e-5
    assert f"substeps={report.substeps}" in str(report)
    gains = (1 - np.exp(-4)) * np.exp([-4, 0])
    with InC(mpc.problem, compiled(tmp_path)) as c:
        step = c.step({})
    assert step.success
    assert 1e6 * step.plan.ravel() == pytest.approx(gains / (0.5 + gains @ gains), abs=1e-3)


def test_a_plant_too_stiff_for_rk4_is_exported_with_the_implicit_integrator(tmp_path):
    mpc = tracker(rate=1e4)
    report = export_c(mpc, tmp_path, name="it")
    assert report.integrator == "implicit"
    with InC(mpc.problem, compiled(tmp_path)) as c:
        step = c.step({})
    assert step.success
    assert step.plan.ravel() == pytest.approx([0, 1 / 1.5], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*substeps")
@pytest.mark.parametrize(("turns", "sound"), [(0.2, True), (1.3, False)])
def test_useless_implicit_integration_is_no_success(fresh, turns, sound):
    step = fresh(spinner).step({"speed": 2 * np.pi * turns})
    assert step.success == sound
    assert sound or step.status == exports.INACCURATE or "substeps=" in step.status


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*substeps")
def test_the_far_end_of_a_chain_of_states_is_not_called_inaccurate(tmp_path):
    problem = Problem(horizon=0.8, steps=2, substeps=1)
    x, u = problem.state("x", size=8, initial=0), problem.control("u", bounds=(0, 1))
    problem.dynamics(x=ca.vertcat(u, x[:-1]) - x)
    problem.minimize("cost", running=(x[0] - 1) ** 2, scale=1, reference=0)
    mpc = RobustMPC(problem)
    with InC(problem, compiled(export_c(mpc, tmp_path, name="it").folder)) as c:
        assert c.step({}).success
    assert mpc.step().success
