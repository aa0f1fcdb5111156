"""Scales follow a run whose sizes change."""

import numpy as np
import pytest

from ocp import Problem, simulate
from robust import RobustMPC


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("noise", [0.0, 1e-7])
def test_a_plant_at_rest_follows_a_set_point_in_any_unit(unit, noise):
    problem = Problem(horizon=1, steps=4)
    x = problem.state("x", initial=0, bounds=(None, 2 * unit))
    problem.dynamics(x=problem.control("u") - x)
    problem.minimize("error", running=(x - problem.parameter("target")) ** 2)
    target = np.repeat([0, 1, 3], 8) * unit
    run = simulate(RobustMPC(problem), {"target": target}, 6.0, noise=noise * unit)
    assert run.success
    assert run["x"][-3:] / unit == pytest.approx(2, abs=1e-3)
    assert run["x"][12] / unit == pytest.approx(1, abs=0.1)


def test_a_wild_measurement_leaves_the_limits_as_strict_as_they_were():
    problem = Problem(horizon=1, steps=4)
    x = problem.state("x", bounds=(None, 1))
    problem.dynamics(x=problem.control("u", bounds=(-1, 1)))
    problem.minimize("error", running=(x - 2) ** 2)
    controller = RobustMPC(problem)
    successes = [controller.step({"x": state}).success for state in (0, -1e9, 1.251, 1e9, 1.251, 1)]
    assert successes == [True, True, False, False, False, True]
