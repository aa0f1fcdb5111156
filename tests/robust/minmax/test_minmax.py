import casadi as ca
import classics
import numpy as np
import pytest
from classics import METHODS
from scipy.integrate import trapezoid

from ocp import Problem, SolveError, solve
from robust import Box, EpsilonConstraint, Hausdorff, RobustMPC, Samples, solve_minmax

CART, NOISE, NOW = classics.cart(), Box(x=(-0.05, 0.05), m=(-0.1, 0.1)), {"x": 1.0, "v": 0.0}


def two_wells(first=1.0, second=1.0, shift=0.0):
    """With a = 0 its front is (u², (1 - u)²) for u in [0, 1]."""
    problem = Problem()
    u = problem.control("u", bounds=(-2, 2)) + problem.parameter("a", default=0)
    problem.minimize("near", terminal=first * u**2 + shift)
    problem.maximize("far", terminal=-second * (1 - u) ** 2)
    return problem


def test_wittings_reference_point_problem():
    best = solve_minmax(classics.witting(), Box(alpha=(-0.7, 0.7)), reference=(0, 0), scales=(1, 1))
    assert max(best.worst_case.values()) == pytest.approx(2.2361, abs=1e-4)
    assert best.plan.sum() == pytest.approx(0, abs=1e-4)
    assert np.ptp(best.plan) == pytest.approx(1.1787, abs=1e-3)


@pytest.mark.parametrize("units", [(1, 1, 0), (1e-7, 1e6, 0), (1e5, 1e-4, 1e7)])
def test_the_preference_crosses_the_whole_front_in_any_units(units):
    problem = two_wells(*units)
    controller = RobustMPC(problem)
    for weight in (1, 0.9, 0.5, 0.2, 0):
        exact = np.sqrt(1 - weight) / (np.sqrt(weight) + np.sqrt(1 - weight))
        preference = (weight, 1 - weight)
        assert solve_minmax(problem, preference=preference).plan.item() == pytest.approx(
            exact, abs=2e-3
        )
        assert controller.step(preference=preference).u.item() == pytest.approx(exact, abs=2e-3)


def test_a_reference_that_can_be_reached_still_gives_an_efficient_plan():
    best = solve_minmax(two_wells(), reference={"near": 2, "far": -2}, scales=(1, 1))
    assert best.plan.item() == pytest.approx(0.5, abs=1e-6)
    assert best.worst_case == pytest.approx({"near": 0.25, "far": -0.25}, abs=1e-6)


def test_objectives_that_do_not_conflict():
    problem = Problem()
    u = problem.control("u")
    problem.minimize("a", terminal=(u - 1) ** 2)
    problem.minimize("b", terminal=3 * (u - 1) ** 2 + 2)
    assert solve_minmax(problem).plan.item() == pytest.approx(1, abs=1e-6)


def test_methods_agree_and_outcomes_match_the_exact_motion():
    results = [solve_minmax(CART, NOISE, NOW, preference=(0.7, 0.3), method=m) for m in METHODS]
    for other in results[1:]:
        assert other.worst_case == pytest.approx(results[0].worst_case, rel=1e-4)
    best, time = results[0], np.linspace(0, 2, 4001)
    pushed = np.clip(time[:, None] - np.arange(21) / 10, 0, None) ** 2 / 2
    moved = -np.diff(pushed) @ best.plan[:, 0]
    x = 1 + best.scenarios["x"] + moved[:, None] / (1 + best.scenarios["m"])
    errors = trapezoid(x**2, time, axis=0) + 10 * x[-1] ** 2
    assert best.outcomes[:, 0] == pytest.approx(errors, rel=1e-5)
    assert best.worst_case["error"] == best.outcomes[:, 0].max()


