"""The integrator is checked along every plan: refined where it is open, and else warned of."""

import casadi as ca
import classics
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ocp import Collocation, ExtendedKalmanFilter, Problem, SolveError, simulate, solve
from robust import Box, RobustMPC, audit, efficient_set, evaluate, solve_minmax

pytestmark = pytest.mark.filterwarnings("error")


def servo(lag, **options):
    """To reach x = 1 soon it needs the whole input at first."""
    problem = Problem(horizon=1.0, steps=10, **options)
    x, force = problem.state("x", initial=0), problem.state("force", initial=0)
    u = problem.control("u", bounds=(-3, 3))
    problem.dynamics(x=force - x, force=(u - force) / lag)
    problem.minimize("error", running=(x - 1) ** 2 + 1e-3 * u**2)
    return problem


def servo_cost(lag, plan):
    state = np.zeros(3)
    for (u,) in plan:

        def slope(_, z, u=u):
            return z[1] - z[0], (u - z[1]) / lag, (z[0] - 1) ** 2 + 1e-3 * u**2

        state = solve_ivp(slope, (0, 0.1), state, "LSODA", rtol=1e-9, atol=1e-11).y[:, -1]
    return state[2]


@pytest.mark.parametrize(
    ("lag", "integrator"), [(0.03, "rk4"), (0.01, "implicit"), (1e-5, "implicit")]
)
def test_a_fast_actuator_gets_an_integrator_that_follows_it(lag, integrator):
    problem = servo(lag)
    solution, step = solve(problem), RobustMPC(problem).step()
    cost = servo_cost(lag, solution.plan)
    assert solution.choices["integrator"] == integrator
    assert solution.plan[0] == pytest.approx(3)
    assert solution.objectives["error"] == pytest.approx(cost, rel=2e-3)
    assert step.success
    assert step.status.startswith("solved; integrated with")
    assert step.plan == pytest.approx(solution.plan, abs=1e-2)


def test_whatever_scores_a_plan_follows_a_fast_actuator_too():
    problem, plan = servo(0.01), np.linspace(3, 0, 10)[:, None]
    cost, still = servo_cost(0.01, plan), Box(x=(-1e-9, 1e-9))
    assert evaluate(problem, None, None, plan).worst_case.item() == pytest.approx(cost, rel=2e-3)
    assert audit(problem, still, None, plan, samples=2).outcomes == pytest.approx(cost, rel=2e-3)
    for best in (solve_minmax(problem, still, starts=1), efficient_set(problem, starts=1)):
        assert best.outcomes.max() == pytest.approx(servo_cost(0.01, best.plans[0]), rel=2e-3)


def test_where_rk4_is_accurate_the_numbers_are_its_own():
    open_, chosen = (solve(classics.cart(**how), {"x": 1, "v": 0}) for how in ({}, {"substeps": 1}))
    assert np.array_equal(open_.plan, chosen.plan)
    assert (open_.choices["method"], open_.choices["substeps"]) == ("single_shooting", 1)


def test_the_far_end_of_a_chain_is_not_resolved_for_its_own_sake():
    rod = Problem(horizon=1, steps=10)
    x, u = rod.state("x", size=30, initial=0), rod.control("u")
    rod.dynamics(x=2 * (ca.vertcat(u, x[:-1]) - 2 * x + ca.vertcat(x[1:], 0)))
    rod.minimize("error", running=(x[1] - 1) ** 2 + 0.1 * u**2)
    choices = solve(rod, method="multiple_shooting").choices
    assert choices["substeps"] <= 2
    assert min(choices["scales"].values()) > 1e-6  # it moves by less than 1e-20


