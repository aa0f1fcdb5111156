"""Exports in single precision."""

import numpy as np
import pytest
from native import native_exports as exports
from native import native_problems as problems
from native.native_exports import InC, compiled, run

from explicit import export_c
from explicit.export.single_precision import in_single_precision
from ocp import Problem
from robust import RobustMPC


def test_only_the_arithmetic_changes():
    source = 'double x1e5 = sqrt(2.0) * 1e-300 + 1e300 + 3 + DBL_MAX; /* double 1.0 */ "sin(1.5)"'
    assert in_single_precision(source) == (
        'float x1e5 = sqrtf(2.0f) * 0.0f + INFINITY + 3 + FLT_MAX; /* double 1.0 */ "sin(1.5)"'
    )


@pytest.mark.parametrize(
    "name",
    [
        "stock",
        *(
            pytest.param(one, marks=pytest.mark.slow)
            for one in ("rover", "pendulum", "valve", "tank")
        ),
    ],
)
def test_it_computes_in_floats_and_stays_near_double(name, tmp_path):
    python, rng = exports.controller(name), np.random.default_rng(0)
    typical = problems.conditions(name, rng)
    report = export_c(python, tmp_path, name="it", now=typical, precision="float32")
    assert 0 < report.precision_error < 1e-3
    assert f"float32, off by at most {report.precision_error:.2g}" in str(report)
    run("make", "test", "CFLAGS=-Werror -Wdouble-promotion -Wno-float-conversion", folder=tmp_path)
    with InC(python.problem, compiled(tmp_path)) as c:
        for step in range(40):
            # Late on a clock that a float could not tell from the step before.
            now, time = problems.conditions(name, rng), 1e9 + 0.25 * step
            want, got = python.step(now, time=time), c.step(now, time=time)
            assert got.success == want.success
            if want.success:
                np.testing.assert_allclose(got.u, want.u, atol=2e-3)


@pytest.mark.slow
def test_a_problem_that_needs_more_digits_is_refused(tmp_path):
    problem = Problem(horizon=1.0, steps=4)
    x, u = problem.state("x", initial=1e9 + 0.5, scale=1), problem.control("u", bounds=(-1, 1))
    problem.dynamics(x=u)
    problem.minimize("cost", running=(x - 1e9) ** 2 + 0.1 * u**2)
    with pytest.raises(ValueError, match="Single precision is not enough"):
        export_c(RobustMPC(problem), tmp_path / "out", name="it", precision="float32")
    assert not any(tmp_path.iterdir())
