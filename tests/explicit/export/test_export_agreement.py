"""The exported C gives Python's answers, and survives what Python would refuse."""

import numpy as np
import pytest
from native import native_exports as exports
from native import native_problems as problems
from native.native_exports import SANITIZED, InC, assert_agreement, compiled, controller, exported

from explicit import export_c


def plain(name):
    return compiled(exported(name).folder)


def in_c(name):
    return InC(getattr(problems, name)()[0], plain(name))


@pytest.mark.parametrize("name", [pytest.param("cart", marks=pytest.mark.slow), "rover"])
def test_hybrids_agree(name):
    program = compiled(exported(name).folder, "cc", "-O1")
    steps = assert_agreement(name, controller(name), program, 200)
    assert {step.success for step in steps} == {step.clamped for step in steps} == {True, False}


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_a_hybrid_runs_clean_under_the_sanitizers(compiler):
    program = compiled(exported("rover").folder, compiler, *SANITIZED)
    assert_agreement("rover", controller("rover"), program, 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["cart", "rover", "crane", "ferry", "stock", "puck", "tank", "witting", "pendulum", "valve"],
)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_a_thousand_states_agree_under_the_sanitizers(name, compiler):
    program = compiled(exported(name).folder, compiler, "-O2", *SANITIZED)
    assert_agreement(name, controller(name), program, 1000)


@pytest.mark.parametrize(
    "name", ["crane", *(pytest.param(one, marks=pytest.mark.slow) for one in ("ferry", "pendulum"))]
)
def test_online_controllers_agree(name):
    assert_agreement(name, controller(name), plain(name), 60)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cart", "crane", "ferry", "witting", "valve"])
@pytest.mark.parametrize("options", [{}, {"iterations": 1}], ids=str)
def test_multiple_shooting_agrees_under_the_sanitizers(name, options):
    python = controller(name, method="multiple_shooting", options=options)
    tables = "int16" if name == "cart" else "float32"
    folder = export_c(python, exports.scratch(), name="it", tables=tables).folder
    assert_agreement(name, python, compiled(folder, "gcc", "-O2", *SANITIZED), 100)


@pytest.mark.slow
def test_an_expectation_agrees():
    python = controller("crane", risk="expectation")
    folder = export_c(python, exports.scratch(), name="it").folder
    assert_agreement("crane", python, compiled(folder), 30)


@pytest.mark.parametrize("name", ["puck", pytest.param("tank", marks=pytest.mark.slow)])
def test_explicit_controllers_agree_under_a_rotation_and_a_users_symmetry(name):
    steps = assert_agreement(name, controller(name), plain(name), 400)
    assert {step.clamped for step in steps} == {True, False}


def test_on_a_node_the_lookup_gives_a_stored_plan_to_within_the_reported_error():
    report, now = exported("puck"), {"p": [0.5, 0], "v": [-1, 1]}
    front = exports.library("puck").front(now)
    with in_c("puck") as c:
        for objective, preference in enumerate(np.eye(2)):
            step = c.step(now, preference, request=exports.LOOK_UP)
            best = front.plans[front.worst_case[:, objective].argmin()]
            assert (
                0
                < np.abs(step.plan - best).max()
                <= report.table_error
                < np.ptp(exports.library("puck").store.records(np.arange(48)).plans) / 65534
            )
            assert np.isnan(step.worst_case).all()


NOW = {"state": [0.8, 0.0], "most": 0.5}
BAD_INPUTS = [
    {"state": np.nan},
    {"state": -np.inf},
    {"parameters": np.nan},
    {"parameters": [np.inf, 1, 0]},
    {"parameters": [-1, 1, 0]},
    {"preference": [0, 0, 0, 0]},
    {"preference": [1, -1, 1, 1]},
    {"preference": [1, np.nan, 1, 1]},
    {"has_time": 1, "raw_time": np.nan},
    {"has_previous": 1, "previous": np.inf},
    {"max_iterations": -1},
]


@pytest.mark.parametrize("bad", BAD_INPUTS, ids=str)
def test_bad_input_idles_at_first_and_later_goes_on_with_the_last_plan(bad):
    with in_c("crane") as c:
        first = c.step(NOW, **bad)
        assert first.status == exports.BAD_INPUT
        np.testing.assert_array_equal(first.plan, 0)
        good = c.step(NOW)
        for elapsed in range(1, 12):
            step = c.step(NOW, **bad)
            assert step.status == exports.BAD_INPUT
            np.testing.assert_allclose(step.u, good.plan[min(elapsed, 7)], atol=1e-12)
        assert good.success
        assert c.step(NOW).success


@pytest.mark.parametrize(
    "name", ["rover", *(pytest.param(one, marks=pytest.mark.slow) for one in ("cart", "pendulum"))]
)
def test_huge_numbers_give_a_bounded_input_without_undefined_behaviour(name):
    rng, (problem, _) = np.random.default_rng(0), getattr(problems, name)()
    extremes = [0, 1e-310, 1e-8, 1, -1, 1e8, -1e154, 1e308, -1e308, np.nan]
    with InC(problem, compiled(exported(name).folder, "gcc", *SANITIZED)) as c:
        for _ in range(200):
            fields = ("state", "parameters", "raw_time")
            shapes = (c.defaults["state"].shape, (), ())
            wild = {f: rng.choice(extremes, shape) for f, shape in zip(fields, shapes, strict=True)}
            step = c.step(problems.conditions(name, rng), has_time=1, **wild)
            assert (np.abs(step.plan) <= (4 if name == "pendulum" else 1.5)).all()
            assert not step.success or np.isfinite(step.worst_case).all()


def test_a_step_is_cut_off_by_its_iteration_limit_or_its_interrupt():
    with in_c("crane") as c:
        limited = c.step(NOW, max_iterations=1)
        c.reset()
        interrupted = c.step(NOW, request=exports.INTERRUPT)
    for step in (limited, interrupted):
        assert (step.status, step.iterations) == (exports.CUT_OFF, 1)
    python = controller("crane", options={"max_iter": 1}).step(NOW)
    np.testing.assert_allclose([limited.plan, interrupted.plan], [python.plan] * 2, atol=1e-9)


def test_a_state_without_a_default_is_refused_until_it_is_set():
    with in_c("tank") as c:
        assert c.step({"level": 0}, state=c.defaults["state"]).status == exports.BAD_INPUT
        assert c.step({"level": 0.5}).status == exports.OK
        assert c.step({"level": 0.5, "depth": -1}).status == exports.MODEL_FAILED
