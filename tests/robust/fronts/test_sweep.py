"""IPOPT's sweep against fronts that are known in closed form."""

import casadi as ca
import classics
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ocp import Problem
from ocp.solver.nlp import Nlp
from robust import Box, efficient_set

LINE = np.linspace(0, 1, 100_001)


def static(size, objectives, constraint=None):
    problem = Problem()
    x = problem.control("x", size=size, bounds=(0, 1))
    for index, objective in enumerate(objectives(x)):
        problem.minimize(f"f{index}", stage=objective)
    if constraint:
        problem.constraint("limit", constraint(x))
    return problem


def zdt(x, ripple):
    g = 1 + 9 * ca.sum1(x[1:]) / (x.numel() - 1)
    return [x[0], g * (1 - ca.sqrt(x[0] / g)) - ripple * x[0] * ca.sin(10 * np.pi * x[0])]


def farthest(front, found):
    """How far the point of `front` lies that `found` covers worst, in the front's spreads."""
    spread = np.ptp(front, axis=0)
    return cdist(front / spread, found / spread).min(axis=1).max()


def test_a_smooth_curve_is_even_and_takes_few_solves(monkeypatch):
    runs, solve = [], Nlp.solve
    monkeypatch.setattr(Nlp, "solve", lambda *arguments: runs.append(1) or solve(*arguments))
    found = efficient_set(static(20, lambda x: zdt(x, 0)), size=16).worst_case
    assert found[:, 0] == pytest.approx((1 - found[:, 1]) ** 2, abs=1e-6)
    steps = np.linalg.norm(np.diff(found, axis=0), axis=1)
    assert len(found) == 16
    assert steps.max() < 1.6 * steps.min()
    assert len(runs) <= 2 * 16


@pytest.mark.parametrize(("units", "order"), [((1, 1), 1), ((1e-6, 1e6), -1)])
def test_every_piece_of_zdt3_is_found_though_its_ends_are_local_optima(units, order):
    problem = static(15, lambda x: [a * b for a, b in zip(units, zdt(x, 1), strict=True)][::order])
    found = efficient_set(problem, size=12).worst_case[:, ::order] / units
    curve = 1 - np.sqrt(LINE) - LINE * np.sin(10 * np.pi * LINE)
    lowest = np.minimum.accumulate(curve)
    assert len(found) == 12
    assert found[:, 1] == pytest.approx(np.interp(found[:, 0], LINE, lowest), abs=1e-4)
    assert farthest(np.column_stack([LINE, curve])[curve == lowest], found) < 0.12


def test_the_four_patches_of_dtlz7_are_covered():
    def objectives(x):
        bumps = ca.sum1(x[:2] * (1 + ca.sin(3 * np.pi * x[:2])))
        return [x[0], x[1], 3 * (2 + 3 * ca.sum1(x[2:])) - bumps]

    found = efficient_set(static(5, objectives), size=16).worst_case
    bump = LINE * (1 + np.sin(3 * np.pi * LINE))
    highest = np.maximum.accumulate(bump)
    assert found[:, 2] == pytest.approx(6 - np.interp(found[:, :2], LINE, highest).sum(1), abs=1e-4)
    patches = np.bincount((found[:, :2] > 0.5) @ [1, 2], minlength=4)
    assert patches.sum() == 16
    assert patches.min() >= 3


def test_a_sphere_is_covered_up_to_its_edges():
    problem = static(3, ca.vertsplit, lambda x: ca.sumsqr(x) >= 1)
    found = efficient_set(problem, size=15).worst_case
    front = np.abs(np.random.default_rng(0).normal(size=(5000, 3)))
    assert np.linalg.norm(found, axis=1) == pytest.approx(np.ones(15), abs=1e-6)
    # Fifteen discs have the octant's area at a radius of 0.18.
    assert farthest(front / np.linalg.norm(front, axis=1, keepdims=True), found) < 0.35


@pytest.mark.parametrize(("objectives", "total"), [(5, 1), (4, 3)], ids=["simplex", "inverted"])
def test_a_simplex_has_all_its_corners(objectives, total):
    problem = static(objectives, ca.vertsplit, lambda x: ca.sum1(x) >= total)
    found = efficient_set(problem, size=12).worst_case
    corners = np.eye(objectives) if total == 1 else 1 - np.eye(objectives)
    assert found.sum(axis=1) == pytest.approx(np.full(12, total), abs=1e-6)
    assert farthest(corners, found) < 1e-3
    assert np.sort(cdist(found, found))[:, 1].min() > 0.2


def test_identical_objectives_give_a_curve_and_agreeing_ones_a_point():
    curve = static(1, lambda x: [x**2, x**2, (x - 1) ** 2])
    front = np.column_stack([LINE**2, LINE**2, (LINE - 1) ** 2])
    assert farthest(front, efficient_set(curve, size=8).worst_case) < 0.2
    point = efficient_set(static(1, lambda x: [(x - 0.4) ** 2, ca.cosh(x - 0.4)]))
    assert point.plans.ravel() == pytest.approx([0.4], abs=1e-5)


def test_wittings_gap_is_left_out():
    u1, u2 = efficient_set(classics.witting(), Box(alpha=(-0.7, 0.7)), size=10).plans[:, 0].T
    assert u1 + u2 == pytest.approx(np.zeros(10), abs=1e-4)
    assert np.abs(u1 - u2).min() > 1.178
    assert 4 <= (u1 > u2).sum() <= 6


def test_flat_ends_do_not_take_the_place_of_the_middle():
    problem = Problem()
    u = problem.control("u", bounds=(-1, 2))
    problem.minimize("first", stage=u**4)
    problem.minimize("second", stage=(u - 1) ** 4)
    assert efficient_set(problem, size=3).plans.ravel() == pytest.approx([0, 0.5, 1], abs=0.05)
