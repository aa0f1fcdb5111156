"""Learning a policy: against known answers, and with every mistake refused early."""

import sys
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from native.native_exports import InC, compiled
from policies import A, B, Lqr, lqr_gain, regulator, turntable

from explicit import (
    ExplicitMPC,
    Grid,
    HybridMPC,
    LearnedMPC,
    LibraryError,
    Mirror,
    Rotation,
    Symmetry,
    Translation,
    build_library,
    export_c,
    learn_policy,
)
from ocp import Free, Problem, simulate
from robust import RobustMPC

SMALL = {"layers": (16,), "progress": False, "workers": 1}
ANYWHERE = {"x": (-1, 1)}


@pytest.fixture(scope="module")
def taught():
    teacher, starts = Lqr(), []

    def situation(rng):
        starts.append(rng.uniform(-1, 1, 2))
        return {"x": starts[-1]}

    return teacher, learn_policy(teacher, situation, 0.8, samples=500, **SMALL), starts


def test_a_policy_has_the_gain_of_the_lqr(taught):
    teacher, policy, _ = taught
    mpc, states = (
        LearnedMPC(teacher.problem, policy),
        np.random.default_rng(1).uniform(-0.6, 0.6, (40, 2)),
    )
    inputs = np.array([mpc.step({"x": x}).u for x in states])
    gain = np.linalg.lstsq(states, -inputs, rcond=None)[0].T
    np.testing.assert_allclose(gain, lqr_gain(), rtol=0.03)
    assert policy.inputs == ("x[0]", "x[1]")


def test_the_report_is_of_runs_that_training_never_saw(taught):
    _, policy, starts = taught
    report, gain, costs = policy.report, lqr_gain(), []
    tested = starts[-report["runs"] :]
    assert len({tuple(start) for start in starts}) == len(starts)
    # With this terminal cost, the LQR's cost over any run is its cost over all time.
    for x in tested:
        path = [np.linalg.matrix_power(A - B @ gain, k) @ x for k in range(200)]
        costs.append(sum(x @ x + (gain @ x).item() ** 2 for x in path))
    assert report["teacher"]["cost"]["cost"] == pytest.approx(np.mean(costs))
    assert np.mean(costs) < report["policy"]["cost"]["cost"] < 1.01 * np.mean(costs)
    assert report["policy"]["lost_runs"] == report["policy"]["violating_runs"] == 0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"situations": {"y": (0, 1)}}, "Unknown state or parameter 'y'"),
        ({"situations": {"x": (1, 0)}}, r"must be \(lower, upper\)"),
        ({"situations": {"x": (0, 1, 2)}}, "must be a pair"),
        ({"situations": {}}, "'x' has no value"),
        ({"situations": [0, 1]}, "ranges by name"),
        ({"situations": lambda rng: 3}, "must return a dict"),
        ({"duration": 0}, "duration must be positive"),
        ({"samples": 5}, "samples must be at least 100"),
        ({"samples": 10**9}, "samples must be at most"),
        ({"layers": 64}, "layers must list"),
        ({"layers": (64, 0)}, "at least 1"),
        ({"apply": 3}, "apply must be at most 2"),
        ({"preferences": [(1, 2)]}, "one number for each objective"),
        ({"noise": {"y": 1}}, "Unknown .* 'y'"),
        ({"periodic": ["x"]}, "periods by name"),
        ({"periodic": {"x": -1}}, "must be positive"),
        ({"periodic": {"x[0]": 6.0}}, "periodic=.* does not hold"),
        ({"symmetry": Mirror("x[0]", "u")}, "does not hold for the dynamics"),
        ({"symmetry": Symmetry(lambda n, v: {}, lambda n, v: {"u": v["u"] ** 3})}, "linear"),
        ({"path": "."}, "is a folder"),
        ({"path": __file__}, "exists and is not a policy"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"teacher": regulator()}, "teacher must be a controller"),
    ],
)
def test_a_mistake_is_named_before_long_work(mistake, message):
    teacher = Lqr()
    with pytest.raises((ValueError, TypeError), match=message):
        learn_policy(**{"teacher": teacher, "situations": ANYWHERE, **SMALL} | mistake)
    assert teacher.steps < 25


def test_a_teacher_that_always_fails_is_named():
    with pytest.raises(ValueError, match=r"found no plan.*failed, so using the guess"):
        learn_policy(Lqr("failed, so using the guess"), ANYWHERE, **SMALL)


