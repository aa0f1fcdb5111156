"""Recourse on the native solver, against a closed form and IPOPT."""

import runpy

import numpy as np
import pytest
from native import native_exports as exports
from native import native_problems as problems
from native.native_exports import SANITIZED, InC, assert_agreement, compiled
from support import shared

from explicit import export_c
from ocp import Problem, simulate
from robust import RobustMPC, Samples, solve_minmax

SLOW = pytest.mark.slow


@pytest.mark.parametrize("rows", [1, 2])
def test_each_scenario_mends_its_own_end(rows):
    problem, drifts = Problem(steps=4, discrete=True), np.array([0, -1, 2, 3.0])
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=x + u + problem.parameter("drift", default=0))
    problem.minimize("cost", stage=u**2, terminal=x**2)
    settings = {"solver": "native", "risk": "expectation", "robust_horizon": rows}
    step = RobustMPC(problem, Samples(drift=drifts[1:]), **settings).step()
    # The own inputs and the end share what is left equally.
    ends, parts = 1 + 4 * drifts, 5 - rows
    common = -ends.mean() / (parts + rows)
    left = ends + rows * common
    assert step.success
    np.testing.assert_allclose(
        step.plan[:, 0], [common] * rows + [-left[0] / parts] * (parts - 1), atol=1e-12
    )
    np.testing.assert_allclose(step.outcomes[:, 0], rows * common**2 + left**2 / parts)


@pytest.mark.parametrize(
    ("name", "rows", "risk"),
    [
        ("crane", 2, "worst_case"),
        pytest.param("crane", 1, "expectation", marks=SLOW),
        pytest.param("rover", 1, "worst_case", marks=SLOW),
        pytest.param("ferry", 1, "worst_case", marks=SLOW),
        pytest.param("ferry", 3, "expectation", marks=SLOW),
    ],
)
def test_the_shared_inputs_are_ipopts(name, rows, risk):
    rng, (problem, uncertainty) = np.random.default_rng(0), getattr(problems, name)()
    uncertainty, settings = uncertainty or Samples(v=[-0.05, 0.05]), {"robust_horizon": rows}
    mpc = RobustMPC(problem, uncertainty, solver="native", risk=risk, **settings)
    for _ in range(3):
        now = problems.conditions(name, rng) | ({"X": 0.3} if name == "rover" else {})
        mpc.reset()
        step, best = mpc.step(now), solve_minmax(problem, uncertainty, now, risk=risk, **settings)
        assert step.success
        np.testing.assert_allclose(step.plan[:rows], best.plan[:rows], atol=2e-3)
        assert step.duration == pytest.approx(best.duration, rel=1e-4)


def test_single_shooting_is_refused():
    with pytest.raises(ValueError, match="only by multiple shooting"):
        RobustMPC(*problems.crane(), solver="native", robust_horizon=1, method="single_shooting")


@SLOW
def test_an_export_agrees_under_the_sanitizers():
    python = exports.controller("crane", robust_horizon=2, risk="expectation")
    folder = export_c(python, exports.scratch(), name="it").folder
    assert_agreement("crane", python, compiled(folder, "gcc", "-O1", *SANITIZED), 60)


@SLOW
@pytest.mark.parametrize("risk", ["expectation", "worst_case"])
def test_the_polymer_reactors_export_follows_the_controller_on_ipopt(risk):
    plant = runpy.run_path(str(shared("cases", "plants", "polymer.py")))
    problem, spread, start = plant["make"]()
    mpc = RobustMPC(problem, spread, risk=risk, robust_horizon=1)
    folder = export_c(mpc, exports.scratch(), name="it", now=start).folder
    assert "passed" in exports.run("make", "test", folder=folder)
    with InC(problem, compiled(folder, "cc", "-O2")) as c:
        ours, theirs = (simulate(one, start, 13 * plant["STEP"]) for one in (c, mpc))
    assert ours.success
    for name in ("feed", "T_in_M", "T_in_EK", "m_P", "T_R"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3)
