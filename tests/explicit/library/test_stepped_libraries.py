"""Libraries of problems with moves, levels, uneven steps and dead time."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from native.native_exports import LOOK_UP, InC, compiled
from oscillator import UNEVEN, Oscillator

from explicit import (
    Evolution,
    ExplicitMPC,
    Grid,
    HybridMPC,
    Library,
    LibraryError,
    Mirror,
    RandomSearch,
    build_library,
    export_c,
)
from ocp import Problem, simulate

STORED = Path(__file__).parents[1] / "format-4.h5"
SWITCHED = Oscillator(moves=(1, 1, 2, 4), levels=(-0.6, 0, 0.2, 0.6), delay=0.1)
LINE = [-1, 0, 1]
STATES = {"x[0]": LINE, "x[1]": LINE}
WITH_PAST = STATES | {"u_past": [-0.6, 0.6]}


def built(case, axes, **options):
    problem = case.problem(substeps=2)
    return problem, build_library(problem, None, Grid(axes), size=1, progress=False, **options)


def assert_optimal(case, library, past=0.0):
    for start in ([1, 0], [-1, 1], [0, -1]):
        plan = library.front({"x": start, "u": past}).plans[0, :, 0]
        assert plan == pytest.approx(case.optimum(start=start, past=[past])[0], abs=5e-3)


def test_a_file_of_format_4_opens_whole_and_is_accepted_for_its_own_problem_alone():
    """Never rebuild that file: it stands for those that users have stored."""
    with Library.open(STORED) as library:
        library.verify()
        library.check(SWITCHED.problem(substeps=2))
        assert_optimal(SWITCHED, library, past=0.6)
        for change in ({"moves": 4}, {"levels": (-0.6, 0.6)}, {"delay": 0.11}):
            with pytest.raises(LibraryError, match=f"the {next(iter(change))}s? differ"):
                library.check(replace(SWITCHED, **change).problem(substeps=2))


@pytest.mark.parametrize(
    "search",
    [Evolution(), RandomSearch(3000), pytest.param(Evolution(50, True), marks=pytest.mark.slow)],
)
def test_the_archiver_finds_the_levels_of_enumeration(search):
    assert_optimal(SWITCHED, built(SWITCHED, WITH_PAST, search=search)[1], past=-0.6)


def test_moves_shrink_the_stored_plans_and_uneven_steps_are_kept():
    case = Oscillator(UNEVEN, moves=(3, 5))
    problem, library = built(case, STATES)
    assert_optimal(case, library)
    assert library.store.reader.read(0, 1)[2].shape == (1, 1, 2, 1)
    step = ExplicitMPC(problem, library).step({"x": [0.3, 0.4]})
    assert len(np.unique(step.plan)) == 2
    with pytest.raises(LibraryError, match="the times differ"):
        library.check(Oscillator(moves=(3, 5)).problem(substeps=2))


@pytest.mark.parametrize("blend", ["best", pytest.param("multilinear", marks=pytest.mark.slow)])
def test_levels_are_never_blended_in_python_or_in_c(blend, tmp_path):
    problem = SWITCHED.problem(substeps=2)
    mpc = ExplicitMPC(problem, STORED, blend=blend, tables="int16")
    export_c(mpc, tmp_path, name="it", tables="int16")
    run = simulate(mpc, {"x": [0.8, -0.35]}, 3.0)
    assert run.success
    assert set(np.ravel([step.plan for step in run.steps])) <= set(SWITCHED.levels)
    with InC(problem, compiled(tmp_path)) as c:
        for node, step in enumerate(run.steps):
            assert np.array_equal(c.step({}, state=[*run["x"][node], np.nan]).plan, step.plan)
        nearest = SWITCHED.optimum(start=[1, 0], past=[0.6])[0]
        assert np.array_equal(
            c.step({}, state=[0.6, 0.4, 0.1], request=LOOK_UP).plan[:, 0], nearest
        )


@pytest.mark.parametrize("solver", ["ipopt", pytest.param("native", marks=pytest.mark.slow)])
def test_the_hybrid_is_no_worse_than_its_library(solver):
    problem = SWITCHED.problem(substeps=2)
    for start in np.random.default_rng(0).uniform(-1, 1, (4, 2)):
        looked_up = ExplicitMPC(problem, STORED).step({"x": start})
        refined = HybridMPC(problem, STORED, solver=solver).step({"x": start})
        assert refined.success
        assert set(refined.plan.ravel()) <= set(SWITCHED.levels)
        assert refined.worst_case["cost"] <= looked_up.worst_case["cost"] + 1e-9


def test_a_variable_with_levels_is_stored_beside_linear_inputs():
    problem = Problem(horizon=1.0, steps=2, inputs="linear")
    gear, u = problem.variable("gear", levels=[1, 2, 3]), problem.control("u", bounds=(0, 1))
    problem.minimize("miss", running=(gear * u - problem.parameter("pace")) ** 2 + 0.01 * gear)
    library = build_library(problem, None, Grid(pace=[0.5, 2.8]), size=1, progress=False)
    mpc = ExplicitMPC(problem, library)
    assert [mpc.step({"pace": pace})["gear"][0] for pace in (0.5, 2.8)] == [1, 3]


def test_a_symmetry_must_keep_the_levels_and_turn_the_past_inputs():
    def mirrored(*names, fixed=None, **actuator):
        problem = Problem(horizon=1.0, steps=4)
        x, u = problem.state("x"), problem.control("u", bounds=(-1, 1), **actuator)
        problem.dynamics(x=u)
        problem.minimize("cost", running=x**2 + u**2)
        options = {"symmetry": Mirror(*names), "fixed": fixed, "progress": False}
        return build_library(problem, None, Grid(x=[0, 1]), **options)

    with pytest.raises(ValueError, match="does not hold for the levels of 'u'"):
        mirrored("x", "u", levels=(-1, 0.3, 1))
    with pytest.raises(ValueError, match="turn with their control: 'u_past'"):
        mirrored("x", "u", delay=0.3, fixed={"u_past": 0})
    library = mirrored("x", "u", "u_past", delay=0.3, fixed={"u_past": 0}, levels=(-1, 0, 1))
    assert library.front({"x": -1.0}).plans[0, 0] == 1
    with pytest.raises(ValueError, match="past inputs of 'u' are called 'u_past'"):
        built(SWITCHED, STATES, fixed={"u": 0})
