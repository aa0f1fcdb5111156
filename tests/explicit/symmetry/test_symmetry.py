import casadi as ca
import classics
import numpy as np
import pytest

from explicit import (
    Evolution,
    ExplicitMPC,
    Grid,
    Library,
    Mirror,
    RigidMotion,
    Rotation,
    Symmetry,
    Translation,
    build_library,
)
from ocp import Problem, simulate
from robust import Box, Ellipsoid, evaluate

QUICK = {"search": Evolution(300), "size": 4, "progress": False}


def slider(drift=0.0, tilt=0.0, wall=2.0, push=1.0):
    problem = Problem(horizon=1, steps=3)
    x, goal = problem.state("x"), problem.parameter("goal", default=0)
    u = problem.control("u", bounds=(-1, push))
    problem.dynamics(x=u - ca.sin(x - goal) + drift)
    problem.minimize("miss", running=(x - goal) ** 2 + tilt * x)
    problem.minimize("effort", running=u**2)
    problem.constraint("left", x - goal >= -2)
    problem.constraint("right", x - goal <= wall)
    return problem


def puck(disc=True):
    problem = Problem(horizon=1, steps=2)
    p, u = problem.state("p", size=2), problem.control("u", size=2, bounds=(-1, 1))
    problem.dynamics(p=u + 0.5 * ca.vertcat(-p[1], p[0]))
    problem.minimize("cost", running=ca.sumsqr(p) + ca.sumsqr(u))
    if disc:
        problem.constraint("thrust", ca.sumsqr(u) <= 1)
    return problem


def assert_same_outcomes(library, problem, uncertainty, now):
    """The stored outcomes hold for the restored plans at the state that was asked for."""
    front = library.front(now)
    assert not front.clamped
    assert evaluate(problem, uncertainty, now, front.plans).worst_case == pytest.approx(
        front.worst_case
    )


def test_a_translation_and_a_mirror_from_the_file_alone(tmp_path):
    problem, noise = slider(), Box(x=(-0.1, 0.1))
    symmetry = [Translation("goal", "x"), Mirror("x", "u")]
    build_library(
        problem, noise, Grid(x=[0, 0.5, 1]), symmetry=symmetry, path=tmp_path / "s.h5", **QUICK
    )
    library = Library.open(tmp_path / "s.h5")
    for now in ({"x": 7.5, "goal": 7}, {"x": -4, "goal": -3}, {"x": -0.5}):
        assert_same_outcomes(library, problem, noise, now)
    assert ExplicitMPC(problem, library).step({"x": 2.3, "goal": 3}).u > 0


def test_a_rotation_gives_the_closed_loop_of_the_full_library():
    problem, axis = puck(), np.linspace(-1.5, 1.5, 13)
    settings = {"size": 1, "search": Evolution(3000), "progress": False}
    full = build_library(problem, None, Grid({"p[0]": axis, "p[1]": axis}), **settings)
    reduced = build_library(
        problem, None, Grid({"p[0]": axis[6:]}), symmetry=Rotation("p", "u"), **settings
    )
    runs = [simulate(ExplicitMPC(problem, one), {"p": [-0.9, 0.7]}, 4.0) for one in (full, reduced)]
    assert runs[1]["p"] == pytest.approx(runs[0]["p"], abs=5e-3)
    assert not any(step.clamped for step in runs[1].steps)
    assert np.linalg.norm(runs[1]["p"][-1]) < 0.1


def test_rigid_motion():
    problem = Problem(horizon=1, steps=2)
    x, y, heading = (problem.state(name) for name in ("x", "y", "heading"))
    goal, turn = problem.parameter("goal", size=2), problem.control("turn", bounds=(-1, 1))
    problem.dynamics(x=ca.cos(heading), y=ca.sin(heading), heading=turn)
    problem.minimize("miss", terminal=ca.sumsqr(ca.vertcat(x, y) - goal))
    symmetry, noise = RigidMotion(("x", "y"), "heading", points=["goal"]), Box(heading=(-0.1, 0.1))
    grid = Grid({"goal[0]": [1, 2], "goal[1]": [-1, 1]})
    with pytest.raises(ValueError, match="uncertainty set"):
        build_library(problem, Box(x=(-0.1, 0.1)), grid, symmetry=symmetry, **QUICK)
    library = build_library(problem, noise, grid, symmetry=symmetry, **QUICK)
    assert_same_outcomes(
        library, problem, noise, {"x": 5, "y": -3, "heading": np.pi / 2, "goal": [4, -1]}
    )


def test_a_symmetry_of_ones_own_may_scale_the_costs():
    problem = Problem(horizon=1, steps=2)
    x, u = problem.state("x"), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize("cost", running=x**2 + u**2)
    scaling = Symmetry(
        lambda now, v: {"x": v["x"] / now["x"]}, lambda now, v: {"u": v["u"] * now["x"]}
    )
    library = build_library(problem, None, Grid(x=[1]), symmetry=scaling, **QUICK)
    assert library.front({"x": -40}).plans == pytest.approx(-40 * library.front({"x": 1}).plans)
    assert np.isfinite(ExplicitMPC(problem, library).step({"x": 0}).plan).all()


MIRROR, HALF = Mirror("x", "u"), Grid(x=[0, 1])
LINE = Grid({"p[0]": [0, 1]})


@pytest.mark.parametrize(
    ("problem", "uncertainty", "grid", "symmetry", "message"),
    [
        (slider(drift=1e-3), None, HALF, MIRROR, "the dynamics of 'x'"),
        (slider(), None, HALF, Mirror("x"), "the dynamics of 'x'"),
        (slider(tilt=1e-3), None, HALF, MIRROR, "the costs of 'miss'"),
        (slider(wall=50), None, HALF, MIRROR, "the constraints: the constraint '(left|right)'"),
        (slider(push=2), None, HALF, MIRROR, "the constraints: the bound on 'u'"),
        (slider(), Box(x=(-0.1, 0.2)), HALF, MIRROR, "the uncertainty set"),
        (slider(), None, Grid(x=[-2, -1]), MIRROR, "grid lies outside"),
        (slider(), None, HALF, Mirror("x", "uu"), "Did you mean 'u'"),
        (slider(), None, HALF, Mirror("u", "x"), "needs a state or parameter"),
        (
            classics.cart(),
            None,
            Grid(x=[0, 1], v=[0, 1]),
            Mirror("x", "v", "u"),
            "constraint 'wall'",
        ),
        (puck(disc=False), None, LINE, Rotation("p", "u"), r"the bound on 'u\[.\]'"),
        (puck(), Box(p=(-0.1, 0.1)), LINE, Rotation("p", "u"), "the uncertainty set"),
        (puck(), Ellipsoid(p=[0.1, 0.2]), LINE, Rotation("p", "u"), "the uncertainty set"),
    ],
)
def test_a_false_symmetry_is_refused_by_its_condition(
    problem, uncertainty, grid, symmetry, message
):
    with pytest.raises(ValueError, match=message):
        build_library(problem, uncertainty, grid, symmetry=symmetry)


def test_a_disc_of_uncertainty_turns_with_the_problem():
    library = build_library(puck(), Ellipsoid(p=0.1), LINE, symmetry=Rotation("p", "u"), **QUICK)
    assert library.feasible_share() == 1