def test_a_plant_that_turns_stiff_late_in_a_run():
    batch = Problem(horizon=0.5, steps=5)
    heat, level = batch.state("heat", initial=0), batch.state("level", initial=0)
    feed = batch.control("feed", bounds=(0, 5))
    batch.dynamics(heat=1, level=ca.exp(2 * heat) * (feed - level))
    batch.minimize("error", terminal=(level - 2) ** 2, running=(level - 2) ** 2)
    run = simulate(RobustMPC(batch), None, 3.5)
    assert run.success
    assert run["feed"][-10:] == pytest.approx(2, abs=1e-3)
    assert run.steps[0].choices["substeps"] < max(step.choices["substeps"] for step in run.steps)


def test_a_fast_mode_that_is_asleep_at_the_start():
    """Robertson's reactions, which have no fast rate until there is some of the second species."""

    def slope(x, light):
        first, second, third = 0.04 * light * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [second - first, first - second - third, third]

    problem = Problem(horizon=4, steps=4)
    x, light = problem.state("x", size=3, initial=[1, 0, 0]), problem.control("u", bounds=(0.1, 1))
    problem.dynamics(x=slope(x, light))
    problem.maximize("product", terminal=x[2])
    right = solve_ivp(lambda _, x: slope(x, 1), (0, 4), [1, 0, 0], "Radau", rtol=1e-8, atol=1e-12)
    assert solve(problem).objectives["product"] == pytest.approx(right.y[2, -1], rel=1e-3)
    assert RobustMPC(problem).step().success


def test_a_plan_for_an_unstable_plant_holds_in_open_loop():
    problem = Problem(horizon=2, steps=20)
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=5 * x + u)
    problem.minimize("cost", running=x**2 + u**2)
    solution, state = solve(problem), 1.0
    for held in solution["u"]:
        state = np.exp(0.5) * state + np.expm1(0.5) / 5 * held
    assert state == pytest.approx(solution["x"][-1], abs=3e-3)


@pytest.mark.parametrize("chosen", [{"substeps": 1}, {"integrator": "rk4"}])
def test_an_unstable_choice_is_kept_warned_of_once_and_no_success(chosen):
    controller = RobustMPC(servo(0.01, **chosen))
    with pytest.warns(RuntimeWarning, match="substeps=10, or integrator='implicit'") as warned:
        steps = [controller.step(), controller.step()]
    assert [one.filename for one in warned] == [__file__]
    assert [(step.success, step.choices["substeps"]) for step in steps] == [(False, 1)] * 2
    assert "RK4 with substeps=1 is unstable" in steps[0].status
    assert solve(servo(0.01, substeps=10)).plan[0] == pytest.approx(3)


def test_a_coarse_collocation_is_warned_of():
    with pytest.warns(RuntimeWarning, match=r"collocation with substeps=1 is off by \d"):
        solve(servo(0.2), method=Collocation(degree=1))


@pytest.mark.parametrize("method", classics.METHODS[:2])
def test_a_blow_up_is_not_blamed_on_the_model(method):
    problem = Problem(horizon=5, steps=10, substeps=1)
    x, u = problem.state("x", initial=4, bounds=(0, 5)), problem.control("u", bounds=(0, 1))
    problem.dynamics(x=u - x**3)
    problem.minimize("cost", running=ca.sqrt(1 + x**2))
    with pytest.warns(RuntimeWarning), pytest.raises(SolveError, match="integrator='implicit'"):
        solve(problem, method=method)


@pytest.mark.parametrize("lag", [0.03, 1e-3])
def test_the_filter_follows_a_fast_actuator(lag):
    def predicted(problem):
        outputs = {"y": problem.statement.symbols("state")[0]}
        estimator = ExtendedKalmanFilter(problem, outputs, measurement_noise=1)
        estimator.predict({"u": 1})
        return estimator.state["force"], estimator.covariance[1, 1]

    decay = np.exp(-0.1 / lag)
    assert predicted(servo(lag)) == pytest.approx((1 - decay, decay**2), abs=2e-3)
    with pytest.warns(RuntimeWarning, match="more substeps="):
        predicted(servo(lag, substeps=1))
