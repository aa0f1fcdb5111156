import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from support import run_python

from ocp import CompiledFunction, atomic_write
from ocp.compiled import compiler, vectorize
from ocp.solver.lane_derivatives import LaneDerivatives

AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 7.0, 1e-300, 1e12, np.inf, -np.inf, np.nan]
SOURCE = "int answer(void) { return %d; }"


def interpreted(function, *columns):
    return function.map(len(columns[0]))(*(np.transpose(c) for c in columns)).full().T


@pytest.mark.parametrize("backend", ["simd", "c", "interpreter"])
def test_every_operation_agrees_with_casadi_on_awkward_values(backend):
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    results = [
        ca.SX.binary(code, a, b) if "{1}" in template else ca.SX.unary(code, a)
        for code, template in vectorize._TEMPLATES.items()
    ]
    function = ca.Function("all", [a, b], [ca.vertcat(*results, a, 2.5, np.inf)])
    first, second = (grid.reshape(-1, 1)[:-1] for grid in np.meshgrid(AWKWARD, AWKWARD))
    compiled = CompiledFunction(function, backend=backend)
    assert compiled.backend == backend
    expected = interpreted(function, first, second)
    np.testing.assert_allclose(compiled(first, second)[0], expected, rtol=1e-14, atol=0)


def test_long_kernels_and_shared_rows():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p")
    y = x
    for _ in range(120):
        y = ca.sin(y[[1, 2, 0]]) * p + 0.5 * y + x[0]
    function = ca.Function("long", [x, p], [y])
    rng = np.random.default_rng(0)
    xs, ps = rng.normal(size=(21, 3)), rng.uniform(0, 0.4, (3, 1))
    expected = interpreted(function, xs, np.repeat(ps, 7, axis=0))
    np.testing.assert_allclose(CompiledFunction(function)(xs, ps)[0], expected, rtol=1e-12)
    with pytest.raises(ValueError, match="must divide"):
        CompiledFunction(function)(xs, ps[:2])


def test_falls_back_where_an_operation_has_no_faster_form():
    x = ca.SX.sym("x")
    table = ca.interpolant("table", "linear", [[0, 1, 2]], [0, 10, 0])
    looked_up = CompiledFunction(ca.Function("f", [x], [table(x)]))
    assert looked_up.backend == "c"
    assert looked_up([[0.5], [1.25]])[0].ravel() == pytest.approx([5, 7.5])
    start = ca.MX.sym("start")
    decay = ca.integrator("decay", "cvodes", {"x": x, "ode": -x}, 0, 1, {"reltol": 1e-10})
    integrated = CompiledFunction(ca.Function("g", [start], [decay(x0=start)["xf"]]))
    assert integrated.backend == "interpreter"
    assert integrated([[1], [2]])[0].ravel() == pytest.approx([1 / np.e, 2 / np.e], rel=1e-5)


def test_lane_derivatives_equal_casadis():
    x, p, weights = ca.SX.sym("x", 11), ca.SX.sym("p", 2), ca.SX.sym("weights", 3)
    cost = ca.sin(x[0] * x[10]) * p[0]
    rows = ca.vertcat(ca.sumsqr(x) ** 2, x[3] * p[1], ca.exp(x[2] - x[9]))
    lanes = LaneDerivatives({"x": x, "p": p, "f": cost, "g": rows})
    hessian = ca.triu(ca.hessian(0.7 * cost + ca.dot(weights, rows), x)[0])
    exact = ca.Function("exact", [x, p, weights], [ca.jacobian(rows, x), hessian])
    at = [np.random.default_rng(0).normal(size=n) for n in (11, 2, 3)]
    assert lanes.functions["jac_g"](*at[:2])[1].full() == pytest.approx(exact(*at)[0].full())
    assert lanes.functions["hess_lag"](*at[:2], 0.7, at[2]).full() == pytest.approx(
        exact(*at)[1].full()
    )


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PARETOMPC_CACHE", str(tmp_path))
    return tmp_path / "compiled"


def test_cache_is_keyed_by_source_and_toolchain(cache, monkeypatch):
    assert [compiler.load_c(SOURCE % n).answer() for n in (1, 2, 1)] == [1, 2, 1]
    assert len(list(cache.iterdir())) == 2
    monkeypatch.setenv("CC", "cc -DANOTHER_CPU")
    compiler.load_c(SOURCE % 1)
    assert len(list(cache.iterdir())) == 3
    monkeypatch.setattr(compiler, "_compile", None)
    assert compiler.load_c(SOURCE % 1).answer() == 1


def test_processes_fill_and_mend_the_cache_together(cache):
    script = f"from ocp.compiled.compiler import load_c; print(load_c({SOURCE % 7!r}).answer())"
    for _ in range(2):
        racers = [
            subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE)
            for _ in range(3)
        ]
        assert [racer.communicate()[0].strip() for racer in racers] == [b"7"] * 3
        (library,) = cache.iterdir()
        assert library.stat().st_size > 1000
        library.write_bytes(library.read_bytes()[:1000])


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_text("in the way")
    assert compiler.load_c(SOURCE % 3).answer() == 3


def test_everything_works_without_a_compiler_after_one_warning():
    script = """
import classics
from explicit import Evolution, Grid, HybridMPC, build_library
cart = classics.cart(steps=4)
library = build_library(cart, None, Grid(x=[0, 1], v=[0]), search=Evolution(200), progress=False)
print(HybridMPC(cart, library).step({"x": 0.5, "v": 0}).success)
"""
    environment = os.environ | {"CC": "no-such-compiler", "PYTHONPATH": os.pathsep.join(sys.path)}
    result = run_python("-W", "always", "-c", script, env=environment)
    assert result.stdout == "True\n", result.stderr
    assert result.stderr.count("No C compiler was found") == 1


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "file"
    target.write_text("old")
    with pytest.raises(KeyError), atomic_write(target) as temporary:
        temporary.write_text("half")
        raise KeyError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
