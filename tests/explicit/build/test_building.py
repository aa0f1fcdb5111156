"""One seed gives one library, whoever does the work and however often it is interrupted."""

import errno
import fcntl
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import casadi as ca
import h5py
import numpy as np
import pytest

from explicit import Evolution, Grid, Library, LibraryError, build_library
from explicit.build import job
from explicit.build.journal import Journal
from explicit.library import library_file
from ocp import Problem

# No main guard. It stalls after its second chunk, for the test to stop it there.
SCRIPT = """
import sys, time
import classics, numpy as np
from explicit import Evolution, Grid, build_library
from explicit.build import journal
from robust import Box

add = journal.Journal.add
def add_and_stall(self, chunk, records):
    add(self, chunk, records)
    if len(self.finished()) == 2 and sys.argv[2] == "stall":
        print("stalled", flush=True)
        time.sleep(60)
journal.Journal.add = add_and_stall
grid = Grid(x=np.linspace(-1, 1, 41), v=np.linspace(-2, 2, 25))
cart, noise = classics.cart(steps=4), Box(x=(-0.05, 0.05))
build_library(cart, noise, grid, path=sys.argv[1], size=6, search=Evolution(400), workers=2)
"""


def arrays(path):
    with h5py.File(path) as file:
        return [
            file[name][()].tolist() for name in (*library_file.Records._fields, "interpolation")
        ]


@pytest.fixture
def build(cart_build, tmp_path):
    return lambda **changes: build_library(
        *cart_build[0], **(cart_build[1] | {"path": tmp_path / "a.h5"} | changes)
    )


@pytest.fixture
def chunks_run(monkeypatch):
    seen, run = [], job.Job.run
    monkeypatch.setattr(job.Job, "run", lambda self, chunk: seen.append(chunk) or run(self, chunk))
    return seen


def start_script(tmp_path, mode):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, script, tmp_path / "a.h5", mode]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def test_two_workers_from_a_script_without_a_main_guard(cart_library, tmp_path):
    _, errors = start_script(tmp_path, "run").communicate(timeout=120)
    assert "Building 1,025 nodes: at most" in errors
    assert "on 2 workers" in errors
    assert arrays(tmp_path / "a.h5") == arrays(cart_library.path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "script.py"]


def test_threads_and_another_seed(cart_library, build):
    with ThreadPoolExecutor(3) as executor:
        assert arrays(build(executor=executor).path) == arrays(cart_library.path)
    assert arrays(build(seed=1).path) != arrays(cart_library.path)


@pytest.mark.parametrize(
    "stop",
    [signal.SIGKILL, pytest.param(signal.SIGINT, marks=pytest.mark.slow)],
    ids=["kill", "interrupt"],
)
def test_a_stopped_build_resumes_and_the_old_library_survives_it(
    cart_library, build, tmp_path, stop, chunks_run
):
    old = Path(
        shutil.copy(Path(__file__).parents[1] / "format-1.h5", tmp_path / "a.h5")
    ).read_bytes()
    with start_script(tmp_path, "stall") as process:
        try:
            assert process.stdout.readline() == "stalled\n"
            with pytest.raises(BlockingIOError, match="Another build is writing"):
                build()
        finally:
            process.send_signal(stop)
        process.communicate(timeout=30)  # returns only when the workers have gone too
    assert (tmp_path / "a.h5").read_bytes() == old
    with pytest.raises(LibraryError, match="unfinished build with other settings"):
        build(seed=1)
    assert arrays(build(workers=1).path) == arrays(cart_library.path)
    assert len(chunks_run) == 5 - 2 + 1  # and one for the interpolation loss


def test_a_dead_local_worker(cart_library, build, monkeypatch):
    from joblib.externals import loky

    submit = loky.ProcessPoolExecutor.submit
    with (
        monkeypatch.context() as patch,
        pytest.raises(RuntimeError, match=r"A worker died.*resume"),
    ):
        patch.setattr(
            loky.ProcessPoolExecutor, "submit", lambda pool, *_: submit(pool, os._exit, 1)
        )
        build(workers=2)
    assert arrays(build(workers=1).path) == arrays(cart_library.path)


