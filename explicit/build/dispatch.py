"""Running a job's chunks: in this process, in local worker processes, or on an executor."""

import contextlib
import itertools
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any, Protocol

from ..library import Records
from .job import Job, one_at_a_time, run_packed


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


_RECONNECTING_SECONDS = 35.0
_RESUME = "A build to a file keeps its finished chunks: run the same build again to resume."

Finished = Generator[tuple[int, Records, float], None, None]


def in_this_process(job: Job, chunks: Iterable[int]) -> Finished:
    for chunk in chunks:
        with one_at_a_time:
            records, seconds = job.run(chunk)
        yield chunk, records, seconds


def in_local_workers(packed: bytes, chunks: Iterable[int], workers: int) -> Finished:
    with local_pool(workers) as pool:
        yield from on_executor(packed, chunks, pool, workers)


@contextlib.contextmanager
def local_pool(workers: int, prepare: Callable[[], None] | None = None) -> Iterator[Executor]:
    """Loky's workers, unlike multiprocessing's, need no main guard and start from a notebook."""
    from joblib.externals.loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(
        workers, initializer=_begin, initargs=(os.getpid(), prepare), env=one_thread
    )
    try:
        yield pool
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def on_executor(packed: bytes, chunks: Iterable[int], executor: Executor, workers: int) -> Finished:
    """Keep a few chunks in flight for each worker, so that memory does not grow with the grid."""
    client: Any = executor if hasattr(executor, "get_executor") else None  # Dask's
    waiting, running = iter(chunks), dict[Future, int]()
    try:
        with _explaining_losses(client):
            pool = client.get_executor(pure=False) if client else executor
            while True:
                for chunk in itertools.islice(waiting, 3 * workers - len(running)):
                    running[pool.submit(run_packed, packed, chunk)] = chunk
                if not running:
                    return
                # What is given to a client as it loses its scheduler never finishes.
                done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
                if not done and _is_cut_off(client):
                    raise CancelledError
                for future in sorted(done, key=Future.cancelled):
                    records, seconds = future.result()
                    yield running.pop(future), records, seconds
    finally:
        for future in () if _is_cut_off(client) else running:
            future.cancel()


def workers_of(executor: Executor) -> int:
    """How many a Dask client has now; 0 for other executors."""
    with _explaining_losses(executor):
        return len(executor.nthreads()) if hasattr(executor, "nthreads") else 0


def _is_cut_off(client: Any) -> bool:
    return getattr(client, "status", "running") != "running"


@contextlib.contextmanager
def _explaining_losses(client: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        kind = type(error)
        if isinstance(error, BrokenExecutor) or kind.__name__ == "KilledWorker":
            raise RuntimeError(f"A worker died. {_RESUME}") from error
        # Dask is an extra, and its errors have no common base.
        is_dasks = kind.__module__.startswith(("distributed", "tornado"))
        if is_dasks or isinstance(error, CancelledError | OSError):
            # A client that is closed while it tries to reconnect logs a traceback.
            deadline = time.monotonic() + _RECONNECTING_SECONDS
            while getattr(client, "status", "") == "connecting" and time.monotonic() < deadline:
                time.sleep(0.1)
            cause = f" ({error})" * bool(str(error))
            raise RuntimeError(
                f"The cluster was lost, or cancelled the work{cause}. {_RESUME}"
            ) from error
        raise


def _begin(parent: int, prepare: Callable[[], None] | None) -> None:
    _end_with(parent)
    if prepare:
        prepare()


def _end_with(parent: int) -> None:
    """In a worker: leave when the build is killed, and let it alone handle Ctrl-C."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    warnings.filterwarnings("ignore", "No C compiler")  # the build has said so
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
