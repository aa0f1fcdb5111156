"""Sobol indices against functions whose indices are known in closed form."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp import Free, Problem
from robust.analysis import sobol_indices


def static(*objectives):
    problem = Problem(1.0, 1)
    u, x = problem.control("u", bounds=(-1, 1)), problem.parameter("x", size=3)
    for index, objective in enumerate(objectives):
        problem.minimize(f"f{index}", running=objective(x, u))
    return problem


def test_ishigami_indices_lie_in_their_intervals():
    a, b = 7, 0.1
    problem = static(lambda x, u: ca.sin(x[0]) * (1 + b * x[2] ** 4) + a * ca.sin(x[1]) ** 2)
    first, second, joint = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    exact = np.array([[first, second, 0], [first + joint, second, joint]])
    exact /= first + second + joint
    found = sobol_indices(problem, {"x": (-np.pi, np.pi)}, samples=4096)
    assert found.inputs == ("x[0]", "x[1]", "x[2]")
    assert np.vstack([found.first_order, found.total]) == pytest.approx(exact, abs=0.01)
    low, high = np.moveaxis(np.vstack([found.first_order_interval, found.total_interval]), -1, 0)
    assert ((low < exact) & (exact < high) & (high - low < 0.12)).all()
    assert found.to_frame().loc[("f0", "x[2]"), "total_high"] == high[1, 2]


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.1, 5), min_size=3, max_size=3), st.sampled_from([1e-9, 1.0, 1e9]))
def test_a_linear_function_shares_its_variance_by_squared_slopes(slopes, unit):
    problem = static(lambda x, u: unit * (100 + ca.dot(ca.DM(slopes), x)), lambda x, u: 0.1 + u)
    found = sobol_indices(problem, {"x": (0, 1)}, samples=512)
    shares = np.square(slopes) / np.square(slopes).sum()
    for indices in (found.first_order, found.total):
        assert indices[0] == pytest.approx(shares, abs=0.02)
        assert not indices[1].any()


def test_states_parameters_and_controls_vary_over_the_whole_horizon():
    problem = Problem(Free(guess=1.0, bounds=(0.5, 3)), 4)
    x, u = problem.state("x"), problem.control("u", bounds=(-1, 1))
    problem.dynamics(x=problem.parameter("p") + 1.5 * u)
    problem.maximize("end", terminal=x)  # x + 2 p + 3 u, after 2 s
    ranges = dict.fromkeys(["u", "x", "p"], (0, 1))
    found = sobol_indices(problem, ranges, duration=2.0, samples=512)
    assert found.first_order[0] == pytest.approx(np.array([9, 1, 4]) / 14, abs=0.02)


def test_the_plan_and_now_fix_what_does_not_vary():
    problem = static(lambda x, u: u * x[0] + x[2] * x[1])
    ranges = {"x[0]": (0, 1), "x[1]": (0, 1)}
    found = sobol_indices(problem, ranges, {"x": [0, 0, 1]}, plan=[0.5], samples=512)
    assert found.total[0] == pytest.approx([0.2, 0.8], abs=0.02)
    alone = sobol_indices(problem, {"x[1]": (0, 1)}, {"x": 1.0}, samples=512)
    assert alone.first_order[0] == pytest.approx([1], abs=0.02)


def test_the_seed_fixes_the_intervals():
    problem = static(lambda x, u: x[0] * x[1])
    a, b, c = (sobol_indices(problem, {"x": (0, 1)}, samples=32, seed=s) for s in (1, 1, 2))
    assert (a.total_interval == b.total_interval).all()
    assert (a.total_interval != c.total_interval).any()


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({}, {}, "must map names"),
        ({"y": (0, 1)}, {}, "Unknown state, parameter or control 'y'"),
        ({"x": (1, 1)}, {}, "lower side below"),
        ({"x": (1, 2), "x[0]": (1, 2)}, {}, "two ranges"),
        ({"x[0]": (1, 2)}, {}, "'x' has no value"),
        ({"x": (1, 2)}, {"samples": 100}, "power of 2"),
        ({"x": (1, 2)}, {"confidence": 95}, "between 0 and 1"),
        ({"x": (-1, 1)}, {}, "'f0' is not finite"),
    ],
)
def test_mistakes_are_named(ranges, options, message):
    with pytest.raises(ValueError, match=message):
        sobol_indices(static(lambda x, u: ca.log(x[0])), ranges, **options)
