"""A control period that is shorter than the plan's steps."""

from types import SimpleNamespace

import numpy as np
import pytest

from ocp import ExtendedKalmanFilter, Free, MovingHorizonEstimator, Problem, simulate
from robust import RobustMPC

SOLVERS = ["ipopt", pytest.param("native", marks=pytest.mark.slow)]


def integrator(horizon=1.0, rate_bounds=None, **options):
    """Without limits and with held inputs, its plan of one step is u = -x / 2."""
    problem = Problem(horizon, steps=1, **options)
    x, u = problem.state("x", initial=1), problem.control("u", rate_bounds=rate_bounds)
    problem.dynamics(x=u)
    problem.minimize("cost", running=u**2, terminal=x**2, scale=1, reference=0)
    return problem


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_loop_is_closed_at_every_period(solver):
    run = simulate(RobustMPC(integrator(), solver=solver), None, 0.5, period=0.1)
    assert run.time == pytest.approx(np.arange(6) / 10)
    assert run["x"] == pytest.approx(0.95 ** np.arange(6), abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("inputs", ["held", "linear"])
def test_a_rate_bound_holds_over_the_period(solver, inputs):
    problem = integrator(rate_bounds=(-0.1, 0.1), inputs=inputs)
    problem.output("slope", problem.rate(problem["u"]))
    run = simulate(RobustMPC(problem, solver=solver), {"u": 0.0}, 0.4, period=0.1)
    assert np.diff(run["u"]) == pytest.approx(-0.01, abs=1e-6)
    assert run["slope"] == pytest.approx(-0.1, abs=1e-5)


@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, MovingHorizonEstimator])
def test_the_plant_and_the_estimator_go_by_the_period(kind):
    problem = integrator()
    estimator = kind(problem, {"y": problem["x"]}, measurement_noise=1.0, initial_error=1e-6)
    run = simulate(
        RobustMPC(problem),
        duration=0.3,
        period=0.1,
        estimator=estimator,
        plant=lambda states, inputs, _, length: {"x": states["x"] + length * inputs["u"]},
    )
    assert run.measured["x"] == pytest.approx(0.95 ** np.arange(4), abs=1e-6)
    assert run["x"] == pytest.approx(run.measured["x"])


def test_what_cannot_go_by_a_period_is_refused():
    def refuses(message, problem, period=0.1, **arguments):
        with pytest.raises(ValueError, match=message):
            simulate(SimpleNamespace(problem=problem, step=None), period=period, **arguments)

    refuses("period must be positive", integrator(), period=0)
    refuses("Use apply=", integrator(), period=2)
    refuses("whole steps", integrator(discrete=True))
    refuses("free horizon", integrator(Free()))
    own = SimpleNamespace(reset=lambda: None, predict=print, update=print)
    refuses("cannot be told", problem := integrator(), estimator=own)
    timed = ExtendedKalmanFilter(problem, {"y": problem.duration}, measurement_noise=1)
    refuses("estimator's outputs", problem, estimator=timed)
    problem.dynamics(x=problem["u"] / problem.duration)
    refuses("problem.duration", problem)
