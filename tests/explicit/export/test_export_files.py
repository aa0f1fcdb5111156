"""What an export writes, how it builds, and what it refuses."""

import dataclasses
import json
import re
import shutil
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from native import native_exports as exports
from native import native_problems as problems
from native.native_exports import controller, exported, require, run

from explicit import export_c
from explicit.export import exporter, names
from explicit.library.blending import Stored
from ocp import Problem
from robust import Box, RobustMPC

OUTSIDE_SYMBOLS = (
    r"mem\w+|sqrt|log|exp|sin|cos|sincos|copysign|nearbyint|fmod|_GLOBAL_\w+|\w+_node_\w+"
)


def copy_of(name, tmp_path):
    return Path(shutil.copytree(exported(name).folder, tmp_path / name))


def test_the_makefile_builds_an_example_and_a_self_test(tmp_path):
    require("make")
    folder = copy_of("rover", tmp_path)
    assert "passed: 24 vectors" in run("make", "all", "test", "CFLAGS=-Werror", folder=folder)
    printed = run(folder / "it_example")
    for objective in problems.rover()[0].objectives:
        assert f"worst case of {objective} = " in printed


def test_cmake_builds_it_and_the_self_test_notices_a_wrong_controller(tmp_path):
    require("cmake", "ctest", "make")
    folder = copy_of("tank", tmp_path)
    run("cmake", "-B", "build", "-DCMAKE_BUILD_TYPE=Debug", folder=folder)
    run("cmake", "--build", "build", folder=folder)
    assert "100% tests passed" in run("ctest", folder=folder / "build")
    source = folder / "it.c"
    source.write_text(source.read_text().replace("MULTILINEAR 1", "MULTILINEAR 0"))
    with pytest.raises(AssertionError, match="self-test of it FAILED"):
        run("make", "test", "CFLAGS=", folder=folder)


def test_two_controllers_link_into_one_cpp_program_and_own_no_mutable_data(tmp_path):
    require("c++", "nm")
    other = export_c(controller("tank"), tmp_path / "other", name="Tank_2")
    rover = copy_of("rover", tmp_path)
    for folder, name in ((rover, "it"), (other.folder, "Tank_2")):
        units = [f"{folder}/{name}.c", f"{folder}/{name}_tables.c"]
        run("cc", "-std=c99", "-fno-stack-protector", "-c", *units, folder=tmp_path)
        listed = run("nm", "-A", f"{name}.o", f"{name}_tables.o", folder=tmp_path)
        for kind, symbol in (line.split()[-2:] for line in listed.splitlines()):
            if kind == "U":
                assert re.fullmatch(OUTSIDE_SYMBOLS, symbol)
            else:
                assert kind in "TtRr", symbol
                assert symbol.startswith(f"{name}_"), symbol
    (tmp_path / "both.cpp").write_text("""
        #include "rover/it.h"
        #include "other/Tank_2.h"
        static it_workspace first;
        static Tank_2_workspace second;
        int main() {
            it_input a; it_output x; Tank_2_input b; Tank_2_output y;
            it_init(&first); it_default_input(&a); Tank_2_init(&second); Tank_2_default_input(&b);
            a.state[IT_STATE_X] = 0; a.state[IT_STATE_X_2] = 0.5; a.state[IT_STATE_THETA] = 0;
            b.state[TANK_2_STATE_LEVEL] = -1;
            return it_step(&first, &a, &x) != IT_OK || Tank_2_step(&second, &b, &y) != TANK_2_OK ||
                   x.u[IT_CONTROL_OMEGA] >= 0 || y.u[TANK_2_CONTROL_FLOW] <= 0;
        }
    """)
    run("c++", *exports.STRICT[1:], "both.cpp", *tmp_path.glob("*.o"), folder=tmp_path)
    run(tmp_path / "a.out")


def test_no_name_can_make_a_public_symbol_equal_a_private_one():
    folder = Path(exported("rover").folder)
    header, source = (
        re.sub(r"/\*.*?\*/", "", (folder / file).read_text(), flags=re.DOTALL)
        for file in ("it.h", "it.c")
    )
    endings = set(re.findall(r"\b(?:it|IT)(_\w+)", header))
    private = {word for word in re.findall(r"\w+", source) if not word.lower().startswith("it_")}
    assert "_step" in endings
    assert not {word for word in private if word.endswith(tuple(endings))}


def test_the_report_is_plain_data_and_states_the_sizes():
    report = exported("cart")
    assert json.loads(json.dumps(dataclasses.asdict(report)))["controller"] == "hybrid"
    assert sorted(path.name for path in Path(report.folder).iterdir()) == sorted(report.files)
    header = Path(report.folder, "it.h").read_text()
    assert f"#define IT_WORKSPACE_BYTES {report.workspace_bytes}\n" in header
    assert report.ram_bytes > report.workspace_bytes + report.stack_bytes > report.workspace_bytes
    nodes = exports.library("cart").store.records(np.arange(16))
    stored = nodes.counts.sum() * (20 + 2) * 2 + 16 * 3 * 8 + 17 * 4
    assert stored <= report.table_bytes < stored + 512
    assert report.flash_bytes == report.table_bytes + report.code_bytes
    assert "int16" in str(report)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(arrays(float, (2, 5, 3), elements=st.floats(-1e6, 1e6)))
