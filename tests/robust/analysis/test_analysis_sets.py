"""Indicators, efficiency, the solver's path and the archiver, against independent answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from explicit import RandomSearch
from explicit.analysis import archiver_convergence
from ocp import Problem
from robust import Box, dominates, evaluate, solve_minmax, undominated
from robust.analysis import delta_p, efficiency, hypervolume, maximal_points, reference_path
from scenarios import academic

seeded = settings(max_examples=15, deadline=None, derandomize=True)
generators = st.integers(0, 2**16).map(np.random.default_rng)
FOUR_POINTS = academic.four_point_problem(), academic.four_point_uncertainty()
WITTING = academic.witting_problem(), academic.witting_uncertainty()


def seesaw():
    """A cost of u0, and a gain of u0 that wind changes by wind * u1. u0 is at most 3."""
    problem = Problem(1.0, 1)
    u, wind = problem.control("u", size=2, bounds=(0, 4)), problem.parameter("wind", default=0.0)
    problem.minimize("cost", running=u[0])
    problem.maximize("gain", running=u[0] + wind * u[1])
    problem.constraint("budget", u[0] <= 3)
    return problem


@pytest.mark.parametrize("columns", [1, 2, 300])
@seeded
@given(generators, st.integers(1, 3))
def test_delta_p_is_the_larger_mean_distance(columns, rng, p):
    a, b = rng.normal(size=(7, columns)), rng.normal(size=(12, columns))
    nearest = [cdist(a, b).min(axis=axis) for axis in (0, 1)]
    assert delta_p(a, b, p=p) == pytest.approx(max(np.mean(d**p) ** (1 / p) for d in nearest))


@seeded
@given(generators)
def test_maximal_points_decide_dominance(rng):
    a, b = rng.integers(0, 4, (2, 6, 2))
    top = maximal_points(a)
    assert {tuple(x) for x in a if not ((a >= x).all(1) & (a > x).any(1)).any()} == {
        *map(tuple, top)
    }
    assert dominates(top, maximal_points(b)) == dominates(a, b)


def test_hypervolume_keeps_signs_and_counts_only_feasible_worst_cases():
    plans = np.array([[1, 0], [2, 0.5], [3.5, 0]])[:, None]
    front = evaluate(seesaw(), Box(wind=(-1, 1)), None, plans)
    assert hypervolume(front, (4, 0)) == pytest.approx(3 * 1 + 2 * 0.5)
    assert hypervolume(evaluate(seesaw(), None, None, plans[2:]), (4, 0)) == 0


def test_the_senses_of_efficiency_differ():
    plans = np.array([[1, 0], [1, 1], [3, 0], [2, 3], [3.5, 0]])[:, None]
    found = efficiency(seesaw(), Box(wind=(-0.5, 0.5)), None, plans)
    assert found.by_scenario.T.astype(int).tolist() == [
        [1, 1, 1, 1, 0],  # no wind
        [1, 0, 1, 0, 0],  # against
        [0, 1, 0, 1, 0],
    ]
    assert not found.highly_robust.any()
    assert np.flatnonzero(found.set_based).tolist() == [0, 2]


@seeded
@given(generators)
def test_efficiency_agrees_with_comparing_all_pairs(rng):
    plans = rng.integers(-4, 12, (60, 1, 2)) / 8
    found = efficiency(*FOUR_POINTS, None, plans)
    outcomes = found.front.outcomes
    assert outcomes == pytest.approx(evaluate(*FOUR_POINTS, None, plans).outcomes)
    assert (found.set_based == undominated(outcomes)).all()
    assert (found.by_worst_case == undominated(outcomes.max(axis=1, keepdims=True))).all()


def test_the_known_set_of_witting_is_highly_robust_and_its_dent_is_not():
    known = academic.witting_efficient_set(40)
    assert np.abs(known[..., 0] - known[..., 1]).min() == pytest.approx(1.1787, abs=1e-4)
    dent = np.array([[[0.0, 0.0]], [[0.3, -0.3]]])
    found = efficiency(*WITTING, None, np.vstack([known, dent]))
    assert found.highly_robust.tolist() == [True] * 40 + [False] * 2
    assert found.by_scenario[:, 0].all()


def test_the_path_runs_from_the_guess_to_the_known_optimum():
    options = {"guess": {"u": [-1.8, -1.6]}, "reference": (0, 0), "scales": (1, 1)}
    path = reference_path(*WITTING, **options)
    assert path.converged and path.iterates.plans[0, 0].tolist() == [-1.8, -1.6]
    assert path.distance[-1] == pytest.approx(2.2361, abs=1e-4)
    assert path.distance == pytest.approx(path.iterates.worst_case.max(axis=1))
    cut = reference_path(*WITTING, **options, iterations=3)
    assert not cut.converged and (cut.iterates.plans == path.iterates.plans[:4]).all()


def test_the_path_of_a_dynamic_problem_ends_where_the_solver_does():
    problem = Problem(1.0, 3)
    x, u = problem.state("x", initial=1.0), problem.control("u", bounds=(-2, 2))
    problem.dynamics(x=u)
    problem.minimize("error", running=x**2)
    problem.maximize("rest", running=-(u**2))
    arguments = problem, Box(x=(-0.1, 0.1))
    path = reference_path(*arguments, preference=(0.7, 0.3))
    best = solve_minmax(*arguments, preference=(0.7, 0.3))
    assert path.iterates.plans[-1] == pytest.approx(best.plan, abs=1e-4)


def test_random_search_converges_as_the_spacing_of_its_points():
    # Every plan is efficient, and n uniform points leave an rms gap of 1 / (n √2).
    problem = Problem(1.0, 1)
    u = problem.control("u", bounds=(0, 1))
    problem.minimize("cost", running=3 * u)
    problem.maximize("gain", running=4 * u)
    known = np.linspace(0, 1, 5000)[:, None, None]
    found = archiver_convergence(
        problem, None, None, known, search=RandomSearch(), evaluations=(50, 200), runs=9
    )
    assert (found.entries == [50, 200]).all()
    assert np.median(found.decision, axis=0) == pytest.approx(0.5**0.5 / found.entries[0], rel=0.15)
    assert found.objective == pytest.approx(5 * found.decision)
    assert len(np.unique(found.decision)) == found.decision.size == len(found.to_frame())


def test_a_run_without_a_feasible_plan_is_infinitely_far():
    problem = Problem(1.0, 1)
    u = problem.control("u", bounds=(0, 1))
    problem.minimize("cost", running=u)
    problem.constraint("needle", (u - 0.3) ** 2 <= 1e-14)
    found = archiver_convergence(problem, None, None, [[0.3]], evaluations=[8], runs=1)
    assert found.decision.tolist() == [[np.inf]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: delta_p([[0, 0]], [[0, 0, 0]]), "same number of columns"),
        (lambda: delta_p([[np.nan]], [[0]]), "must be finite"),
        (lambda: maximal_points([]), "a row for each point"),
        (lambda: archiver_convergence(*WITTING, None, [[1, 1]], evaluations=5), "list budgets"),
        (lambda: archiver_convergence(*WITTING, None, [1, 2, 3]), "A plan must have shape"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
