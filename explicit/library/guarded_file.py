"""Writing HDF5 to a disk that may fill up.

HDF5 cannot close a file after a failed write, and then crashes the process. So it never learns of
one: the error is held back until the file is closed.
"""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import h5py


class _Guarded(io.FileIO):
    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        with self._holding_back():
            while left and not self.error:
                left = left[super().write(left) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._holding_back():
            super().truncate(size)
        return size or 0

    def check(self) -> None:
        if self.error:
            raise self.error

    @contextlib.contextmanager
    def _holding_back(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


@contextlib.contextmanager
def writing(
    target: Path | IO[bytes], *, new: bool
) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Yield an open file, and a function that raises if a write to it has failed."""
    # From version 1.10 on, HDF5 checksums all its own structures.
    options = {"mode": "w" if new else "r+", "libver": ("v110", "v110")}
    if not isinstance(target, Path):
        with h5py.File(target, **options) as file:
            yield file, lambda: None
        return
    with _Guarded(target, "w+" if new else "r+") as guarded:
        with h5py.File(guarded, **options) as file:
            yield file, guarded.check
        guarded.check()
