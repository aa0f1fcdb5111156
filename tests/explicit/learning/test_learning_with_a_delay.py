"""A policy reads the inputs that are on their way."""

import pytest

from explicit import LearnedMPC, learn_policy
from ocp import Problem, simulate
from robust import RobustMPC


@pytest.mark.slow
def test_a_policy_holds_a_delayed_plant_far_from_rest():
    problem = Problem(horizon=2.0, steps=8)
    x, u = problem.state("x"), problem.control("u", delay=0.4, moves=4)
    problem.dynamics(x=u - x)
    problem.minimize("cost", running=(x - 50) ** 2 + 0.05 * (u - 50) ** 2)
    teacher, situations = RobustMPC(problem, solver="native"), {"x": (48, 52), "u": (48, 52)}
    policy = learn_policy(teacher, situations, samples=1500, workers=1, progress=False)
    assert policy.report["teacher"]["lost_runs"] == policy.report["policy"]["lost_runs"] == 0
    now = {"x": 48.5, "u": 49.0}
    learned, taught = (simulate(one, now)["x"] for one in (LearnedMPC(problem, policy), teacher))
    assert learned == pytest.approx(taught, abs=0.05)
