"""Smooth functions and tables: their values, and optima that lie at their corners."""

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from explicit import Evolution, ExplicitMPC, Grid, LibraryError, build_library, export_c
from ocp import Problem, lookup_table, smooth_abs, smooth_max, smooth_min, smooth_norm, solve
from robust import RobustMPC

POINTS, VALUES = [0.0, 1.0, 1.5, 4.0], [0.0, 2.0, 2.2, 5.0]


def numbers(expression):
    return ca.evalf(expression).full().ravel()


def test_each_errs_to_one_side_by_its_width_at_most():
    x = np.linspace(-2, 2, 41)
    for excess, most in (
        (numbers(smooth_abs(x, width=0.1)) - np.abs(x), 0.1),
        (numbers(smooth_max(x, 1, width=0.1)) - np.maximum(x, 1), 0.05),
        (np.minimum(x, -x) - numbers(smooth_min(x, -x, width=0.1)), 0.05),
    ):
        assert excess.min() > 0 and excess.max() == pytest.approx(most)
    assert numbers(smooth_norm([3, 4], width=12)) == 13


def test_a_table_is_scipys_within_its_points_and_straight_beyond():
    curve, x = PchipInterpolator(POINTS, VALUES), np.linspace(-2, 6, 33)
    inside = np.clip(x, 0, 4)
    expected = curve(inside) + curve(inside, 1) * (x - inside)
    assert numbers(lookup_table(x, POINTS, VALUES)) == pytest.approx(expected, abs=1e-12)
    symbol = ca.SX.sym("x")
    table = lookup_table(symbol, POINTS, VALUES)
    function = ca.Function("table", [symbol], [table, ca.gradient(table, symbol)])
    assert function(x[None])[1].full().ravel() == pytest.approx(curve(inside, 1), abs=1e-12)
    assert np.isnan(float(function(np.nan)[0]))


def valve(values=VALUES):
    """The best opening gives a flow of 2.1, and the best trim is at a corner."""
    problem = Problem(horizon=1.0, steps=1)
    x = problem.state("x", initial=0)
    opening, trim = (
        problem.control("opening", bounds=(0, 4)),
        problem.control("trim", bounds=(-1, 1)),
    )
    problem.dynamics(x=lookup_table(opening, POINTS, values))
    corner = smooth_abs(trim - 0.3, width=0.01) + 0.6 * trim
    problem.minimize("cost", terminal=(x - 2.1) ** 2, stage=corner, scale=1, reference=0)
    return problem


# The slope of the corner is -0.6 at 0.75 widths before it.
BEST = [brentq(lambda u: PchipInterpolator(POINTS, VALUES)(u) - 2.1, 0, 4), 0.3 - 0.0075]


def test_the_optimum_on_a_table_and_at_a_corner():
    assert solve(valve()).plan[0] == pytest.approx(BEST, abs=1e-5)


@pytest.mark.slow
def test_the_native_solver_a_library_and_the_export_take_them(tmp_path):
    mpc = RobustMPC(problem := valve(), solver="native")
    step = mpc.step()
    assert step.success and step.u == pytest.approx(BEST, abs=1e-4)
    export_c(mpc, tmp_path / "c", name="valve")
    search = Evolution(2000)
    with build_library(
        problem, None, Grid(x=[0, 1]), search=search, workers=1, progress=False
    ) as library:
        assert ExplicitMPC(problem, library).step().u == pytest.approx(BEST, abs=1e-3)
        with pytest.raises(LibraryError, match="dynamics differ"):
            library.check(valve([0.0, 2.0, 2.3, 5.0]))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: smooth_abs(x, width=0), "width must be positive"),
        (lambda x: smooth_max([x, x], [1, 2, 3], width=1), "sizes 2 and 3"),
        (lambda x: lookup_table(x, [0, 2, 1], [0, 1, 2]), "1 follows 2"),
        (lambda x: lookup_table(x, [0, 1], [0, 1, 2]), "a value for each"),
        (lambda x: lookup_table(x, [0], [0]), "2 to 1,000 points"),
        (lambda x: lookup_table(x, [0, 1], [0, np.nan]), "values of a table"),
        (lambda x: max(x, 0), "smooth_max"),
        (lambda x: VALUES[int(float(x))], "lookup_table"),
    ],
)
def test_mistakes_are_named(mistake, message):
    problem = Problem()
    with pytest.raises((ValueError, TypeError), match=message):
        mistake(problem.state("x"))
