"""Plants that escape in finite time if left alone: the plan must be one that SciPy can follow."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from ocp import Problem, solve
from robust import RobustMPC

# The derivatives, and the start.
PLANTS = {
    "semenov": (lambda x, u: [ca.exp(x[0]) - 2 * x[0] - u], [1.0]),
    "duffing": (lambda x, u: [x[1], x[0] ** 3 - x[0] + u], [1.2, 0.0]),
    "van der pol": (lambda x, u: [x[1], (x[0] ** 2 - 1) * x[1] - x[0] + u], [2.5, 0.0]),
    "allee": (lambda x, u: [x[0] * (x[0] + 1) - u], [1.0]),
}


def to_rest(name, unit=1.0, **state):
    (slopes, start), problem = PLANTS[name], Problem(horizon=5.0, steps=20)
    x = problem.state("x", size=len(start), initial=unit * np.array(start), **state)
    u = problem.control("u")
    problem.dynamics(x=[unit * one for one in slopes(x / unit, u)])
    problem.constraint("rest", x == 0, at="end")
    problem.minimize("effort", running=u**2)
    return problem


@settings(max_examples=6)
@given(st.sampled_from(sorted(PLANTS)), st.sampled_from([1e-6, 1.0, 1e6]))
def test_the_plan_follows_the_plant_in_any_unit(name, unit):
    solution = solve(to_rest(name, unit))
    states = solution["x"].reshape(21, -1) / unit
    for before, after, u in zip(states, states[1:], solution["u"], strict=False):
        step = solve_ivp(lambda t, x, u=u: PLANTS[name][0](x, u), (0, 0.25), before, rtol=1e-9)
        assert after == pytest.approx(step.y[:, -1], abs=1e-3)
    assert states[-1] == pytest.approx(0, abs=1e-5)
    assert solution.objectives == pytest.approx(solve(to_rest(name, scale=1)).objectives, rel=1e-3)


def test_a_controller_does_not_take_its_guess_for_a_plan():
    step = RobustMPC(to_rest("duffing")).step()
    assert step.success
    assert step.worst_case == pytest.approx(solve(to_rest("duffing", scale=1)).objectives, rel=1e-3)
