"""Where cached files go, and how any file is written."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs


def cache_directory() -> Path:
    """The folder for compiled code and built-in libraries: `PARETOMPC_CACHE`, or the user's."""
    chosen = os.environ.get("PARETOMPC_CACHE")
    return (
        Path(chosen).expanduser().absolute()
        if chosen
        else platformdirs.user_cache_path("paretompc")
    )


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], *, suffix: str | None = None) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only once the block has finished.

    Its name is unique, unless it is to be that of `path` with `suffix` added.
    """
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f"{target.name}.{suffix}" if suffix else f".{uuid.uuid4().hex}")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
