import numpy as np
import pytest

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
