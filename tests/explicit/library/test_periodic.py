import itertools
import json
import subprocess
from pathlib import Path

import casadi as ca
import h5py
import numpy as np
import pytest

from explicit import ExplicitMPC, Grid, HybridMPC, Library, Mirror, build_library, export_c
from ocp import Problem
from scenarios.cli.info import info

TURN = 2 * np.pi
STORED = Path(__file__).parents[1] / "format-3.h5"
ANGLES = (-40.0, -np.pi, -1e-12, 0.0, 1.0, 3.0, np.pi, 5.5, TURN - 1e-12, 7.0, 1000.0)


def compass():
    """The best input is b sin(a)."""
    problem = Problem()
    target = problem.parameter("b", default=1.0) * ca.sin(problem.parameter("a"))
    miss = problem.control("u", bounds=(-2, 2)) - target
    problem.minimize("miss", terminal=miss**2, scale=1, reference=0)
    return problem


COMPASS = compass()


def chords(angle, nodes):
    return np.interp(angle, nodes, np.sin(nodes), period=TURN)


def test_a_file_of_format_3_opens_whole_and_wraps_around():
    """Never rebuild that file: it stands for those that users have stored."""
    with Library.open(STORED) as library:
        library.verify()
        assert library.grid.periodic == {"a": TURN} and library.grid.shape == (5, 2)
        mpc = ExplicitMPC(COMPASS, library, blend="multilinear")
        for angle in ANGLES:
            step = mpc.step({"a": angle, "b": 1.5})
            assert step.u == pytest.approx(1.5 * chords(angle, [0.5, 1.5, 3, 4, 5]), abs=1e-3)
            assert not step.clamped
        assert mpc.step({"a": 7, "b": 3}).status.endswith("outside it in b")
        assert library.front({"a": 6.2}).node["a"] == 0.5
        assert library.front({"a": -1}).node["a"] == 5
        assert library.plot("a").axes[0].lines[0].get_xdata()[-1] == 0.5 + TURN


@pytest.mark.slow
def test_a_mirror_halves_the_circle(tmp_path):
    half = np.linspace(0, np.pi, 4)
    grid, path = Grid(a=half, periodic={"a": TURN}), tmp_path / "half.h5"
    library = build_library(
        COMPASS, None, grid, symmetry=Mirror("a", "u"), path=path, progress=False
    )
    mpc = ExplicitMPC(COMPASS, library, blend="multilinear")
    found = [mpc.step({"a": angle}).u[0] for angle in ANGLES]
    assert found == pytest.approx(chords(ANGLES, np.arange(6) * np.pi / 3), abs=2e-3)
    with h5py.File(path) as file:
        assert file.attrs["version"] == 3


def test_a_value_a_whole_period_on_is_dropped():
    assert Grid(a=np.linspace(-np.pi, np.pi, 9), periodic={"a": TURN}).shape == (8,)
    assert Grid(periodic=[1, 2]).axes["periodic"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("periodic", "error", "message"),
    [
        ({"a": 2}, ValueError, "more than its period"),
        ({"a": -1}, ValueError, "period of 'a'.*positive"),
        ({"aa": TURN}, ValueError, "Did you mean 'a'"),
        (["a"], TypeError, "periods by name"),
        ({"a": 360}, ValueError, "periodic.*does not hold for the costs of 'miss'"),
    ],
)
def test_a_wrong_period_is_refused(periodic, error, message):
    with pytest.raises(error, match=message):
        build_library(COMPASS, None, Grid(a=[0, 3], periodic=periodic), progress=False)


def test_info_shows_the_period_and_the_axis_to_refine(capsys):
    info(str(STORED), as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert found["grid"]["a"]["period"] == TURN and "period" not in found["grid"]["b"]
    assert found["axis_to_refine"] == max("ab", key=found["error_by_axis"].get)


def test_the_error_along_an_axis_is_that_of_its_chords():
    a = np.linspace(0, np.pi, 7)
    library = build_library(COMPASS, None, Grid(a=a, b=[0.5, 1, 1.5]), progress=False)
    middle = (a[1:] + a[:-1]) / 2
    missed = np.mean(np.sin(middle) - np.interp(middle, a, np.sin(a)))
    errors = library.error_by_axis()
    assert errors["a"] == pytest.approx(missed / 1.5, rel=0.2)
    assert errors["b"] < errors["a"] / 20


@pytest.mark.slow
def test_c_wraps_around_as_python_does(tmp_path):
    library = Library.open(STORED)
    # Without iterations, a hybrid's plan is the start that C has looked up.
    looked_up = HybridMPC(
        COMPASS, library, blend="multilinear", solver="native", options={"max_iter": 0}
    )
    mpc = ExplicitMPC(COMPASS, library, blend="multilinear")
    for a, b in itertools.product(ANGLES, (1.0, 1.3)):
        looked_up.reset()
        step = looked_up.step({"a": a, "b": b})
        assert step.u == pytest.approx(mpc.step({"a": a, "b": b}).u, abs=1e-9)
        assert not step.clamped
    export_c(mpc, tmp_path / "c", name="compass")
    subprocess.run(["make", "-C", tmp_path / "c", "test"], check=True, capture_output=True)
