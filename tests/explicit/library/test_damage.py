"""A damaged library gives an error or the true plans. One that is only in use is not damaged."""

import fcntl
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from stored import as_format_1

from explicit import Evolution, Grid, Library, LibraryError, build_library
from ocp import Problem
from robust import Box

NODES = 96


def tank(objectives):
    """Some nodes have no feasible plan, some a soft penalty, and at some all is truly zero."""
    problem = Problem(horizon=1.0, steps=8)
    x, u = problem.state("x", bounds=(-1.5, None)), problem.control("u", bounds=(0, 1))
    problem.dynamics(x=u)
    problem.minimize("miss", running=x**2)
    if objectives == 2:
        problem.minimize("fuel", running=u)
    problem.constraint("low", x >= -0.5, soft=3.0)
    return problem


@pytest.fixture(
    scope="module",
    params=[(2, 2), pytest.param((1, 2), marks=pytest.mark.slow), (1, 1)],
    ids="format {0[0]}, {0[1]} objectives".format,
)
def stored(request, tmp_path_factory):
    version, objectives = request.param
    problem, path = tank(objectives), tmp_path_factory.mktemp("damage") / "tank.h5"
    grid, noise = Grid(x=np.linspace(-2, 2, NODES)), Box(x=(-0.1, 0.1))
    build_library(problem, noise, grid, path=path, search=Evolution(64), progress=False).close()
    return problem, path if version == 2 else as_format_1(path)


def content(path, problem):
    with Library.open(path) as library:
        if problem:
            library.check(problem)
        header = library.store.header
        arrays = [*library.store.records(np.arange(NODES)), header.fixed, header.offsets]
        return [array.tolist() for array in (*arrays, library.grid.axes["x"])]


def chunks(path):
    """Where each chunk of each dataset lies, with its checksum."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        datasets = [file[name].id for name in names if isinstance(file[name], h5py.Dataset)]
        found = [one.get_chunk_info(at) for one in datasets for at in range(one.get_num_chunks())]
    return [(chunk.byte_offset, chunk.size) for chunk in found]


def count_errors(stored, folder, damaged_copies):
    problem, path = stored
    # Format 1 needs its problem to tell true zeros from false ones.
    problem = problem if "format-1" in path.name else None
    expected, errors = content(path, problem), 0
    for data in damaged_copies:
        (folder / "damaged.h5").write_bytes(data)
        try:
            assert content(folder / "damaged.h5", problem) == expected
        except LibraryError:
            errors += 1
    return errors


def test_a_whole_chunk_of_zeros_or_ones_passes_fletcher_and_is_caught(stored, tmp_path):
    data, places = stored[1].read_bytes(), chunks(stored[1])
    copies = (
        data[:at] + filling * size + data[at + size :]
        for at, size in places
        for filling in (b"\0", b"\xff")
    )
    assert count_errors(stored, tmp_path, copies) > len(places)


@pytest.mark.slow
@pytest.mark.parametrize("size", [4096, 65536])
def test_zeroing_flipping_or_cutting_any_block(stored, tmp_path, size):
    data = stored[1].read_bytes()
    copies = (
        data[:at] + block + data[at + size :]
        for at in range(0, len(data), size)
        for block in (bytes(size), bytes(255 - byte for byte in data[at : at + size]), b"")
    )
    assert count_errors(stored, tmp_path, copies) > len(data) / size


def test_holes_in_fronts_show_without_the_problem(cart_library, tmp_path):
    original = as_format_1(Path(shutil.copy(cart_library.path, tmp_path)))
    for name in ("plans", "outcomes", "violations"):
        with h5py.File(original) as file:
            chunk = file[name].id.get_chunk_info(0)
        data = bytearray(original.read_bytes())
        data[chunk.byte_offset : chunk.byte_offset + chunk.size] = bytes(chunk.size)
        (tmp_path / "hole.h5").write_bytes(data)
        with (
            Library.open(tmp_path / "hole.h5") as library,
            pytest.raises(LibraryError, match="zero"),
        ):
            library.verify()


def test_a_lock_is_no_obstacle_and_a_writer_is_named(cart_library, tmp_path):
    path = Path(shutil.copy(cart_library.path, tmp_path))
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with Library.open(path) as library:
            library.verify()
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(OSError, match="another program has it open for writing"):
            Library.open(path)
        writer.communicate(b"\n")
