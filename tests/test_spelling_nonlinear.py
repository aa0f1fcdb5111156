"""Units do not change the answer where there are DAEs, soft limits, equalities or a free time."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ocp import Free, Problem, solve
from robust import RobustMPC


def shortest_trip(x_, v_, u_, t_, cost_, limit_):
    """Full thrust for one unit of time, and full brakes for another."""
    problem = Problem(Free(3 * t_), steps=4)
    x, v = problem.state("x", initial=x_) / x_, problem.state("v", initial=0) / v_
    u = problem.control("u", bounds=(-u_, u_)) / u_
    problem.dynamics(x=v * x_ / t_, v=u * v_ / t_)
    problem.minimize("time", terminal=cost_ * problem.duration / t_)
    problem.constraint("arrive", [limit_ * x == 0, v / limit_ == 0], at="end")
    return problem, [-1, -1, 1, 1]


def brimming_tank(h_, q_, u_, t_, cost_, limit_):
    """It starts at its soft brim, where the outflow is 2, and would like to be fuller."""
    problem = Problem(4 * t_, steps=4)
    level = problem.state("h", initial=4 * h_) / h_
    outflow = problem.algebraic("q", guess=q_) / q_
    inflow = problem.control("u", bounds=(0, 5 * u_), rate_bounds=(-u_ / t_, u_ / t_)) / u_
    problem.dynamics(h=(inflow - outflow) * h_ / t_)
    problem.residuals(q=(outflow**2 - level) / limit_)
    problem.minimize("error", running=cost_ * (level - 5) ** 2 / t_)
    problem.constraint("brim", limit_ * level <= limit_ * 4, soft=100 * cost_ / limit_ / t_)
    return problem, [2, 2, 2, 2]


def least_effort(x_, _, u_, t_, cost_, limit_):
    """Rest costs nothing, so only the limit shows how far there is to go."""
    problem = Problem(2 * t_, steps=4)
    x, u = problem.state("x", initial=0) / x_, problem.control("u") / u_
    problem.dynamics(x=u * x_ / t_)
    problem.minimize("effort", running=cost_ * u**2 / t_)
    problem.constraint("reach", limit_ * x >= limit_ * 6, at="end")
    return problem, [3, 3, 3, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [shortest_trip, brimming_tank, least_effort])
@settings(max_examples=8, phases=[Phase.generate])
@given(st.lists(st.integers(-6, 6), min_size=6, max_size=6))
def test_the_plan_is_the_same_in_any_units(make, powers):
    factors = 10.0 ** np.array(powers)
    problem, right = make(*factors.tolist())
    step = RobustMPC(problem).step()
    assert step.success
    for plan in (solve(problem).plan, step.plan):
        assert plan.ravel() / factors[2] == pytest.approx(right, abs=1e-3)
