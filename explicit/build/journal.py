"""The finished chunks of a build, kept beside its target until the library is whole.

SQLite gives this atomic commits, and a lock that dies with its process, on every platform.
"""

import contextlib
import errno
import sqlite3
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..library import Header, LibraryError, Records


class Journal:
    """Chunks by number, for one set of settings. With no `path` they stay in memory."""

    def __init__(self, path: Path | None, header: Header, fingerprint: str) -> None:
        self._path, self._shapes = path, header.record_shapes
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._database = sqlite3.connect(
                _address(path), timeout=0.2, isolation_level=None, uri=True
            )
        try:
            with self._explained():
                self._claim(fingerprint)
        except BaseException:
            self._database.close()
            raise

    def finished(self) -> set[int]:
        """The chunks that are stored and intact."""
        with self._explained():
            rows = self._database.execute("SELECT number, checksum, data FROM chunks")
            return {number for number, checksum, data in rows if zlib.crc32(data) == checksum}

    def add(self, chunk: int, records: Records) -> None:
        data = np.hstack([part.reshape(len(part), -1) for part in records], dtype="<f8").tobytes()
        with self._explained():
            self._database.execute(
                "REPLACE INTO chunks VALUES (?, ?, ?)", (chunk, zlib.crc32(data), data)
            )

    def chunk(self, number: int) -> Records:
        with self._explained():
            (data,) = self._database.execute(
                "SELECT data FROM chunks WHERE number = ?", (number,)
            ).fetchone()
        shapes = self._shapes.values()
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        parts = np.hsplit(np.frombuffer(data, "<f8").reshape(-1, ends[-1]), ends[:-1])
        return Records(*(p.reshape(-1, *s) for p, s in zip(parts, shapes, strict=True)))

    def of_another_build(self) -> LibraryError:
        return LibraryError(
            f"{self._path} holds an unfinished build with other settings or another problem. "
            "Run that build again to resume it, or delete the file to start anew."
        )

    def close(self) -> None:
        self._database.close()

    def discard(self) -> None:
        """Delete the journal, now that the library is whole."""
        self.close()
        if self._path:
            self._path.unlink(missing_ok=True)

    def _claim(self, fingerprint: str) -> None:
        execute = self._database.execute
        execute("PRAGMA locking_mode = EXCLUSIVE")
        # A power cut may lose or tear a chunk, which its checksum shows. A crash cannot.
        execute("PRAGMA synchronous = OFF")
        execute("BEGIN EXCLUSIVE")
        tables = {
            name for (name,) in execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        }
        if not tables:
            execute("CREATE TABLE settings (fingerprint TEXT)")
            execute("CREATE TABLE chunks (number INTEGER PRIMARY KEY, checksum INTEGER, data BLOB)")
        elif execute("SELECT 1 FROM chunks LIMIT 1").fetchone() and execute(
            "SELECT fingerprint FROM settings"
        ).fetchone() != (fingerprint,):
            raise self.of_another_build()
        execute("DELETE FROM settings")
        execute("INSERT INTO settings VALUES (?)", (fingerprint,))
        execute("COMMIT")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise BlockingIOError(
                    f"Another build is writing {self._path}. Wait for it, or choose another path."
                ) from None
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise out_of_room(self._path, error) from None
            if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
                raise OSError(f"{self._path} cannot be written: {error}.") from None
            raise LibraryError(
                f"{self._path} is damaged, or not an unfinished build ({error}). Delete it."
            ) from None


def _address(path: Path | None) -> str:
    """On a file system without locks, SQLite would take their absence for another build."""
    if path is None:
        return ":memory:"
    return path.as_uri() + "?nolock=1" * (not _has_locks(path.parent))


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            fcntl.lockf(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return True


def out_of_room(path: Path | None, cause: Exception) -> OSError:
    return OSError(
        f"{path} could not be written, perhaps because the disk is full ({cause}). Finished "
        "chunks are kept: make room, and run the same build again to resume."
    )
