"""A native step from Python: one call into C, prepared or not."""

import casadi as ca
import numpy as np
import pytest
from native import native_problems as problems

from ocp import Problem
from ocp.solver import Tuner
from robust import Box, RobustMPC
from robust.native import Binding, Options

NOW = {"state": np.array([0.8, 0.0]), "goal": np.linspace(0, 0.2, 9), "most": 0.9}


def crane(**settings):
    return RobustMPC(*problems.crane(), solver="native", **settings)


@pytest.fixture
def calls(monkeypatch):
    names, call = [], Binding.call
    monkeypatch.setattr(Binding, "call", lambda *given: names.append(given[1]) or call(*given))
    return names


def test_a_later_step_is_one_call_and_nothing_is_judged_in_python(calls, monkeypatch):
    mpc = crane()
    mpc.step(NOW)
    calls.clear()
    monkeypatch.delattr(Tuner, "settle")
    assert mpc.step(NOW | {"force": np.array([-0.3, -0.2])}).status == "solved"
    assert calls == ["native_routine"]


def changing():
    """Its parameter can make it unstable or inaccurate, and its goal can outgrow its scales."""
    problem = Problem(horizon=1.0, steps=5)
    x, u = problem.state("x"), problem.control("u")
    problem.dynamics(x=problem.parameter("rate") * x + u)
    problem.minimize("cost", running=(x - problem.parameter("goal")) ** 2 + 0.1 * u**2)
    return problem


def test_steps_in_c_come_to_what_python_would_choose(monkeypatch):
    def run():
        mpc = RobustMPC(problem, solver="native")
        return [mpc.step({"x": x, "rate": rate, "goal": goal}) for x, rate, goal in conditions]

    problem, rates = changing(), [-1, -1, -0.5, 0.5, 2, 2.5, 3.3, 3.3, -3, -9, -9]
    conditions = [(1.0, float(rate), 0.0) for rate in rates]
    conditions += [(1.0, -9.0, 1e5), (1e5, -9.0, 1e5), (1e-3, -9.0, 0.0), (1e-6, -9.0, 0.0)]
    quick = run()
    monkeypatch.setattr(Tuner, "standing", lambda *_: None)
    for ours, theirs in zip(quick, run(), strict=True):
        assert ours.status == theirs.status
        assert ours.choices | {"error": 0} == theirs.choices | {"error": 0}
        assert ours.choices["error"] == pytest.approx(theirs.choices["error"], rel=0.1, abs=1e-9)
        np.testing.assert_allclose(ours.plan, theirs.plan, rtol=1e-9)
        np.testing.assert_allclose(ours.outcomes, theirs.outcomes, rtol=1e-9)
    for choice in ("method", "substeps", "scales"):
        assert quick[0].choices[choice] != quick[-3].choices[choice]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"state": np.array([np.nan, 0])}, "'state' must be finite"),
        ({"force": np.array([np.nan, 0])}, "'force' must be finite"),
        ({"most": np.inf}, "'most' must be finite"),
        ({"most": -1.0}, "crossed"),
        ({"goal": np.zeros(3)}, "shape"),
        ({"gaol": 0.0}, "Did you mean 'goal'"),
        ({"state": np.ma.masked_array([1.0, 0.0], [True, False])}, "missing data"),
    ],
)
def test_a_bad_argument_is_named_and_loses_nothing(wrong, message):
    mpc, undisturbed = crane(), crane()
    mpc.step(NOW), undisturbed.step(NOW)
    with pytest.raises(ValueError, match=message):
        mpc.step(NOW | wrong)
    np.testing.assert_array_equal(mpc.step(NOW).plan, undisturbed.step(NOW).plan)


def test_each_spelling_of_now_gives_one_plan():
    def second_plan(now):
        mpc = crane()
        mpc.step(NOW)
        return mpc.step(now).plan

    plain = second_plan({"state": np.array([1.0, 1.0]), "goal": np.full(9, 0.1), "most": 1.0})
    for now in (
        {"state": 1, "goal": np.float64(0.1)},
        {"state": [1, 1], "goal": np.full(8, 0.1)},
        {"state[0]": 1.0, "state[1]": 1.0, "goal": lambda t: 0.1},
        {"state": np.ones(2, dtype=int), "goal": np.array([0.1]), "most": np.ones((9, 1))},
    ):
        np.testing.assert_array_equal(second_plan(now), plain)


@pytest.mark.slow
def test_the_last_input_outlives_a_change_of_the_scenarios():
    mpc = crane()
    first = mpc.step(NOW | {"force": np.zeros(2)})
    mpc.uncertainty = Box(mass=(-0.2, 0.2)).sampled("grid", 5)
    second = mpc.step({"state": np.array([-3.0, 0.0])})
    np.testing.assert_allclose(second.u, first.u + 3 * 0.2)  # at the rate bound


@pytest.mark.parametrize("options", [{}, {"iterations": 1}], ids=str)
def test_a_prepared_step_gives_the_plan_of_an_unprepared_one(options):
    settings = {"solver": "native", "method": "multiple_shooting", "options": options}
    mpc, plain = (RobustMPC(*problems.crane(), **settings) for _ in range(2))
    for step in range(9):
        now = NOW | {"state": np.array([0.8 - 0.1 * step, 0.1 * np.cos(step)])}
        # A third are prepared for other parameters, and a third for another time.
        mpc.prepare(now | {"mass": 1.0 + (step % 3 == 1)}, time=0.2 * step + (step % 3 == 2) / 20)
        ours, theirs = (one.step(now, time=0.2 * step) for one in (mpc, plain))
        assert ours.success
        np.testing.assert_allclose(ours.plan, theirs.plan, atol=Options.tol)


def test_a_prepared_step_finds_no_frame_again():
    problem = Problem(horizon=1.0, steps=5)
    x, u = problem.state("x"), problem.control("u", bounds=(-2, 2))
    problem.dynamics(x=ca.sin(x) + u)
    problem.minimize("error", running=x**2 + 0.01 * u**2)
    problem.minimize("effort", running=u**2)
    steps, iterations = [], []
    for options, prepares in (({}, False), ({"iterations": 1}, False), ({"iterations": 1}, True)):
        mpc = RobustMPC(problem, solver="native", method="multiple_shooting", options=options)
        first = mpc.step({"x": 0.5})
        if prepares:
            mpc.prepare()
        steps.append(mpc.step({"x": 0.5 + 0.2 * (np.sin(0.5) + first.u[0])}))
        iterations.append(int(mpc._refiner._binding["iterations"]))
    assert iterations[1] > iterations[2] == 1
    for quick in steps[1:]:
        np.testing.assert_allclose(quick.plan, steps[0].plan, atol=0.02)


def test_prepare_refuses_ipopt_and_names_a_bad_argument():
    with pytest.raises(ValueError, match="solver='native'"):
        RobustMPC(*problems.crane()).prepare()
    mpc = crane()
    for _ in range(2):
        with pytest.raises(ValueError, match="'most' must be finite"):
            mpc.prepare({"most": np.nan})
        mpc.step(NOW)