@pytest.mark.parametrize("build", [classics.brachistochrone, classics.catalyst_mixing])
def test_one_scenario_is_the_nominal_problem(build):
    problem = build(steps=10)
    assert solve_minmax(problem).worst_case == pytest.approx(solve(problem).objectives, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_an_equality_that_the_uncertainty_cannot_reach_is_kept(method):
    problem = classics.bryson_denham(steps=12)
    problem.minimize(
        "other",
        running=(problem.parameter("p", default=0) - problem.statement.symbols("control")) ** 2,
    )
    best = solve_minmax(problem, Box(p=(-1, 1)), method=method, guess={})
    assert best["v"][-1] == pytest.approx(-1)
    with pytest.raises(SolveError, match=r"'arrive\[.\]'.*at step 12 in scenario \d \(v .*band"):
        solve_minmax(problem, Box(v=(-0.01, 0.01)), method=method, guess={})


def test_distances_against_brute_force():
    samples, u = np.array([0, -0.1, 0.3]), np.linspace(-0.5, 1.5, 200_001)[:, None]
    outcomes = np.stack([(u + samples) ** 2, (1 - u - samples) ** 2], axis=2)
    weighted = outcomes * (1, 0.4)
    worst, mean, lengths = (
        weighted.max(axis=1),
        weighted.mean(axis=1),
        np.linalg.norm(weighted, axis=2),
    )
    cases = [
        ({}, worst.max(axis=1)),
        ({"risk": "expectation"}, mean.max(axis=1)),
        ({"distance": "weighted_sum"}, worst.sum(axis=1)),
        ({"distance": "weighted_sum", "risk": "expectation"}, mean.sum(axis=1)),
        ({"distance": "hausdorff"}, (lengths**2).mean(axis=1)),
        ({"distance": Hausdorff(1)}, lengths.mean(axis=1)),
        ({"distance": Hausdorff(5)}, (lengths**5).mean(axis=1)),
        (
            {"distance": EpsilonConstraint(far=-0.2)},
            np.where(worst[:, 1] <= 0.08, worst[:, 0], np.inf),
        ),
    ]
    problem, noise = two_wells(), Samples(a=samples[1:])
    frame = {"preference": (1, 0.4), "reference": (0, 0), "scales": (1, 1)}
    for options, costs in cases:
        exact = u[costs.argmin()]
        assert solve_minmax(problem, noise, **frame, **options).plan[0] == pytest.approx(
            exact, abs=2e-4
        )
        assert RobustMPC(problem, noise, **frame, **options).step().u == pytest.approx(
            exact, abs=2e-4
        )


def test_an_epsilon_that_cannot_be_met():
    options = {"uncertainty": Box(a=(-0.1, 0.1)), "distance": EpsilonConstraint(near=0.001)}
    with pytest.raises(SolveError, match=r"'near' gets no closer .* than 0\.01"):
        solve_minmax(two_wells(), **options)
    step = RobustMPC(two_wells(), **options).step()
    assert not step.success
    assert step.u == pytest.approx([0], abs=1e-4)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("risk", ["worst_case", "expectation"])
def test_recourse_holds_an_unstable_plant_that_one_plan_cannot(method, risk):
    problem = Problem(steps=8, discrete=True)
    x, u = problem.state("x", initial=0, bounds=(-1, 1)), problem.control("u", bounds=(-2, 2))
    problem.dynamics(x=2 * x + u)
    problem.minimize("cost", running=x**2, terminal=x**2)
    noise = Box(x=(-0.1, 0.1))
    with pytest.raises(SolveError, match="bound on 'x'"):
        solve_minmax(problem, noise, method=method)
    best = solve_minmax(problem, noise, method=method, robust_horizon=2, risk=risk)
    # Two shared steps let the offset grow to 0.4, and the third cancels it.
    assert best.worst_case["cost"] == pytest.approx(0.1**2 + 0.2**2 + 0.4**2, rel=1e-4)
    assert np.ptp(best.plans[:, :2], axis=0).max() == 0
    assert best.plans[:, 2, 0] == pytest.approx(-8 * best.scenarios["x"], abs=1e-3)


def test_soft_constraints_bear_on_every_objective():
    problem = Problem()
    u = problem.control("u") + problem.parameter("a", default=0)
    problem.minimize("cost", terminal=ca.power(u - 2, 2))
    problem.constraint("cap", u <= 1, soft=100)
    best = solve_minmax(problem, Box(a=(-0.1, 0.1)))
    # The worst costs balance: (u - 2.1)² against (u - 1.9)² + 100 (u - 0.9).
    assert best.plan.item() == pytest.approx(90.8 / 100.4, abs=1e-5)
