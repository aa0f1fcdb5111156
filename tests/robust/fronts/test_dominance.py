import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ocp import Problem
from robust import Box, dominates, evaluate, undominated

outcome_sets = arrays(float, (3, 2), elements=st.integers(0, 3))


def test_the_four_point_example():
    problem = Problem()
    point = problem.control("u", size=2) + problem.parameter("alpha", size=2, default=0)
    for name, centre in (("first", 0), ("second", 1)):
        squared = (point[0] - centre) ** 2 + (point[1] - centre) ** 2
        problem.minimize(name, terminal=(squared / 2) ** 0.25)
    plans = [[[-0.3545, 1.3044]], [[0.6445, 0.2392]], [[0.3760, -0.7945]], [[1.7017, 0.6869]]]
    front = evaluate(problem, Box(alpha=(-0.2, 0.2)).sampled("grid", 11), None, plans)
    corners = [(1.0648, 1.0750), (0.8204, 0.8859), (0.9015, 1.2353), (1.2181, 0.8565)]
    assert front.worst_case == pytest.approx(np.array(corners), abs=5e-5)
    ordered = {
        (a, b) for a, b in np.ndindex(4, 4) if dominates(front.outcomes[a], front.outcomes[b])
    }
    assert ordered == {(1, 0), (1, 2)}
    assert undominated(front.outcomes).tolist() == [False, True, False, True]


def test_sets_are_compared_and_not_their_corners():
    spread, tight = [[0, 3], [3, 0]], [[2, 2]]
    assert not dominates(tight, spread)
    assert not dominates(spread, tight)
    assert dominates(spread, [[3, 3]])


@given(outcome_sets, outcome_sets, outcome_sets)
def test_dominance_is_a_strict_order(a, b, c):
    assert not dominates(a, a)
    assert not (dominates(a, b) and dominates(b, a))
    lower = np.minimum(a, b)
    assert dominates(lower - 1, b)
    if dominates(b, c):
        assert dominates(lower, c)


def test_less_violation_wins_and_nan_loses():
    outcomes = np.array([[[0.0]], [[5.0]], [[np.nan]]])
    assert undominated(outcomes, [0.2, 0.1, 0]).tolist() == [False, True, False]
    assert undominated(outcomes, [np.nan, 0, 0]).tolist() == [False, True, False]
