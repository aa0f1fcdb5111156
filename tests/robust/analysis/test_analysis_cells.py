"""Landscapes and cell mapping on problems whose attractors and basins are known."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp import Free, Problem
from robust import Box, evaluate
from robust.analysis import cell_mapping, objective_landscape


def static(size, *objectives, bounds=(-2, 2)):
    problem = Problem(1.0, 1)
    u = problem.control("u", size=size, bounds=bounds)
    for index, objective in enumerate(objectives):
        problem.minimize(f"f{index}", running=objective(u))
    return problem, u


def test_a_tilted_double_well_has_a_global_and_a_local_attractor():
    # The slope in u0 is zero at -1, 0.5 and 1.5, and the second objective only pulls on u1.
    def well(u):
        return u[0] ** 4 / 4 - u[0] ** 3 / 3 - 0.625 * u[0] ** 2 + 0.75 * u[0]

    problem, _ = static(2, lambda u: well(u) + 1e-3 * u[1], lambda u: well(u) - 1e-3 * u[1])
    landscape = objective_landscape(problem, cells=40)
    mapping, first = cell_mapping(landscape), landscape.centres[..., 0]
    assert len(mapping.shares) == 2
    assert first[mapping.attractor == 0] == pytest.approx(-1, abs=0.051)
    assert first[mapping.attractor == 1] == pytest.approx(1.5, abs=0.051)
    assert (mapping.attractor >= 0).sum(axis=0).tolist() == [2] * 40
    assert (mapping.basin[first < 0.4] == 0).all() and (mapping.basin[first > 0.6] == 1).all()
    assert mapping.shares == pytest.approx([2.5 / 4, 1.5 / 4], abs=1 / 40)
    assert (mapping.efficient == (mapping.attractor == 0)).all()
    assert (mapping.direction[first < -1.1, 0] > 0).all()
    assert not mapping.direction[mapping.attractor >= 0].any()


def test_a_ridge_divides_its_chances_by_the_gain_on_each_side():
    problem, _ = static(1, lambda u: ca.fmin(3 * u, -u))
    mapping = cell_mapping(objective_landscape(problem, cells=5))
    assert mapping.attractor.tolist() == [0, -1, -1, -1, 1]
    assert mapping.probabilities[:, 0] == pytest.approx([1, 1, 0.75, 0, 0])


def test_two_bowls_attract_to_the_segment_between_their_centres():
    centre = ca.DM([1, 0])
    problem, _ = static(2, lambda u: ca.sumsqr(u - centre), lambda u: ca.sumsqr(u + centre))
    landscape = objective_landscape(problem, cells=21)
    mapping = cell_mapping(landscape)
    along, across = np.abs(landscape.centres[mapping.attractor == 0]).max(axis=0)
    assert mapping.shares == pytest.approx([1])
    assert (along, across) == pytest.approx((1, 0), abs=0.1)


def test_a_longer_reach_finds_a_narrow_cone_of_descent():
    # Both improve only between the directions (-1, 2) and (-1, 4).
    problem, _ = static(2, lambda u: 2 * u[0] + 0.5 * u[1], lambda u: -2 * u[0] - u[1])
    landscape = objective_landscape(problem, cells=12)
    assert (cell_mapping(landscape).attractor == 0).all()
    assert (cell_mapping(landscape, reach=3).attractor[1:, :-3] == -1).all()


def test_infeasible_cells_drain_into_the_feasible_and_undefined_ones_have_no_basin():
    problem, u = static(1, lambda u: ca.sqrt(u + 1))
    problem.constraint("floor", u >= 1)
    mapping = cell_mapping(objective_landscape(problem, cells=8))
    assert mapping.basin.tolist() == [-1, -1, 0, 0, 0, 0, 0, 0]
    assert np.flatnonzero(mapping.attractor == 0).tolist() == [6]


def test_uncertainty_moves_the_attractor_to_the_best_worst_case():
    problem = Problem(1.0, 1)
    u, shift = problem.control("u", bounds=(-2, 2)), problem.parameter("shift", default=0.0)
    problem.maximize("near", running=-((u - shift) ** 2))
    landscape = objective_landscape(problem, Box(shift=(0, 1.5)), cells=8)
    assert landscape.axes["u"][cell_mapping(landscape).attractor == 0] == pytest.approx([0.75])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(-4, 4), min_size=4, max_size=4), st.integers(1, 3))
def test_every_cell_ends_in_an_attractor_and_efficient_cells_stay(waves, reach):
    a, b = ca.DM(waves[:2]), ca.DM(waves[2:])
    problem, _ = static(2, lambda u: ca.sin(ca.dot(a, u)), lambda u: ca.cos(ca.dot(b, u)))
    mapping = cell_mapping(objective_landscape(problem, cells=9), reach=reach)
    assert mapping.probabilities.sum(axis=-1) == pytest.approx(1)
    assert (mapping.attractor[mapping.efficient] >= 0).all()
    inside = mapping.attractor >= 0
    assert (mapping.basin[inside] == mapping.attractor[inside]).all()


def test_pieces_hold_the_controls_and_a_free_duration_is_an_axis():
    problem = Problem(Free(guess=1.0, bounds=(1, 3)), 4)
    x, u = problem.state("x", initial=0.0), problem.control("u", bounds=(0, 1))
    problem.dynamics(x=u)
    problem.maximize("end", terminal=x)
    landscape = objective_landscape(problem, cells=2, pieces=2)
    assert list(landscape.axes) == ["u, piece 1", "u, piece 2", "the duration"]
    first, second, duration = np.moveaxis(landscape.centres, -1, 0)
    assert landscape.worst_case[..., 0] == pytest.approx((first + second) / 2 * duration)
    front = landscape.front
    assert front.plans[2, :, 0].tolist() == [0.25, 0.25, 0.75, 0.75]
    again = evaluate(problem, None, None, front.plans, durations=front.durations)
    assert front.outcomes == pytest.approx(again.outcomes)


def test_mistakes_are_named():
    unbounded, _ = static(1, lambda u: ca.log(u), bounds=(None, 1))
    with pytest.raises(ValueError, match="'u' needs a finite range"):
        objective_landscape(unbounded)
    with pytest.raises(ValueError, match="No cell has a finite outcome"):
        cell_mapping(objective_landscape(unbounded, bounds=(-2, -1)))
    with pytest.raises(ValueError, match="reach must be at most 4"):
        cell_mapping(objective_landscape(unbounded, bounds=(1, 2), cells=5), reach=5)
    with pytest.raises(ValueError, match="Lower cells= or pieces="):
        objective_landscape(static(9, ca.sumsqr)[0])
