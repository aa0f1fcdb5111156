import numpy as np
import pytest

from explicit import ExplicitMPC, build_library
from ocp import simulate
from robust import evaluate
from scenarios import boat
from scenarios.studies import run_study


def test_the_boat_may_pass_a_buoy_but_not_cross_it():
    ahead = np.tile([1.0, 0.0], (1, 12, 1))
    for y, is_clear in ((0.0, False), (1.05, False), (1.15, True), (-1.15, True)):
        now = {"x": -5, "y": y, "heading": 0}
        assert evaluate(boat.problem(), boat.uncertainty(), now, ahead).feasible[0] == is_clear


@pytest.mark.slow
def test_the_hybrid_arrives_where_an_online_solve_stays_in_its_basin():
    found = run_study("basins").findings
    cautious = found["preference 0.5,0.5"]
    assert cautious["hybrid"]["arrived"] == found["starts"] > cautious["online"]["arrived"]
    assert cautious["hybrid"]["cost"] < 0.8 * cautious["online"]["cost"]
    assert cautious["hybrid"]["hits"] == 0


@pytest.mark.slow
def test_the_lookup_clears_a_buoy_from_every_start_between_left_and_right():
    problem, grid = boat.problem(), boat.grid()
    library = build_library(
        problem, boat.uncertainty(), grid, symmetry=boat.symmetry(), workers=1, progress=False
    )
    lookup = ExplicitMPC(problem, library, preference=boat.PREFERENCE)
    for y in np.linspace(-0.4, 0.4, 21):
        run = simulate(lookup, {"x": -4.3, "y": y, "heading": 0.05 - 0.3 * y}, 10)
        assert run["x"][-1] > 2
        for x_buoy, y_buoy, radius in boat.BUOYS:
            assert np.hypot(run["x"] - x_buoy, run["y"] - y_buoy).min() > radius
