"""A controller that is called off its grid of steps, or has too little time."""

import itertools
import time

import classics
import numpy as np
import pytest

from ocp import Problem
from ocp.solver.ipopt import Ipopt
from robust import Box, RobustMPC


def follower(form="bound", **options):
    problem = Problem(horizon=1.0, steps=5, **options)
    u = problem.control("u", bounds=(-9, 9), rate_bounds=(-2, 2) if form == "bound" else None)
    if form == "constraint":
        problem.constraint("slew", [problem.rate(u) <= 2, problem.rate(u) >= -2])
    problem.minimize("error", running=(u - problem.parameter("target")) ** 2)
    return problem


@pytest.mark.parametrize("form", ["bound", "constraint"])
@pytest.mark.parametrize("given", [False, True])
def test_the_input_ramps_at_its_rate_bound_whenever_it_is_called(form, given):
    controller = RobustMPC(follower(form))
    times = np.cumsum([0, 0.01, 0.05, 0.09, 0.13, 0.2, 0.27, 0, 0.002])
    inputs = [controller.step({"target": 8, "u": -0.4}, time=0).u.item()]
    for before, now in itertools.pairwise(times):
        step = controller.step(
            {"target": 8} | ({"u": inputs[-1]} if given and now > before else {}), time=now
        )
        assert step.success
        inputs.append(step.u.item())
    assert inputs == pytest.approx(2 * times, abs=1e-3)


def test_fast_calls_cannot_jump_through_the_rate_bound():
    controller = RobustMPC(follower())
    inputs = [controller.step({"target": 8 * (-1) ** k}, time=0.03 * k).u.item() for k in range(6)]
    assert np.abs(np.diff(inputs)).max() <= 2 * 0.03 * (1 + 1e-9)
    assert np.abs(np.diff(inputs)).min() > 0.059


def test_a_linear_input_goes_on_from_where_it_has_got():
    controller = RobustMPC(follower(inputs="linear"))
    controller.step({"target": 8, "u": 0})
    inputs = [controller.step({"target": 8}, time=0.03 * k).u.item() for k in range(1, 5)]
    assert inputs == pytest.approx(0.06 * np.arange(1, 5), abs=1e-4)


@pytest.mark.parametrize("method", classics.METHODS[:2])
@pytest.mark.parametrize("speed", [0.0, 1.9], ids=["feasible", "infeasible"])
def test_a_time_limit_holds_for_the_whole_step(method, speed, monkeypatch):
    """On a clock that ticks at every reading. The solver reads it once an iteration."""
    problem, noise = classics.cart(steps=8), Box(x=(-0.05, 0.05))
    controller = RobustMPC(problem, noise, method=method, time_limit=1e9)
    ticks, now = itertools.count(), {"x": 1.0, "v": speed}
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    whole = controller.step(now).seconds
    for limit in (0.5 * whole, 0.8 * whole):
        controller = RobustMPC(problem, noise, method=method, time_limit=limit)
        calls = []
        monkeypatch.setattr(Ipopt, "__call__", counted(calls))
        began, step = next(ticks), controller.step(now)
        assert step.overrun
        assert not step.success
        assert max(calls) - began <= limit + 3
        assert np.abs(step.u) <= 1


def counted(ends, call=Ipopt.__call__):
    """Notes the clock at the end of every run of IPOPT."""
    return lambda *arguments: (call(*arguments), ends.append(time.perf_counter()))[0]