def test_a_full_disk_at_either_stage(cart_library, build, monkeypatch, tmp_path, chunks_run):
    add, write = Journal.add, library_file.write

    def add_to_a_small_disk(journal, chunk, records):
        journal._database.execute("PRAGMA max_page_count = 120")
        add(journal, chunk, records)

    def write_to_a_small_disk(*arguments):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
        try:
            write(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    for owner, name, failing in (
        (Journal, "add", add_to_a_small_disk),
        (library_file, "write", write_to_a_small_disk),
    ):
        with monkeypatch.context() as patch, pytest.raises(OSError, match=r"disk is full.*resume"):
            patch.setattr(owner, name, failing)
            build(workers=1)
        assert [path.name for path in tmp_path.iterdir()] == ["a.h5.unfinished"]
        with pytest.raises(LibraryError, match="Repeat the build to resume"):
            Library.open(tmp_path / "a.h5.unfinished")
    with closing(sqlite3.connect(tmp_path / "a.h5.unfinished")) as database, database:
        database.execute("UPDATE chunks SET data = zeroblob(8) WHERE number = 3")
    chunks_run.clear()
    assert arrays(build(workers=1).path) == arrays(cart_library.path)
    assert chunks_run == [3, job.OFF_GRID]


def test_a_grid_that_cannot_fit_is_refused_at_once(cart_build, tmp_path):
    grid = Grid(x=np.arange(40_000), v=np.arange(40_000))
    with pytest.raises(LibraryError, match=r"1,600,000,000 nodes takes .* TB.*disk has only"):
        build_library(cart_build[0][0], None, grid, path=tmp_path / "huge.h5", size=1000)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(cart_library, build, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    add, killed = Journal.add, []

    def add_and_kill(journal, chunk, records):
        add(journal, chunk, records)
        if len(journal.finished()) == 2:
            busy = max(client.processing().items(), key=lambda item: len(item[1]))[0]
            killed.append(pids[busy])
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(Journal, "add", add_and_kill)
    # The workers have a cache of their own.
    environment = {"PARETOMPC_CACHE": str(tmp_path / "theirs")}
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options, env=environment) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = client.run(os.getpid)
        library = build(executor=client)
    assert killed
    assert list((tmp_path / "theirs" / "compiled").iterdir())
    assert arrays(library.path) == arrays(cart_library.path)


class Losing(ThreadPoolExecutor):
    """After the first chunk it cancels all work, as a Dask client does without its scheduler."""

    def submit(self, function, packed, chunk):
        if not chunk:
            return super().submit(function, packed, chunk)
        future = Future()
        future.cancel()
        future.set_running_or_notify_cancel()
        return future


def test_a_lost_cluster_says_how_to_resume(cart_library, build):
    with Losing(1) as executor, pytest.raises(RuntimeError, match=r"cluster was lost.*resume"):
        build(executor=executor)
    assert arrays(build(workers=1).path) == arrays(cart_library.path)


def test_a_file_system_without_locks(monkeypatch, tmp_path, cart_library):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    path, header = tmp_path / "a b?.unfinished", cart_library.store.header
    with closing(Journal(path, header, "")):  # its lock stands for one that cannot be had
        monkeypatch.setattr(fcntl, "lockf", no_locks)
        with closing(Journal(path, header, "")) as journal:
            assert journal.finished() == set()
    assert list(tmp_path.iterdir()) == [path]


def test_a_callback_builds_here_and_is_refused_for_workers():
    class Halving(ca.Callback):
        def eval(self, arguments):
            return [arguments[0] / 2]

    halve = Halving()
    halve.construct("halve", {"enable_fd": True})
    problem = Problem(steps=1, discrete=True)
    x, u = problem.state("x"), problem.control("u", bounds=(-1, 1))
    problem.dynamics(x=halve(x) + u)
    problem.minimize("miss", terminal=x**2)
    settings = {"size": 1, "search": Evolution(100), "progress": False}
    library = build_library(problem, None, Grid(x=[4]), **settings)
    assert library.front({"x": 4}).outcomes.item() == 1
    with pytest.raises(ValueError, match="cannot be sent to a worker"):
        build_library(problem, None, Grid(x=[4]), workers=2, **settings)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ({"path": 3}, "path must be"),
        ({"path": Path(__file__) / "a.h5"}, "is not a folder"),
        ({"fixed": [2.0]}, "fixed must"),
        ({"executor": ThreadPoolExecutor}, "executor must be"),
        ({"seed": -1}, "seed"),
        ({"size": 0}, "size"),
    ],
)
def test_arguments_are_checked_before_any_chunk(build, chunks_run, argument, message):
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        build(**argument)
    assert not chunks_run


def test_bounds_that_cross_at_a_late_node_are_refused_before_any_chunk(chunks_run):
    problem = Problem()
    p = problem.parameter("p")
    problem.minimize("size", terminal=problem.control("u", bounds=(0.5, (p - 555) ** 2)))
    with pytest.raises(ValueError, match=r"crossed at the node \[555"):
        build_library(problem, None, Grid(p=np.arange(600)), progress=False)
    assert not chunks_run
