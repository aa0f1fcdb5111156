"""Any CC that a shell can run is used, any other is done without, and so is a failing cache."""

import errno
import os
import shutil
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from ocp import CompiledFunction, require_compiler
from ocp.compiled import compiler

SOURCE = "int answer(void) { return %d; }"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PARETOMPC_CACHE", str(tmp_path))
    wrapper = tmp_path / "my tools" / "cc"
    wrapper.parent.mkdir()
    wrapper.write_text(f'#!/bin/sh\necho "$MARK" >> calls\nexec {shutil.which("cc")} "$@"\n')
    wrapper.chmod(0o755)


def assert_doubles(backend):
    x = ca.SX.sym("x")
    function = CompiledFunction(ca.Function("f", [x], [2 * x]))
    np.testing.assert_array_equal(function([[1.0], [np.nan]])[0], [[2], [np.nan]])
    assert function.backend == backend


@pytest.mark.parametrize(
    "chosen",
    [
        "cc -std=c99",
        "cc -ansi -pedantic-errors -Wall -Werror -fvisibility=hidden -fsanitize=address",
        "my tools/cc",
    ],
)
def test_flags_and_paths_in_cc_do_no_harm(chosen, monkeypatch):
    monkeypatch.setenv("CC", chosen)
    assert_doubles("simd")


def test_cc_is_read_as_a_shell_reads_it(monkeypatch):
    monkeypatch.setenv("TOOLS", "my tools")
    monkeypatch.setenv("CC", """MARK='a b' env "$TOOLS"/cc -DSUM='1 + 2' """)
    assert compiler.load_c("int answer(void) { return SUM; }").answer() == 3
    assert set(Path("calls").read_text().splitlines()) == {"a b"}


def test_fast_math_in_cc_does_not_hide_nan(monkeypatch):
    monkeypatch.setenv("CC", "cc -ffast-math")
    source = "volatile double zero; int answer(void) { double x = zero / zero; return x != x; }"
    assert compiler.load_c(source).answer() == 1


@pytest.mark.parametrize("chosen", ["cc 'unclosed", "true", "cc --no-such-flag"])
def test_a_cc_that_does_not_run_is_named_and_done_without(chosen, monkeypatch):
    monkeypatch.setenv("CC", chosen)
    with pytest.warns(RuntimeWarning, match="No C compiler"):
        assert_doubles("interpreter")
    with pytest.raises(OSError, match=chosen):
        require_compiler()


@pytest.mark.parametrize("chosen", ["cc -fsyntax-only", "cc -c"])
def test_a_cc_that_gives_no_library_is_done_without(chosen, monkeypatch):
    monkeypatch.setenv("CC", chosen)
    with pytest.warns(RuntimeWarning, match="uncompiled"):
        assert_doubles("interpreter")
    assert not list(Path().glob("compiled/*"))


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_cache_is_read_but_not_needed(code, monkeypatch):
    compiler.load_c(SOURCE % 1)
    write = Path.write_bytes

    def refuse(path, data):
        if path.parent.name == "compiled":
            raise OSError(code, os.strerror(code))
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert compiler.load_c(SOURCE % code).answer() == code
    monkeypatch.setattr(compiler, "_compile", None)
    assert [compiler.load_c(SOURCE % n).answer() for n in (1, code)] == [1, code]
    assert len(list(Path("compiled").iterdir())) == 1
