import casadi as ca
import classics
import numpy as np
import pytest

from explicit import Evolution, RandomSearch
from ocp import Problem, SolveError
from robust import Box, efficient_set, undominated


def test_energy_against_time_matches_its_closed_form():
    front = efficient_set(classics.energy_against_time(), size=9)
    speed, time = front.worst_case.T
    # With 25 held inputs: full thrust for `whole` steps, part of it for one, and then none.
    lengths = np.linspace(0.3, 2, 170_001)[:, None]
    whole, part = np.divmod(speed, 5 * lengths)
    covered = (
        2.5 * (whole * lengths) ** 2 + lengths * (speed - part / 2) + (24 - whole) * lengths * speed
    )
    exact = 2.5 * lengths[np.argmax(covered >= 200 - 1e-4, axis=0), 0]
    assert len(front) == 9
    assert time == pytest.approx(exact, rel=1e-4)
    assert time == pytest.approx(20 / speed + speed / 100, rel=0.013)
    assert speed[[0, -1]] == pytest.approx([200 / 49, 40], rel=1e-4)
    assert front.durations == pytest.approx(10 * time)


@pytest.mark.parametrize(("search", "tolerance"), [(None, 1e-6), (Evolution(), 2e-3)])
def test_a_non_convex_front_has_only_its_undominated_part(search, tolerance):
    first, second = efficient_set(classics.non_convex(), size=14, search=search).worst_case.T
    curve = np.linspace(0, 5, 50_001)
    lowest_so_far = np.minimum.accumulate(classics.wavy(curve))
    assert second == pytest.approx(np.interp(first, curve, lowest_so_far), abs=tolerance)
    assert (first < 1.6).sum() >= 4
    assert (first > 3.6).sum() >= 4
    assert first[[0, -1]] == pytest.approx([0, 5], abs=1e-3)


def test_the_archiver_finds_wittings_efficient_set():
    noise = Box(alpha=(-0.7, 0.7))
    u1, u2 = efficient_set(classics.witting(), noise, size=60, search=Evolution()).plans[:, 0].T
    assert np.median(np.abs(u1 + u2)) < 0.02
    assert np.abs(u1 - u2).min() == pytest.approx(1.1787, abs=0.05)
    assert np.array([min(u1 - u2), max(u1 - u2)]) == pytest.approx([-4, 4], abs=1e-6)
    everything = efficient_set(classics.witting(), noise, size=None, search=RandomSearch(3000))
    assert len(everything) > 60
    assert undominated(everything.outcomes).all()


@pytest.mark.parametrize("objectives", [1, 3, 4])
@pytest.mark.parametrize("search", [None, Evolution(2000, polish=True)], ids=["sweep", "archiver"])
def test_distances_to_corners_give_the_simplex(objectives, search):
    problem = Problem()
    u = problem.control("u", size=objectives, bounds=(-1, 2))
    for index, corner in enumerate(np.eye(objectives)):
        sign, add = [(1, problem.minimize), (-1, problem.maximize)][index % 2]
        add(f"to {index}", terminal=sign * ca.sumsqr(u - corner))
    front = efficient_set(problem, size=10, search=search, starts=None if search else 1)
    plans = front.plans[:, 0]
    assert len(front) == (1 if objectives == 1 else 10)
    assert np.median(np.abs(plans.sum(axis=1) - 1)) < 1e-4
    assert plans.max(axis=0) == pytest.approx(np.ones(objectives), abs=2e-3)
    assert (front.worst_case[:, 1::2] <= 0).all()
    assert list(front.to_frame()) == list(problem.objectives)
    assert len(front.plot().axes) == max(objectives * (objectives - 1) // 2, 1)


def test_the_archiver_respects_rates_and_a_free_horizon():
    problem = Problem(horizon=classics.Free(1.0, (0.5, 2)), steps=4)
    x = problem.state("x", initial=0)
    problem.dynamics(x=problem.control("u", rate_bounds=(-1, 1)))
    problem.maximize("distance", terminal=x)
    problem.minimize("time", terminal=problem.duration)
    distance, time = efficient_set(problem, now={"u": 0}, size=5, search=Evolution()).worst_case.T
    assert distance == pytest.approx(10 / 16 * time**2, rel=1e-3)
    assert time[[0, -1]] == pytest.approx([2, 0.5])


def test_the_archiver_explains_what_it_cannot_do():
    with pytest.raises(ValueError, match=r"'arrive' is an equality.*band.*RobustMPC"):
        efficient_set(classics.energy_against_time(), search=Evolution())
    with pytest.raises(SolveError, match="'wall' is violated"):
        efficient_set(classics.cart(steps=4), now={"x": 1, "v": 2}, search=Evolution(200))
