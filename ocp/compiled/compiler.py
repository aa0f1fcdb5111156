"""Compiling C to a shared library, through a cache keyed by source, compiler and CPU."""

import atexit
import ctypes
import functools
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from .files import atomic_write, cache_directory

# No -ffast-math: NaN has to reach the outputs. No fused multiply-add: it leaves r * r - u * u a
# little below zero at u = r, and the root of that is NaN.
_FLAGS = ("-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=off")


class CompileError(RuntimeError):
    """There is no C compiler, or it rejected the source."""


class _Toolchain(NamedTuple):
    command: tuple[str, ...]
    macros: str
    """Its predefined macros, which spell out its version and the CPU's features."""


def package_source(package: str, name: str) -> str:
    """The text of a C file that ships in `package`."""
    return resources.files(package).joinpath("c", name).read_text(encoding="utf-8")


def has_compiler() -> bool:
    """Whether C can be compiled here. The first no comes with a warning."""
    return _toolchain(os.environ.get("CC")) is not None


def load_c(source: str, flags: Sequence[str] = ("-O2",)) -> ctypes.CDLL:
    """Compile `source` for this CPU, or find it in the cache, and load it."""
    toolchain = _toolchain(os.environ.get("CC"))
    if toolchain is None:
        raise CompileError("No C compiler was found. Install gcc or clang, or set CC.")
    key = _digest(repr((source, toolchain, _FLAGS, tuple(flags))).encode())
    directory = _writable(cache_directory() / "compiled")
    # The name ends in the file's own hash: loading a truncated library would crash the process.
    for path in directory.glob(f"{key}-*.so"):
        if path.stem == f"{key}-{_digest(path.read_bytes())}":
            break
    else:
        binary = _compile(toolchain, source, flags)
        path = directory / f"{key}-{_digest(binary)}.so"
        with atomic_write(path) as temporary:
            temporary.write_bytes(binary)
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise CompileError(f"Compiled code cannot be loaded: {error}") from error


def _compile(toolchain: _Toolchain, source: str, flags: Sequence[str]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "code.c").write_text(source, encoding="utf-8")
        command = [*toolchain.command, *_FLAGS, "code.c", "-o", "code.so", *flags, "-lm"]
        result = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace"
        )
        if result.returncode:
            raise CompileError(f"{toolchain.command[0]} failed: {result.stderr[-2000:]}")
        return Path(folder, "code.so").read_bytes()


@functools.cache
def _toolchain(chosen: str | None) -> _Toolchain | None:
    for compiler in [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]:
        for tuning in (["-march=native"], ["-mcpu=native"], []):
            command = (*compiler, *tuning)
            try:
                result = subprocess.run(
                    [*command, "-dM", "-E", "-x", "c", "-"],
                    input="#include <math.h>\n",
                    capture_output=True,
                    text=True,
                    errors="replace",
                )
            except OSError:
                break
            if result.returncode == 0 and result.stdout:
                return _Toolchain(command, "\n".join(sorted(result.stdout.splitlines())))
    warnings.warn(
        "No C compiler was found, so paretompc runs slower. Install gcc or clang, or set CC.",
        RuntimeWarning,
        stacklevel=2,
    )
    return None


def _writable(directory: Path) -> Path:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _scratch_directory()
    return directory if os.access(directory, os.W_OK) else _scratch_directory()


@functools.cache
def _scratch_directory() -> Path:
    """Stands in for a cache that cannot be written, until the process ends."""
    folder = tempfile.mkdtemp(prefix="paretompc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
