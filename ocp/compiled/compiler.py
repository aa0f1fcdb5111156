"""Compiling C to a shared library, through a cache keyed by source, compiler and CPU."""

import contextlib
import ctypes
import functools
import hashlib
import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from .files import atomic_write, cache_directory

# These follow the flags in CC, and so overrule them: another dialect, hidden symbols or a
# sanitizer would crash the process, and warnings about generated code are of no use.
# No -ffast-math: NaN has to reach the outputs. No fused multiply-add: it leaves r * r - u * u a
# little below zero at u = r, and the root of that is NaN.
_FLAGS = (
    *("-shared", "-fPIC", "-std=gnu11", "-fvisibility=default", "-fno-sanitize=all", "-w"),
    *("-fno-fast-math", "-fno-math-errno", "-ffp-contract=off"),
)
# What the cache could not take, kept until the process ends.
_UNCACHED: dict[str, ctypes.CDLL] = {}


class CompileError(OSError, RuntimeError):
    """There is no C compiler, or it rejected the source."""


class _Toolchain(NamedTuple):
    command: tuple[str, ...]
    tuning: tuple[str, ...]
    macros: str
    """Its predefined macros, which spell out its version and the CPU's features."""


def package_source(package: str, name: str) -> str:
    """The text of a C file that ships in `package`."""
    return resources.files(package).joinpath("c", name).read_text(encoding="utf-8")


def has_compiler() -> bool:
    """Whether C can be compiled here. The first no comes with a warning."""
    try:
        require_compiler()
    except CompileError as error:
        _warn_once(f"{error} Without one, paretompc runs slower.")
        return False
    return True


def require_compiler() -> list[str]:
    """The command that runs the C compiler, to which arguments may be added.

    Raises
    ------
    OSError
        If there is none, or `CC` does not work.
    """
    return list(_toolchain().command)


def load_c(source: str, flags: Sequence[str] = ("-O2",)) -> ctypes.CDLL:
    """Compile `source` for this CPU, or find it in the cache, and load it."""
    toolchain = _toolchain()
    key = _digest(repr((source, toolchain, _FLAGS, tuple(flags))).encode())
    cache = cache_directory() / "compiled"
    if library := _cached(cache, key) or _UNCACHED.get(key):
        return library
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            binary = _compile(toolchain, source, flags, Path(folder))
            name = f"{key}-{_digest(binary)}.so"
            # The cache may be read-only or full, or on a file system that runs no code.
            with contextlib.suppress(OSError):
                return _store_and_load(binary, cache / name)
            _UNCACHED[key] = _store_and_load(binary, Path(folder, name))
    except CompileError:
        raise
    except OSError as error:
        raise CompileError(f"Compiled code cannot be written or loaded: {error}") from error
    return _UNCACHED[key]


def _cached(cache: Path, key: str) -> ctypes.CDLL | None:
    with contextlib.suppress(OSError):
        # The name ends in the file's own hash: loading a truncated library would crash.
        for path in cache.glob(f"{key}-*.so"):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":
                return ctypes.CDLL(str(path))
    return None


def _store_and_load(binary: bytes, path: Path) -> ctypes.CDLL:
    with atomic_write(path) as temporary:
        temporary.write_bytes(binary)
    try:
        return ctypes.CDLL(str(path))
    except OSError:
        path.unlink(missing_ok=True)
        raise


def _compile(toolchain: _Toolchain, source: str, flags: Sequence[str], folder: Path) -> bytes:
    code, library = folder / "code.c", folder / "code.so"
    code.write_text(source, encoding="utf-8")
    files = ["-x", "c", str(code), "-o", str(library)]
    result = _run([*toolchain.command, *toolchain.tuning, *_FLAGS, *files, *flags, "-lm"])
    if result.returncode:
        raise CompileError(f"The C compiler failed: {result.stderr[-2000:]}")
    return library.read_bytes()


def _toolchain() -> _Toolchain:
    found = _search(os.environ.get("CC", "").strip())
    if isinstance(found, str):
        raise CompileError(f"No C compiler was found{found}. Install gcc or clang, or set CC.")
    return found


@functools.cache
def _search(chosen: str) -> _Toolchain | str:
    """The first compiler that answers, or else what is wrong with the `chosen` one."""
    complaint = ""
    for command in [_through_shell(chosen)] if chosen else [("cc",), ("gcc",), ("clang",)]:
        for tuning in (("-march=native",), ("-mcpu=native",), ()):
            try:
                result = _run([*command, *tuning, "-dM", "-E", "-xc", "-"], "#include <math.h>\n")
            except OSError as error:
                complaint = str(error)
                break
            if result.returncode == 0 and "#define" in result.stdout:
                return _Toolchain(command, tuning, "\n".join(sorted(result.stdout.splitlines())))
            complaint = result.stderr.strip().partition("\n")[0]
    return f" at CC={chosen!r} ({complaint or 'it gave no answer'})" if chosen else ""


def _through_shell(chosen: str) -> tuple[str, ...]:
    """`CC` is a piece of a shell command, as it is for make, unless all of it names a program."""
    if program := shutil.which(chosen):
        return (str(Path(program).absolute()),)
    return ("/bin/sh", "-c", f'{chosen} "$@"', "sh")


def _run(command: Sequence[str], given: str = "") -> subprocess.CompletedProcess[str]:
    # In the user's own folder, since CC may hold relative paths.
    return subprocess.run(command, input=given, capture_output=True, text=True, errors="replace")


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