def test_16_bit_tables_are_off_by_half_a_step_at_most(values):
    error = np.abs(Stored.of(values, "int16").values - values).max(axis=1)
    span, size = np.ptp(values, axis=1), np.abs(values).max(axis=1)
    assert (error <= span / 65534 / 2 * 1.001 + 1e-11 * size + 1e-40).all()


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.text(st.characters(codec="utf-8"), max_size=30))
def test_any_text_stays_one_string_and_one_identifier(text):
    literal = names.string(text)
    assert not re.search(r'[*/?"\n]', literal[1:-1])
    assert literal[1:-1].encode().decode("unicode_escape").encode("latin-1") == text.encode()
    assert re.fullmatch(r"[A-Z0-9](_?[A-Z0-9])*", names._identifier(text))


def test_a_users_files_survive(tmp_path, monkeypatch):
    mpc, folder = controller("tank"), tmp_path / "out"
    folder.mkdir()
    for name in ("notes.txt", "Makefile"):
        (folder / name).write_text("mine")
    for taken in (folder, folder / "notes.txt"):
        with pytest.raises(FileExistsError, match=re.escape(str(taken))):
            export_c(mpc, taken, name="tank")

    def fail(*arguments):
        raise OSError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(exporter.footprint, "measure", fail)
        for target in (folder, tmp_path / "new"):
            with pytest.raises(OSError, match="disk full"):
                export_c(mpc, target, name="tank", overwrite=True)
    assert [path.read_text() for path in folder.iterdir()] == ["mine", "mine"]
    assert list(tmp_path.iterdir()) == [folder]

    report = export_c(mpc, folder, name="tank", overwrite=True)
    assert {path.name for path in folder.iterdir()} == {*report.files, "notes.txt"}
    assert (folder / "notes.txt").read_text() == "mine" != (folder / "Makefile").read_text()


def test_exporting_leaves_the_controller_as_it_was(tmp_path):
    used, untouched = controller("tank"), controller("tank")
    for mpc in (used, untouched):
        mpc.step({"level": 2.0}, (1, 0))
    export_c(used, tmp_path, name="tank", tables="int16")
    after = [mpc.step({"level": -2.0}, (1, 0)).plan for mpc in (used, untouched)]
    np.testing.assert_array_equal(*after)


@pytest.mark.parametrize(
    "name", ["", "2x", "a-b", "a b", "../x", "_a", "a__b", "é", "a\n", "int", "Math", "a" * 40]
)
def test_a_bad_name_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="name"):
        export_c(controller("tank"), tmp_path, name=name)


def small(slope=lambda problem, u: u, **options):
    problem = Problem(steps=2, **options)
    x, u = problem.state("x"), problem.control("u", bounds=(-0.5, 0.5))
    problem.dynamics(x=slope(problem, u))
    problem.minimize("cost", running=x**2 + u**2)
    return problem


def through_call(problem, u):
    x = ca.MX.sym("x")
    return ca.Function("drag_map", [x], [x**3], {"never_inline": True})(u)


def through_table(problem, u):
    return ca.interpolant("drag_map", "linear", [np.arange(2001.0)], np.arange(2001.0))(u)


@pytest.mark.parametrize(
    ("problem", "settings", "named"),
    [
        (small(through_call), {}, "'drag_map', which the derivative of 'x' uses"),
        (small(through_table), {}, "'drag_map' of over 2,000 entries"),
        (small(lambda problem, u: ca.erfinv(u)), {}, "erfinv"),
        (small(), {"method": "collocation"}, "collocation"),
        (small(), {"time_limit": 0.1}, "time_limit"),
        (small(), {"guess": {"u": np.sin}}, "guess of 'u'"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(problem, settings, named, tmp_path):
    with pytest.raises(ValueError, match=re.escape(named)):
        export_c(RobustMPC(problem, **settings), tmp_path / "out", name="it")
    assert not any(tmp_path.iterdir())


def test_an_uncertainty_that_has_become_a_function_is_refused(tmp_path):
    mpc = RobustMPC(small(), Box(x=(-0.1, 0.1)))
    mpc.uncertainty = lambda: Box(x=(-0.3, 0.3))
    with pytest.raises(ValueError, match="uncertainty as a function"):
        export_c(mpc, tmp_path, name="it")


def test_other_mistakes_get_one_message(tmp_path, monkeypatch):
    mpc = controller("tank")
    with pytest.raises(TypeError, match="must be an ExplicitMPC"):
        export_c(mpc.problem, tmp_path, name="it")
    with pytest.raises(ValueError, match="float32, int16"):
        export_c(mpc, tmp_path, name="it", tables="float16")
    with pytest.raises(ValueError, match="float64, float32"):
        export_c(mpc, tmp_path, name="it", precision="float16")
    with monkeypatch.context() as patch:
        patch.setenv("CC", str(tmp_path / "absent"))
        with pytest.raises(OSError, match="C compiler"):
            export_c(mpc, tmp_path, name="it")
    mpc = RobustMPC(problems.cart()[0], find_worst=True)
    with pytest.raises(ValueError, match="find_worst"):
        export_c(mpc, tmp_path, name="it")
    edited = RobustMPC(problem := small())
    problem.parameter("late", default=0)
    with pytest.raises(ValueError, match="edited"):
        export_c(edited, tmp_path, name="it")


@pytest.mark.slow
def test_a_controller_on_ipopt_exports_as_the_native_one(tmp_path):
    mpc = controller("ferry", solver="ipopt", method="multiple_shooting", options={"mu_init": 0.1})
    report = export_c(mpc, tmp_path, name="it")
    for file in report.files:
        assert (tmp_path / file).read_bytes() == Path(exported("ferry").folder, file).read_bytes()
