"""Long horizons, whose steps stay a loop: against closed forms, and steps that are written out."""

import casadi as ca
import numpy as np
import pytest

from ocp import Collocation, Free, Problem, SolveError, solve
from ocp.transcription import horizon
from robust import Samples, evaluate, solve_minmax


def test_a_long_regulator_has_riccatis_cost():
    problem = Problem(steps=500, discrete=True)
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=x + u)
    problem.minimize("cost", stage=x**2 + u**2)
    assert solve(problem).objectives["cost"] == pytest.approx((1 + np.sqrt(5)) / 2)


def test_the_worst_case_of_a_long_horizon_is_not_the_nominal_one():
    problem = Problem(steps=210, discrete=True)
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=0.99 * x + u)
    problem.minimize("cost", stage=u**2, terminal=x, scale=1, reference=0)
    best = solve_minmax(problem, Samples(x=[-0.5, 1.0]), find_worst=False)
    gains = 0.99 ** np.arange(210)
    assert best.worst_case["cost"] == pytest.approx(2 * 0.99**210 - gains @ gains / 4)


def test_an_infinite_slope_does_no_harm_where_no_decision_acts():
    """Those are at the initial state, at a parameter, and of an end's limit at other nodes."""
    problem = Problem(steps=250, discrete=True)
    x, u = problem.state("x", initial=0), problem.control("u")
    clock, sun = problem.state("clock", initial=0), problem.parameter("sun", default=0)
    problem.dynamics(x=u + ca.sqrt(sun), clock=clock + 1)
    problem.minimize("cost", stage=(u + 1) ** 2 + 1e-9 * ca.sqrt(clock), terminal=ca.sqrt(sun) * x)
    problem.constraint("end", ca.sqrt(x) >= 2, at="end")
    solution = solve(problem, guess={"u": np.append(-np.ones(249), 5)})
    assert solution["x"][-2:] == pytest.approx([-1, 4], abs=1e-5)


def everything(algebraic=False, length=1.0, **options):
    problem = Problem(length, steps=4, **options)
    x = problem.state("x", size=2, initial=[1, 0], bounds=(-0.4, None))
    y, gain = problem.state("y", initial=0.2), problem.parameter("gain", default=1)
    u, w = problem.control("u", bounds=(-2 * gain, 2), rate_bounds=(-5, 5)), problem.control("w")
    z = problem.algebraic("z", guess=1) if algebraic else x[0]
    if algebraic:
        problem.residuals(z=z + 0.1 * z**3 - x[0])
    problem.dynamics(x=[x[1], gain * u - ca.sin(z)], y=w - y + problem.time)
    running = x[0] ** 2 + (y - 1) ** 2 + 0.01 * problem.rate(u) ** 2
    problem.minimize("error", running=running, terminal=(problem.duration - 1) ** 2)
    problem.minimize("effort", stage=0.1 * (u**2 + w**2))
    problem.constraint("soft", y <= 0.6, soft=2)
    problem.constraint("rated", w + 0.1 * problem.rate(w) <= 1)
    problem.constraint("end", y >= 0.1, at="end")
    return problem


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "method", "shared"),
    [
        ({}, "multiple_shooting", None),
        ({"inputs": "linear"}, "multiple_shooting", 2),
        ({"algebraic": True}, "multiple_shooting", None),
        ({"algebraic": True}, "collocation", 1),
        ({"length": Free(1.0, (0.5, 2)), "substeps": 2}, Collocation(2, "legendre"), None),
    ],
    ids=str,
)
def test_a_loop_gives_what_written_out_steps_do(options, method, shared, monkeypatch):
    def results():
        problem, gains, now = everything(**options), Samples(gain=[-0.1, 0.1]), {"u": 0.3}
        frame = {"scales": (1, 1), "reference": (0, 0), "starts": 1}
        best = solve_minmax(problem, gains, now, method=method, robust_horizon=shared, **frame)
        scored = evaluate(
            problem,
            gains,
            now,
            [best.plan],
            durations=[best.duration] if "length" in options else None,
        )
        plan = solve(problem, now, method=method).plan
        problem.constraint("impossible", problem["x"][0] <= -0.3)
        with pytest.raises(SolveError, match="'impossible' is violated") as refusal:
            solve(problem, now, method=method)
        return np.concatenate([plan, best.plans, scored.outcomes], axis=None), str(refusal.value)

    numbers, message = results()
    monkeypatch.setattr(horizon, "_MOST_WRITTEN_OUT", 0)
    assert results() == (pytest.approx(numbers, abs=1e-6), message)
