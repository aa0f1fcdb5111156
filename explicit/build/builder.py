"""Building a library."""

import contextlib
import hashlib
import io
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem, atomic_write, checks
from ocp.checks import Array
from ocp.model import Model, model_of
from ocp.transcription import Scales
from robust.uncertainty import Uncertainty, region_of, scenario_offsets

from ..library import (
    Domain,
    Grid,
    Header,
    Library,
    LibraryError,
    Records,
    identity,
    library_file,
    node_values,
)
from ..search import Evolution, Search
from ..symmetry import Reduction, Symmetries
from . import dispatch
from .calibration import calibrate
from .interpolation_loss import interpolation_loss
from .job import OFF_GRID, Job
from .journal import Journal, out_of_room
from .polisher import Polisher
from .progress import BuildProgress, readable_bytes
from .symmetry_check import require_invariance, require_periods

MAX_NODES = 2**31 - 1
MAX_PLANS = 1024
MAX_BYTES_IN_MEMORY = 2**30
# Starting worker processes pays only for more work than this.
_WORTH_WORKERS_SECONDS = 4.0
# An executor of unknown or growing size is given work for at least this many workers.
_LEAST_FED = 32
_REPLAYED_CHUNKS, _REPLAYED_NODES = 8, 8


def build_library(
    problem: Problem,
    uncertainty: Uncertainty | None,
    grid: Grid,
    *,
    path: str | os.PathLike[str] | None = None,
    symmetry: Symmetries = None,
    fixed: Mapping[str, ArrayLike] | None = None,
    size: int = 16,
    search: Search | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: dispatch.Executor | None = None,
    progress: bool = True,
) -> Library:
    """Search for the efficient plans at every node of `grid`, and store them.

    An interrupted build resumes when it is called again with the same arguments. A library that
    is already at `path` stays until the new one is complete.

    Parameters
    ----------
    path
        The HDF5 file to write. Without one the library lives in memory.
    symmetry
        A symmetry, or a list to apply in order. It is checked before the build.
    fixed
        Values of states and parameters that are not on the grid. By default their defaults.
    size
        The most plans to keep at a node.
    search
        By default `Evolution()`.
    seed
        The seed, by default the search's own. The result does not depend on who does the work.
    workers
        How many local processes to use: by default one for each core, unless the build is short.
        With an `executor`, how many workers to keep busy.
    executor
        A `concurrent.futures` executor or a Dask client, to use in place of local processes.
    progress
        Whether to show the size, the expected time and a progress bar on standard error.
    """
    model = model_of(problem)
    _require_tabulable(model)
    search = Evolution() if search is None else search
    if not isinstance(search, Search):
        raise TypeError(f"search must be Evolution(...) or RandomSearch(...), got {search!r}.")
    search = search if seed is None else replace(search, seed=seed)
    workers = None if workers is None else checks.integer("workers", workers, most=100_000)
    if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
        raise TypeError(f"executor must be an executor or a Dask client, got {executor!r}.")
    if not isinstance(path, str | os.PathLike | None):
        raise TypeError(f"path must be a file's name, such as 'library.h5', got {path!r}.")
    domain = Domain.of(model, grid, Reduction.of(model, symmetry), fixed)
    if grid.periodic and domain.moved().any():
        domain = replace(domain, reduction=Reduction.of(model, symmetry, grid.periodic))
    size = checks.integer("size", size, most=MAX_PLANS)
    offsets = scenario_offsets(uncertainty, model, repeats=False)
    target = None if path is None else Path(path)
    region = region_of(uncertainty, model)
    if target:
        library_file.LIBRARY.require_writable(target)
    calibration = calibrate(domain, offsets, search.polish)
    domain = replace(domain, model=calibration.model)
    header = _header(model, domain, calibration.scales, uncertainty, offsets, search, size)
    _require_room(header, target)
    require_periods(domain, region, calibration.scales)
    require_invariance(domain, region, calibration.scales)
    polisher = Polisher.of(domain, calibration.scales, offsets, size) if search.polish else None
    job = Job(calibration.space, grid, search, size, model.signs, polisher)
    if any(limit.control is not None for limit in model.all_limits):
        job.require_ordered_bounds()
    if (executor is not None or (workers or 1) > 1) and not job.packed:
        raise ValueError(
            "The model cannot be sent to a worker, since CasADi cannot serialise a part of it, "
            "such as a Callback. Leave out workers= and executor= to build in this process."
        )

    journal = Journal(target and _journal_path(target), header, _fingerprint(header, job))
    with contextlib.closing(journal):
        done = journal.finished()
        _require_same_outcomes(journal, sorted(done), job, domain, offsets)
        with BuildProgress(header, sum(len(job.nodes(c)) for c in done), show=progress) as report:
            with contextlib.closing(_run(job, done, workers, executor, report)) as finished:
                for chunk, records, _ in finished:
                    journal.add(chunk, records)
                    report.advance(len(records.counts))
            with report.stage("Between the nodes"):
                ((_, off_grid, _),) = _run_one(job, OFF_GRID, executor)
        with _destination(target) as destination:
            library_file.write(destination, header, map(journal.chunk, range(job.chunks)))
            with Library(destination) as library:
                loss = interpolation_loss(calibration, library, job.off_grid_points(), off_grid)
            library_file.add_interpolation_loss(destination, loss)
        journal.discard()
    return Library(target or destination)


