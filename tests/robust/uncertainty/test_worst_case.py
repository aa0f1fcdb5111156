import casadi as ca
import numpy as np
import pytest

from ocp import Problem, simulate
from robust import Box, Ellipsoid, RobustMPC, Samples, audit, solve_minmax


def ridge(u, a, b, exp=np.exp):
    return (u - 1) ** 2 + (1 + u) * exp(-4 * (a - 0.3 * u) ** 2 - 3 * (b + 0.4) ** 2)


def ridge_problem():
    problem = Problem()
    a, b = problem.parameter("a", default=0), problem.parameter("b", default=0)
    problem.minimize("cost", terminal=ridge(problem.control("u", bounds=(0, 2)), a, b, ca.exp))
    return problem


def resonator():
    """Pushed at a fixed frequency, it swings most for a stiffness inside the box."""
    problem = Problem(horizon=8.0, steps=16, substeps=2)
    x, v = problem.state("x", initial=0), problem.state("v", initial=0)
    u, stiffness = problem.control("u", bounds=(0, 1)), problem.parameter("k", default=0.6)
    problem.dynamics(x=v, v=u * ca.sin(problem.time) - stiffness * x - 0.1 * v)
    problem.minimize("shortfall", running=(u - 1) ** 2)
    problem.constraint("stop", x <= 1)
    return problem


def test_a_worst_case_inside_the_box_is_found():
    problem, box = ridge_problem(), Box(a=(-1, 1), b=(-1, 1))
    a, b = np.meshgrid(*[np.linspace(-1, 1, 1001)] * 2)
    vertices, best = solve_minmax(problem, box, find_worst=False), solve_minmax(problem, box)
    assert vertices.gap is None
    assert ridge(vertices.plan.item(), a, b).max() > vertices.worst_case["cost"] + 0.5
    assert best.worst_case["cost"] == pytest.approx(ridge(best.plan.item(), a, b).max(), abs=1e-4)
    assert best.worst_case["cost"] == pytest.approx(1.75, abs=1e-4)  # (u - 1)² + 1 + u at u = 1/2
    assert best.gap <= 1e-6


def test_a_controller_can_search_too():
    controller = RobustMPC(ridge_problem(), Box(a=(-1, 1), b=(-1, 1)), find_worst=True)
    step = [controller.step() for _ in range(3)][-1]
    assert step.success
    assert step.gap <= 1e-4
    assert step.worst_case["cost"] == pytest.approx(1.75, abs=2e-4)


def linear_problem(size):
    problem = Problem()
    slopes = np.random.default_rng(0).normal(size=size)
    reach = ca.dot(ca.DM(slopes), problem.parameter("p", size=size, default=0))
    u = problem.control("u", bounds=(-50, 50))
    problem.maximize("gain", terminal=u)
    problem.constraint("cap", u + reach <= 0)
    return problem, slopes


def test_closed_forms_on_a_large_box_an_ellipsoid_and_a_list():
    problem, slopes = linear_problem(12)
    measured = np.random.default_rng(1).normal(size=(300, 12))
    cases = [
        (Box(p=(-1, 1)), np.abs(slopes).sum()),
        (Ellipsoid(p=0.5), 0.5 * np.linalg.norm(slopes)),
        (Samples(p=measured).sampled("sobol", 4), (measured @ slopes).max()),
    ]
    for uncertainty, margin in cases:
        best = solve_minmax(problem, uncertainty, guess={})
        assert best.plan.item() == pytest.approx(-margin, abs=1e-5)
        assert len(best.outcomes) < 40


@pytest.mark.slow
def test_the_robust_plan_keeps_its_limit_in_every_draw():
    problem, box = resonator(), Box(k=(-0.2, 1.2))
    report = audit(problem, box, None, solve_minmax(problem, box))
    assert len(report.outcomes) == 10_000
    assert report.violation_rate == 0
    assert report.nominal.violation_rates["constraint 'stop'"] > 0.3
    assert report.price["shortfall"] > 0
    assert (
        audit(problem, box, None, solve_minmax(problem, box, find_worst=False)).violation_rate > 0.1
    )
    assert len(report.plot().axes) == 2


def test_an_audit_against_closed_forms():
    problem, slopes = linear_problem(1)
    report = audit(problem, Box(p=(-1, 1)), None, [[-0.5 * abs(slopes[0])]])
    assert report.violation_rate == pytest.approx(0.25, abs=0.015)
    assert report.nominal.violation_rate == pytest.approx(0.5, abs=0.015)
    assert report.to_frame().loc["gain", "price"] == pytest.approx(0.5 * abs(slopes[0]), abs=1e-6)


def test_a_set_changes_at_run_time_without_a_rebuild():
    problem, slopes = linear_problem(2)
    controller = RobustMPC(problem, Box(p=(-1, 1)))
    built = controller._refiner
    for uncertainty, margin in [
        (Box(p=(-0.1, 0.1)), 0.1 * np.abs(slopes).sum()),
        (Box({"p[1]": (-2, 2)}), 2 * abs(slopes[1])),
        (None, 0),
    ]:
        controller.uncertainty = uncertainty
        assert controller.step().u == pytest.approx([-margin], abs=1e-5)
        assert controller._refiner is built
    controller.uncertainty = Box(p=(-1, 1)).sampled("grid", 4)
    assert controller.step().u == pytest.approx([-np.abs(slopes).sum()], abs=1e-5)


def test_a_set_may_be_a_function():
    problem, slopes = linear_problem(1)
    radii = iter([1, 1, 2, 3])
    run = simulate(RobustMPC(problem, lambda: Ellipsoid(p=next(radii))), duration=3)
    assert run["u"] == pytest.approx(-abs(slopes[0]) * np.array([1, 2, 3]), abs=1e-5)
