import itertools

import numpy as np
import pytest

from ocp import Collocation, simulate
from robust import efficient_set
from scenarios import reactor

# From do-mpc's own test of its example, testing/results/results_CSTR.pkl.
DO_MPC = [
    [0.8, 0.5, 134.14, 130],
    [0.79745183, 0.54270538, 133.960449, 131.369898],
    [0.778538241, 0.573996573, 134.006517, 132.196611],
    [0.741915686, 0.594357655, 134.174569, 132.727613],
    [0.716263978, 0.602878507, 134.379355, 133.089236],
]
PLANTS = list(itertools.product([0.95, 1, 1.05], [1.1, 1, 0.9]))


def test_the_first_states_are_do_mpcs():
    run = simulate(reactor.controller(), reactor.START, 0.02)
    assert run.to_frame()[["cA", "cB", "TR", "TK"]].to_numpy() == pytest.approx(
        np.array(DO_MPC), rel=1e-3
    )
    assert run["Q"][0] == pytest.approx(-85.02, abs=1)  # do-mpc's, with tol=1e-13


@pytest.mark.parametrize(
    "plants", [PLANTS[:1], pytest.param(PLANTS, marks=pytest.mark.slow)], ids=["hottest", "all"]
)
def test_the_worst_case_controller_keeps_the_temperature(plants):
    controller, hottest = reactor.controller(risk="worst_case"), []
    for alpha, beta in plants:
        run = simulate(
            controller,
            reactor.START,
            0.25 if len(plants) > 1 else 0.1,
            plant={"alpha": alpha, "beta": beta},
        )
        assert run.success
        assert run["cB"][-1] == pytest.approx(0.6, abs=0.05)
        hottest.append(run["TR"].max())
    assert max(hottest) <= reactor.HOTTEST


def test_the_nominal_controller_does_not():
    run = simulate(
        reactor.controller(uncertainty=None), reactor.START, 0.1, plant={"alpha": 0.95, "beta": 1.1}
    )
    assert run["TR"].max() > reactor.HOTTEST + 0.1


def test_cooling_buys_tracking():
    now = reactor.START | {"alpha": 0.95}
    tracking, cooling = efficient_set(
        reactor.problem("tradeoff"), None, now, size=4, method=Collocation(2)
    ).worst_case.T
    assert len(tracking) == 4
    assert (np.diff(tracking) > 0).all()
    assert (np.diff(cooling) < 0).all()