def _run(
    job: Job,
    done: set[int],
    workers: int | None,
    executor: dispatch.Executor | None,
    report: BuildProgress,
) -> dispatch.Finished:
    """The chunks that are still to do. The first runs alone, to time the rest."""
    left = job.chunks - len(done)
    pending = (chunk for chunk in range(job.chunks) if chunk not in done)
    if not left:
        return
    (pilot,) = _run_one(job, next(pending), executor)
    seconds = pilot[2] * (left - 1)
    off_grid_seconds = pilot[2] * len(job.off_grid_points()) / len(job.nodes(pilot[0]))
    if executor is not None:
        known = dispatch.workers_of(executor)
        report.announce(seconds, workers or known or 1, off_grid_seconds)
        rest = dispatch.on_executor(
            job.packed, pending, executor, workers or max(known, _LEAST_FED)
        )
    else:
        from joblib import cpu_count

        pays = seconds > _WORTH_WORKERS_SECONDS and job.packed
        workers = min(workers or (cpu_count() if pays else 1), left - 1)
        report.announce(seconds, max(workers, 1), off_grid_seconds)
        if workers > 1:
            rest = dispatch.in_local_workers(job.packed, pending, workers)
        else:
            rest = dispatch.in_this_process(job, pending)
    yield pilot
    yield from rest


def _run_one(job: Job, chunk: int, executor: dispatch.Executor | None) -> dispatch.Finished:
    if executor is None:
        return dispatch.in_this_process(job, [chunk])
    return dispatch.on_executor(job.packed, [chunk], executor, 1)


@contextlib.contextmanager
def _destination(target: Path | None) -> Iterator[Path | io.BytesIO]:
    if target is None:
        yield io.BytesIO()
        return
    try:
        # The journal's lock makes this name ours, and a later build overwrites what a kill leaves.
        with atomic_write(target, suffix="writing") as temporary:
            yield temporary
    except (OSError, RuntimeError) as error:
        raise out_of_room(target, error) from None


def _require_tabulable(model: Model) -> None:
    if model.free_time:
        raise ValueError(
            "A library needs a fixed horizon, since it blends plans step by step. Fix the "
            "horizon, or use RobustMPC."
        )
    if reason := identity.time_dependence(model):
        raise ValueError(reason)


def _require_same_outcomes(
    journal: Journal, done: list[int], job: Job, domain: Domain, offsets: Array
) -> None:
    """The probes of the fingerprint go where random plans do. This goes where the best ones did."""
    for chunk in done[:: 1 + len(done) // _REPLAYED_CHUNKS]:
        nodes = np.array(job.nodes(chunk))
        rows = slice(None, None, 1 + len(nodes) // _REPLAYED_NODES)
        records = Records(*(part[rows] for part in journal.chunk(chunk)))
        records = records.with_every_row(domain.model.move_of_row)
        givens = domain.givens(node_values(job.grid, nodes[rows]))
        if identity.replay_difference(domain.model, givens, offsets, records):
            raise journal.of_another_build()


def _require_room(header: Header, target: Path | None) -> None:
    nodes = header.grid.size
    needed = nodes * header.bytes_per_node
    start = f"A library of {nodes:,} nodes takes {readable_bytes(needed)}"
    smaller = "Use fewer nodes, a smaller size= or a symmetry."
    if nodes > MAX_NODES:
        raise LibraryError(f"{start}, and the limit is {MAX_NODES:,} nodes. {smaller}")
    if target is None:
        if needed > MAX_BYTES_IN_MEMORY:
            limit = readable_bytes(MAX_BYTES_IN_MEMORY)
            raise LibraryError(f"{start}, and the limit in memory is {limit}. Give a path=.")
        return
    journal = _journal_path(target)
    free = shutil.disk_usage(next(folder for folder in journal.parents if folder.exists())).free
    if 2 * needed > free + (journal.stat().st_size if journal.is_file() else 0):
        raise LibraryError(
            f"{start}, and twice that while it is built, but the disk has only "
            f"{readable_bytes(free)} free. {smaller}"
        )


def _header(
    stated: Model,
    domain: Domain,
    scales: Scales,
    uncertainty: Uncertainty | None,
    offsets: Array,
    search: Search,
    size: int,
) -> Header:
    model, points = domain.model, identity.probe_points(domain, offsets, scales.controls)
    description = {
        "problem": identity.outline(model),
        "integration": identity.integration(stated, model),
        "grid": list(domain.grid.axes),
        "size": size,
        "uncertainty": "none" if uncertainty is None else repr(uncertainty),
        "symmetry": domain.reduction.stored,
        "search": {
            "search": type(search).__name__,
            "evaluations": int(search.budget(model.moving_size)),
            "polish": bool(search.polish),
            "seed": int(search.seed),
        },
    }
    if domain.grid.periodic:
        description["periodic"] = domain.grid.periodic
    values = identity.probe_values(model, points)
    return Header(description, domain.grid, domain.fixed, offsets, points, values)


def _fingerprint(header: Header, job: Job) -> str:
    """Equal for two builds only if one may take over the other's chunks."""
    digest = hashlib.sha256(json.dumps([header.description, job.chunk_nodes]).encode())
    for array in (*header.arrays.values(), job.space.scale):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _journal_path(target: Path) -> Path:
    resolved = target.resolve()
    return resolved.with_name(f"{resolved.name}.unfinished")
