"""Optima from dymos, mpopt, COPS 3 and PSOPT, and closed forms."""

import classics
import numpy as np
import pytest
from classics import METHODS

from ocp import Collocation, solve

OPTIMA = {
    classics.bryson_denham: 4.0,
    classics.van_der_pol: 2.87349,
    classics.brachistochrone: 1.801603122453,
    classics.catalyst_mixing: -4.80556e-2,
    classics.hypersensitive: 1.6730939784121932,
}


@pytest.mark.parametrize("build", OPTIMA, ids=lambda build: build.__name__)
def test_every_method_reaches_the_optimum(build):
    problem = build()
    values = [sum(solve(problem, method=method).objectives.values()) for method in METHODS]
    assert values == pytest.approx([OPTIMA[build]] * 3, rel=1e-3)
    assert values == pytest.approx([values[0]] * 3, rel=1e-5)


def test_cubic_hypersensitive():
    solution = solve(classics.hypersensitive(power=3, horizon=50, steps=200))
    assert solution.objectives["cost"] == pytest.approx(1.330826, rel=1e-3)


@pytest.mark.parametrize(
    "method", [Collocation(2, "legendre"), Collocation(4), Collocation(1, "legendre")]
)
def test_other_collocation_schemes(method):
    solution = solve(classics.brachistochrone(), method=method)
    assert solution.duration == pytest.approx(1.801603122453, rel=1e-3)
    assert solution["v"][-1] == pytest.approx(np.sqrt(2 * 9.80665 * 5), rel=1e-4)
    assert solution.time[-1] == solution.duration


@pytest.mark.parametrize("method", METHODS)
def test_the_default_guess_avoids_the_level_slide(method):
    """The middle of the angle's range never moves, and leads to a local optimum twice as slow."""
    assert solve(classics.brachistochrone(20), method=method).duration == pytest.approx(
        1.8016, rel=1e-3
    )
