import shutil
from pathlib import Path

import casadi as ca
import classics
import h5py
import numpy as np
import pytest

from explicit import ExplicitMPC, Grid, HybridMPC, Library, LibraryError, build_library
from ocp import Problem
from robust import Box, evaluate

STORED = Path(__file__).parents[1] / "format-1.h5"


def stored_problem(
    gain=1.0, weight=0.1, limit=2.0, push=1.0, mass=1.0, steps=3, name="x", **options
):
    problem = Problem(horizon=1, steps=steps, **options)
    x, m = problem.state(name), problem.parameter("m", default=mass)
    u = problem.control("u", bounds=(-push, push))
    problem.dynamics(**{name: u / m - gain * ca.sin(x)})
    problem.minimize("miss", running=x**2, terminal=x**2)
    problem.maximize("calm", running=-weight * u**2)
    problem.constraint("band", x**2 <= limit)
    return problem


def test_a_file_of_format_1_opens_whole_and_knows_its_problem():
    """Never rebuild that file: it stands for those that users have stored."""
    problem = stored_problem()
    with Library.open(STORED) as library:
        library.verify()
        assert library.grid.axes["x"].tolist() == [0, 0.5, 1]
        for x in (-1, -0.5, 0, 0.5, 1):
            front = library.front({"x": x})
            again = evaluate(problem, Box(x=(-0.1, 0.1)), {"x": x}, front.plans)
            assert front.worst_case == pytest.approx(again.worst_case)
        assert len(front) == 4
        assert HybridMPC(problem, library).step({"x": -0.7}).success
    with pytest.raises(LibraryError, match="closed"):
        library.verify()


def test_a_file_of_format_2_opens_whole_and_knows_its_integrator():
    """Never rebuild that file either."""
    problem = stored_problem(gain=8.0)
    with Library.open(STORED.with_name("format-2.h5")) as library:
        library.verify()
        assert (library.settings["integrator"], library.settings["substeps"]) == ("rk4", 8)
        front = library.front({"x": -1})
        again = evaluate(
            stored_problem(gain=8.0, substeps=8), Box(x=(-0.1, 0.1)), {"x": -1}, front.plans
        )
        assert front.worst_case == pytest.approx(again.worst_case, rel=1e-9)
        assert ExplicitMPC(problem, library).step({"x": -0.7}).choices["substeps"] == 8


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"gain": 1 + 1e-6}, "dynamics"),
        ({"weight": 0.11}, "running costs"),
        ({"limit": 2.1}, "constraints"),
        ({"push": 2}, "control bounds"),
        ({"mass": 2}, "parameter defaults"),
        ({"steps": 4}, "steps"),
        ({"name": "y"}, "states"),
    ],
)
def test_another_problem_is_refused(change, difference):
    with pytest.raises(LibraryError, match=f"another problem: the {difference} differ"):
        ExplicitMPC(stored_problem(**change), STORED)


def test_the_layout_is_as_documented(cart_library):
    with h5py.File(cart_library.path) as file:
        assert dict(file.attrs) == {"format": b"paretompc-library", "version": 2}
        assert file["plans"].shape == (41 * 25, 6, 4, 1)
        node = 30 * 25 + 9
        front = cart_library.front({"x": file["grid/0"][30], "v": file["grid/1"][9]})
        assert file["plans"][node, : file["counts"][node]].tolist() == front.plans.tolist()
        assert file["outcomes"][node, : len(front)].tolist() == front.outcomes.tolist()


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 5


def linked(path):
    with h5py.File(path, "r+") as file:
        del file["plans"]
        file["plans"] = h5py.ExternalLink(STORED, "plans")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "is truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:20]), "is truncated"),
        (lambda path: path.write_bytes(b""), "is truncated"),
        (lambda path: path.write_text("x,y\n1,2\n"), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "HDF5 file, but not a paretompc library"),
        (newer, "newer format version 5.*Upgrade"),
        (linked, "corrupted"),
    ],
)
def test_each_bad_file_has_its_message(tmp_path, damage, message):
    path = Path(shutil.copy(STORED, tmp_path))
    damage(path)
    with pytest.raises(LibraryError, match=message):
        Library.open(path)


def test_no_flipped_byte_changes_an_answer_silently(tmp_path):
    def answers(path):
        with Library.open(path) as library:
            library.check(problem)
            fronts = [library.front({"x": x}) for x in (0, -0.5, 1)]
            return [(f.plans.tolist(), f.outcomes.tolist(), f.violation.tolist()) for f in fronts]

    problem, original, caught = stored_problem(), STORED.read_bytes(), 0
    expected = answers(STORED)
    for at in np.random.default_rng(0).integers(len(original), size=60):
        damaged = bytearray(original)
        damaged[at] ^= 0x10
        (path := tmp_path / f"{at}.h5").write_bytes(damaged)
        try:
            assert answers(path) == expected
        except LibraryError:
            caught += 1
    assert caught > 30


def test_opening_reads_no_plans(cart_library, tmp_path):
    path = Path(shutil.copy(cart_library.path, tmp_path))
    with h5py.File(path) as file:
        offset = file["plans"].id.get_chunk_info(0).byte_offset
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"damage")
    library = Library.open(path)
    assert len(library.front({"x": 1, "v": 0})) == 6
    with pytest.raises(LibraryError, match="corrupted"):
        library.front({"x": -1, "v": -2})


def test_a_file_that_is_no_library_is_not_overwritten(tmp_path):
    notes = tmp_path / "notes.h5"
    with h5py.File(notes, "w") as file:
        file["data"] = [1, 2]
    before = notes.read_bytes()
    with pytest.raises(LibraryError, match="exists and is not a library"):
        build_library(classics.cart(), None, Grid(x=[0], v=[0]), path=notes)
    assert notes.read_bytes() == before
