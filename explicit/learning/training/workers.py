"""Driving the runs of a course, in this process or in several, with the results in order."""

import collections
import contextlib
import functools
import itertools
import pickle
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Self, TypeVar

from ...build import local_pool
from .course import Course

T = TypeVar("T")

# Starting worker processes pays only for more work than this.
_WORTH_WORKERS_SECONDS = 10.0


class Workers:
    """`wanted` processes, or else one for each core if `seconds` of work are worth it."""

    def __init__(self, course: Course, wanted: int | None, seconds: float) -> None:
        from joblib import cpu_count

        self._course, self._open = course, contextlib.ExitStack()
        self.count = wanted or (cpu_count() if seconds > _WORTH_WORKERS_SECONDS else 1)
        self._pool = None
        if self.count > 1 and (packed := _packed(course, required=wanted is not None)):
            prepare = functools.partial(_adopt, packed)
            self._pool = self._open.enter_context(local_pool(self.count, prepare))
        else:
            self.count = 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    def map(self, work: Callable[..., T], tasks: Iterable[tuple]) -> Generator[T, None, None]:
        """`work(course, *task)` for each task, for as long as the results are asked for."""
        if self._pool is None:
            yield from (work(self._course, *task) for task in tasks)
            return
        waiting, running = iter(tasks), collections.deque[Future]()
        try:
            while True:
                for task in itertools.islice(waiting, 2 * self.count - len(running)):
                    running.append(self._pool.submit(_in_worker, work, task))
                if not running:
                    return
                yield running.popleft().result()
        except BrokenExecutor as error:
            raise RuntimeError("A worker died. With workers=1 the cause may show.") from error
        finally:
            for future in running:
                future.cancel()


def _packed(course: Course, *, required: bool) -> bytes:
    """Empty if the teacher cannot leave this process."""
    from joblib import wrap_non_picklable_objects

    try:
        packed = pickle.dumps(wrap_non_picklable_objects(course, keep_wrapper=False))
        pickle.loads(packed)
    except (RuntimeError, TypeError, pickle.PickleError) as error:
        if required:
            raise ValueError(
                f"The teacher cannot be sent to a worker ({str(error).splitlines()[-1]}). Leave "
                "out workers= to learn in this process."
            ) from None
        return b""
    return packed


_adopted: list[bytes] = []


def _adopt(packed: bytes) -> None:
    """Only kept here: an error while a worker starts would not reach the caller."""
    _adopted.append(packed)


@functools.cache
def _course() -> Course:
    return pickle.loads(_adopted[0])


def _in_worker(work: Callable[..., Any], task: tuple) -> Any:
    return work(_course(), *task)
