"""`solve(accuracy=)`, against published optima and closed forms."""

import numpy as np
import pytest

from ocp import Free, Problem, SolveError, solve
from ocp.solver import refinement


def test_the_hypersensitive_problem_reaches_its_published_cost_from_25_steps():
    problem = Problem(horizon=50.0, steps=25)
    x, u = problem.state("x", initial=1.5), problem.control("u")
    problem.dynamics(x=u - x**3)
    problem.constraint("end", x == 1, at="end")
    problem.minimize("cost", running=(x**2 + u**2) / 2)
    solution = solve(problem, accuracy=1e-4)
    assert solution.objectives["cost"] == pytest.approx(1.330826, rel=2e-4)
    assert solution.error <= 1e-4
    lengths = np.diff(solution.time)
    assert lengths[len(lengths) // 2 :].max() > 20 * max(lengths[0], lengths[-1])
    assert solve(problem, guess=solution).objectives["cost"] > 1.4  # the problem is as it was


@pytest.mark.parametrize(("unit", "inputs"), [(1.0, "linear"), (1e-3, "held")])
def test_bryson_and_denhams_limit_is_kept_between_the_nodes(unit, inputs):
    problem = Problem(horizon=1.0, steps=5, inputs=inputs)
    x = problem.state("x", initial=0, bounds=(None, unit / 9), scale=unit)
    v, u = problem.state("v", initial=unit), problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.constraint("back", [x == 0, v == -unit], at="end")
    problem.minimize("effort", running=u**2 / 2)
    assert solve(problem).violation_between_nodes > 1e-4
    solution = solve(problem, accuracy=1e-4)
    assert solution.objectives["effort"] == pytest.approx(4 * unit**2, rel=3e-4)
    assert solution.violation_between_nodes <= 1e-4


def test_a_free_horizon_finds_a_switch_that_lies_between_its_nodes():
    problem = Problem(horizon=Free(3.0), steps=4)
    x, v = problem.state("x", initial=0), problem.state("v", initial=0)
    problem.dynamics(x=v, v=problem.control("u", bounds=(-2, 1)))
    problem.constraint("rest", [x == 3, v == 0], at="end")
    problem.minimize("time", terminal=problem.duration)
    assert solve(problem).duration > 3.03
    solution = solve(problem, accuracy=1e-5)
    assert solution.duration == solution.time[-1] == pytest.approx(3, rel=1e-4)
    assert len(solution.time) < 60


def test_arrays_and_moves_keep_their_times_and_functions_are_read_anew():
    problem = Problem(horizon=2.0, steps=2)
    steps, ramp = problem.parameter("steps"), problem.parameter("ramp")
    u, v = problem.control("u"), problem.control("v", moves=1)
    problem.minimize("miss", running=(u - steps - problem.time) ** 2 + 3 * (v - ramp) ** 2)
    solution = solve(problem, {"steps": [0, 5], "ramp": lambda t: t}, accuracy=1e-4)
    middles = (solution.time[1:] + solution.time[:-1]) / 2
    assert solution["u"] == pytest.approx(middles + 5 * (middles > 1), abs=1e-5)
    assert solution["v"] == pytest.approx(1, abs=0.05)
    assert len(set(solution["v"])) == 1


def decay(problem, **control):
    x, u = problem.state("x", initial=1), problem.control("u", **control)
    problem.dynamics(x=u - x)
    problem.minimize("cost", running=x**2 + u**2)
    return problem


def test_a_grid_that_is_good_enough_stays():
    assert len(solve(decay(Problem(1.0, 20)), accuracy=1e-2).time) == 21


def test_what_cannot_be_reached_or_refined_is_named(monkeypatch):
    summed = decay(Problem(1.0, 4))
    summed.minimize("sum", stage=summed["u"] ** 2)
    for problem, message in {
        summed: "stage=",
        decay(Problem(steps=4, discrete=True)): "discrete",
        decay(Problem(1.0, 4), delay=0.1): "delay",
        decay(Problem(1.0, 4), levels=(0, 1)): "levels",
    }.items():
        with pytest.raises(ValueError, match=message):
            solve(problem, accuracy=1e-3)
    with pytest.raises(ValueError, match="must be positive"):
        solve(summed, accuracy=0)
    monkeypatch.setattr(refinement, "MOST_STEPS", 20)
    with pytest.raises(SolveError, match=r"not reached with 8 steps.*still changes"):
        solve(decay(Problem(1.0, 4)), accuracy=1e-8)
