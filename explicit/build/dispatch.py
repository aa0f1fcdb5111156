"""Running a job's chunks: in this process, in local worker processes, or on an executor."""

import itertools
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, Protocol

from ..library import Records
from .job import run_packed


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


Finished = Generator[tuple[int, Records, float], None, None]


def in_this_process(packed: bytes, chunks: Iterable[int]) -> Finished:
    for chunk in chunks:
        yield chunk, *run_packed(packed, chunk)


def in_local_workers(packed: bytes, chunks: Iterable[int], workers: int) -> Finished:
    """Loky's workers, unlike multiprocessing's, need no main guard and start from a notebook."""
    from joblib.externals.loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(
        workers, initializer=_end_with, initargs=(os.getpid(),), env=one_thread
    )
    try:
        yield from on_executor(packed, chunks, pool, workers)
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def on_executor(packed: bytes, chunks: Iterable[int], executor: Executor, workers: int) -> Finished:
    """Keep a few chunks in flight for each worker, so that memory does not grow with the grid."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    waiting, running = iter(chunks), dict[Future, int]()
    try:
        while True:
            for chunk in itertools.islice(waiting, 3 * workers - len(running)):
                running[executor.submit(run_packed, packed, chunk)] = chunk
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                records, seconds = future.result()
                yield running.pop(future), records, seconds
    except BrokenExecutor as error:
        raise RuntimeError(
            "A worker died. Finished chunks are kept: run the same build again to resume."
        ) from error
    finally:
        for future in running:
            future.cancel()


def _end_with(parent: int) -> None:
    """In a worker: leave when the build is killed, and let it alone handle Ctrl-C."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    warnings.filterwarnings("ignore", "No C compiler")  # the build has said so
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