@pytest.mark.slow
def test_a_users_own_teacher_gets_an_integrator_for_a_stiff_plant():
    problem = Problem(horizon=0.2, steps=2)
    x, lag, u = problem.state("x"), problem.state("lag"), problem.control("u")
    problem.dynamics(x=lag, lag=1e4 * (u - lag))
    problem.minimize("cost", running=x**2)
    teacher = Lqr()
    teacher.problem = problem
    teacher.step = lambda now, *_, **__: SimpleNamespace(
        plan=np.full((2, 1), -2 * now["x"]), duration=0.2, success=True, status=""
    )
    policy = learn_policy(teacher, {"x": (-1, 1), "lag": (-1, 1)}, 0.5, samples=400, **SMALL)
    step = LearnedMPC(problem, policy).step({"x": 0.4, "lag": -0.5})
    assert (step.success, step.choices["integrator"]) == (True, "implicit")
    assert step.u[0] == pytest.approx(-0.8, abs=0.03)


def test_without_the_extra_the_message_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match="extra `learn`"):
        learn_policy(Lqr(), ANYWHERE, **SMALL)


def weights(policy):
    return np.concatenate(
        [part.ravel() for layer in policy.content.network.layers for part in layer]
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_a_seed_gives_one_policy_on_any_number_of_workers(solver):
    def situation(rng):
        size = rng.uniform(-0.3, 0.3)
        return {"a": rng.uniform(-3, 3), "w": 0.0, "load": lambda time: size * np.cos(time)}

    teacher = RobustMPC(turntable(), solver=solver)
    alone, shared, other = (
        learn_policy(teacher, situation, 2.0, samples=300, **SMALL | changes)
        for changes in ({}, {"workers": 2}, {"seed": 1})
    )
    np.testing.assert_array_equal(weights(alone), weights(shared))
    assert alone.report == shared.report != other.report


@pytest.mark.slow
def test_ctrl_c_during_the_fit_ends_the_training(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sklearn.neural_network.MLPRegressor._backprop", interrupted)
    with pytest.raises(KeyboardInterrupt):
        learn_policy(Lqr(), ANYWHERE, samples=100, **SMALL)


@pytest.mark.slow
def test_the_preference_picks_the_point_of_the_front():
    """The weighted errors (u - x)² and (u + 1)² are equal at the optimum."""
    problem = Problem()
    u, x = problem.control("u", bounds=(-2, 2)), problem.parameter("x")
    problem.minimize("near", terminal=(u - x) ** 2, scale=1, reference=0)
    problem.minimize("low", terminal=(u + 1) ** 2, scale=1, reference=0)
    policy = learn_policy(RobustMPC(problem), {"x": (0, 1)}, samples=1500, **SMALL)
    for weight in (0.1, 0.5, 0.8):
        near, low = np.sqrt([weight, 1 - weight])
        step = LearnedMPC(problem, policy).step({"x": 0.6}, (weight, 1 - weight))
        assert step.u[0] == pytest.approx((0.6 * near - low) / (near + low), abs=0.02)

    for end in ((1, 0), (0, 1)):
        assert not LearnedMPC(problem, policy).step({"x": 0.6}, end).clamped
    narrow = learn_policy(
        RobustMPC(problem), {"x": (0, 1)}, preferences=(3, 1), samples=200, **SMALL
    )
    assert narrow.preference == {"near": 0.75, "low": 0.25}
    assert "preference for near" in LearnedMPC(problem, narrow).step({"x": 0.6}, (1, 1)).status


@pytest.mark.slow
def test_a_symmetry_carries_the_policy_to_where_it_never_was():
    problem = Problem(horizon=1.0, steps=4)
    p, goal = problem.state("p", size=2), problem.parameter("goal", size=2)
    f = problem.control("f", size=2)
    problem.dynamics(p=f)
    effort = ca.sumsqr(f) + 0.05 * ca.sumsqr(problem.rate(f))
    problem.minimize("cost", running=4 * ca.sumsqr(p - goal) + effort)
    teacher, symmetry = RobustMPC(problem), [Translation("goal", "p"), Rotation("p", "f")]
    starts = {"p": (0, 1), "goal": 0.0, "f": (-1, 1)}
    policy = learn_policy(teacher, starts, 0.5, symmetry=symmetry, samples=1500, **SMALL)
    assert policy.inputs == ("p[0]", "the last f[0]", "the last f[1]")
    now = {"p": [99.5, -50.4], "goal": [100, -50], "f": [0.2, 0.5]}
    teacher.reset()
    step = LearnedMPC(problem, policy).step(now)
    np.testing.assert_allclose(step.plan, teacher.step(now).plan, atol=0.03)
    assert not step.clamped


@pytest.mark.slow
def test_a_preview_lets_the_policy_act_ahead():
    problem = Problem(horizon=1.0, steps=5)
    x, u, goal = problem.state("x"), problem.control("u"), problem.parameter("goal")
    problem.dynamics(x=u)
    problem.minimize("cost", running=(x - goal) ** 2 + 0.1 * u**2)

    def situation(rng):
        return {"x": rng.uniform(-1, 1), "goal": np.repeat(rng.uniform(-1, 1, 6), 3)}

    teacher = RobustMPC(problem, solver="native")
    policy = learn_policy(teacher, situation, 2.0, samples=2000, **SMALL)
    now = {"x": 0.0, "goal": [0, 0, 0.8, 0.8, 0.8, 0]}
    teacher.reset()
    assert (wanted := teacher.step(now).u[0]) > 0.3
    assert LearnedMPC(problem, policy).step(now).u[0] == pytest.approx(wanted, abs=0.05)


def dash():
    """From rest, the least time to cover a distance x is 2 sqrt(x)."""
    problem = Problem(horizon=Free(guess=2.0, bounds=(0.05, 10)), steps=6)
    x, v, u = problem.state("x"), problem.state("v"), problem.control("u", bounds=(-1, 1))
    problem.dynamics(x=v, v=u)
    problem.minimize("time", terminal=problem.duration)
    problem.constraint("arrive", [x == 0, v == 0], at="end")
    return problem


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The policy lost control")
def test_a_free_horizon_is_learned_with_the_plan(tmp_path):
    problem, options = dash(), SMALL | {"layers": (32, 32), "symmetry": Mirror("x", "v", "u")}
    starts = {"x": (0.5, 2), "v": (-0.2, 0.2)}
    policy = learn_policy(RobustMPC(problem), starts, 1.0, samples=1000, **options)
    now = {"x": -1.0, "v": 0.0}
    step = LearnedMPC(problem, policy).step(now)
    assert step.duration == pytest.approx(2, rel=0.03)
    assert not step.success  # no network meets an equality
    for solver in ("ipopt", "native"):
        solved = HybridMPC(problem, policy, solver=solver).step(now)
        assert (solved.success, solved.duration) == (True, pytest.approx(2, rel=1e-3))
    with InC(
        problem, compiled(export_c(LearnedMPC(problem, policy), tmp_path, name="it").folder)
    ) as c:
        assert c.step(now).duration == pytest.approx(step.duration)


@pytest.mark.slow
def test_a_hybrid_passes_on_the_global_choice_of_its_library(tmp_path):
    """The far well is the deeper, and a solve from zero ends in the near one."""
    problem = Problem()
    u, x = problem.control("u", bounds=(-1, 4)), problem.parameter("x")
    wells = -ca.exp(-((u - x) ** 2)) - 2 * ca.exp(-4 * (u - 3 - x) ** 2)
    problem.minimize("depth", terminal=wells)
    library = build_library(problem, None, Grid(x=[-0.3, 0.3]), progress=False)
    path, ranges = tmp_path / "wells.h5", {"x": (-0.3, 0.3)}
    learn_policy(HybridMPC(problem, library), ranges, samples=200, path=path, **SMALL)
    assert RobustMPC(problem).step({"x": 0.1}).u[0] == pytest.approx(0.1, abs=0.01)
    assert LearnedMPC(problem, path).step({"x": 0.1}).u[0] == pytest.approx(3.1, abs=0.01)
    with pytest.raises(LibraryError, match="exists and is not a library"):
        build_library(problem, None, Grid(x=[0, 1]), path=path)
    assert learn_policy(ExplicitMPC(problem, library), ranges, samples=100, **SMALL).inputs == (
        "x",
    )


@pytest.mark.slow
def test_the_units_do_not_matter():
    def first_input(unit, offset):
        problem = Problem(horizon=1.0, steps=4)
        x, u = problem.state("x"), problem.control("u", bounds=(-1 / unit, 1 / unit))
        problem.dynamics(x=unit**2 * u)
        problem.minimize("cost", running=(x / unit - offset) ** 2 + 0.2 * (unit * u) ** 2)
        starts = {"x": (unit * (offset - 1), unit * (offset + 1))}
        policy = learn_policy(RobustMPC(problem), starts, samples=400, **SMALL)
        return unit * LearnedMPC(problem, policy).step({"x": unit * (offset + 0.3)}).u[0]

    plain = first_input(1.0, 0.0)
    assert plain < -0.4
    assert first_input(1e-6, 0.0) == pytest.approx(plain, abs=0.02)
    assert first_input(1e5, 300.0) == pytest.approx(plain, abs=0.02)


@pytest.mark.slow
def test_a_policy_that_cannot_hold_its_plant_warns():
    teacher = Lqr()
    with pytest.warns(RuntimeWarning, match="lost control"):
        policy = learn_policy(teacher, ANYWHERE, 30.0, samples=100, **SMALL | {"layers": (1,)})
    assert policy.report["policy"]["lost_runs"] > policy.report["teacher"]["lost_runs"]
    assert np.abs(simulate(teacher, {"x": [1, 1]}, 30.0)["x"][-1]).max() < 1e-6
