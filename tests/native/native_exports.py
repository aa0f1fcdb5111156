"""Exporting the test problems, and driving the compiled C as one drives a Python controller."""

import atexit
import functools
import shutil
import subprocess
import tempfile
import time as clock
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from native import native_problems as problems

from explicit import (
    Evolution,
    ExplicitMPC,
    Grid,
    HybridMPC,
    Mirror,
    Rotation,
    Symmetry,
    Translation,
    build_library,
    export_c,
)
from ocp.model.conditions import read_conditions
from ocp.model.snapshot import model_of
from robust import RobustMPC

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
SANITIZED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
OK, INFEASIBLE, CUT_OFF, STALLED, MODEL_FAILED, BAD_INPUT, INACCURATE = range(7)
RESET, LOOK_UP, INTERRUPT = 1, 2, 4


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


@functools.cache
def has_sanitizers(compiler):
    """Clang's runtime for them is a package of its own."""
    with tempfile.TemporaryDirectory() as folder:
        command = [compiler, *SANITIZED, "-x", "c", "-", "-o", Path(folder, "empty")]
        return not subprocess.run(
            command, input=b"int main(void) { return 0; }", capture_output=True
        ).returncode


def run(*command, folder=None):
    result = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def scratch():
    folder = tempfile.mkdtemp(prefix="paretompc-test-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _folded(now, values):
    sign = ca.if_else(now["level"] < now["goal"], -1, 1)
    return {name: sign * (values[name] - now["goal"]) for name in ("level", "goal")}


def _unfolded(now, inputs):
    return {"flow": ca.if_else(now["level"] < now["goal"], -1, 1) * inputs["flow"]}


@functools.cache
def library(name):
    line = np.linspace(-1, 1, 4)
    grid, symmetry = {
        "cart": (Grid(x=line, v=line, m=[1.0]), None),
        "rover": (Grid(X=[0, 0.3, 0.8], θ=line), [Translation("x"), Mirror("X", "θ", "ω")]),
        "puck": (
            Grid({"p[0]": [0, 0.5, 1.2], "v[0]": line, "v[1]": line}),
            Rotation("p", "v", "f"),
        ),
        "witting": (Grid(alpha=[0.2, 0.8, 1.4]), None),
        "tank": (Grid(level=[0, 0.4, 1, 2], depth=[-1, -0.5, 1, 2]), Symmetry(_folded, _unfolded)),
    }[name]
    options = {"symmetry": symmetry, "size": 6, "search": Evolution(evaluations=300)}
    return build_library(*getattr(problems, name)(), grid, workers=1, progress=False, **options)


def controller(name, **changes):
    """The Python controller of a problem, with the solver and the tables of its export."""
    problem, uncertainty = getattr(problems, name)()
    settings = {
        "cart": {"solver": "native", "tables": "int16"},
        "rover": {"solver": "native", "blend": "inverse_distance"},
        "crane": {"solver": "native", "guess": {"force": [0.1, -0.2]}},
        "puck": {"tables": "int16", "blend": "inverse_distance"},
        "tank": {},
        "witting": {"solver": "native", "tables": "float32"},
    }.get(name, {"solver": "native"}) | changes
    if name in ("cart", "rover", "witting"):
        return HybridMPC(problem, library(name), **settings)
    if name in ("puck", "tank"):
        return ExplicitMPC(problem, library(name), **settings)
    return RobustMPC(problem, uncertainty, **settings)


@functools.cache
def exported(name):
    tables = "int16" if name in ("cart", "puck") else "float32"
    return export_c(controller(name), scratch(), name="it", tables=tables)


@functools.cache
def compiled(folder, compiler="cc", *flags, driver="native_replay.c"):
    """The program that drives the export in `folder`: by default it replays requests."""
    require(compiler)
    if SANITIZED[0] in flags and not has_sanitizers(compiler):
        pytest.skip(f"{compiler} has no sanitizers")
    program = scratch() / "replay"
    units = "it", "it_tables", "it_network"
    sources = [path for path in Path(folder).glob("it*.c") if path.stem in units]
    driver = Path(__file__).with_name(driver)
    run(compiler, *STRICT, *flags, "-I", folder, driver, *sources, "-o", program, "-lm")
    return program


class InC:
    """An exported controller in a process of its own. It fails the test if that reports a fault."""

    def __init__(self, problem, program):
        self.problem, self._model, self._pending = problem, model_of(problem), 0
        model = self._model
        controls, objectives = model.controls.size, len(model.objectives)
        inputs = [
            ("state", "f8", (max(model.states.size, 1),)),
            ("parameters", "f8", (model.steps + 1, max(model.parameters.size, 1))),
            ("preference", "f8", (objectives,)),
            ("time", "f8"),
            ("previous", "f8", (controls,)),
            ("has_time", "i4"),
            ("has_previous", "i4", (controls,)),
            ("max_iterations", "i4"),
            ("pointers", "uintp", (2,)),
        ]
        outputs = [
            ("u", "f8", (controls,)),
            ("plan", "f8", model.plan_shape),
            ("duration", "f8"),
            ("worst_case", "f8", (objectives,)),
            ("violation", "f8"),
            ("clamped", "i4"),
            ("iterations", "i4"),
        ]
        self._output = np.dtype(outputs, align=True)
        self._process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.defaults = self._read(np.dtype(inputs, align=True))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._process.communicate()
        assert self._process.returncode == 0

    def reset(self):
        self._pending = RESET

    def step(self, now, preference=None, *, time=None, request=0, **fields):
        """Like a controller's. `fields` overwrite those of the C input."""
        began, given = clock.perf_counter(), self.defaults.copy()
        conditions = read_conditions(self._model, now, time or 0.0)
        given["state"][: conditions.state.size] = conditions.state
        given["parameters"][:, : self._model.parameters.size] = conditions.parameters
        given["previous"], given["has_previous"] = (
            conditions.previous,
            ~np.isnan(conditions.previous),
        )
        given["time"], given["has_time"] = conditions.time, time is not None
        for field, value in (fields | {"preference": preference}).items():
            if value is not None:
                given[field.removeprefix("raw_")] = value
        self._process.stdin.write(np.int32(request | self._pending).tobytes() + given.tobytes())
        self._process.stdin.flush()
        self._pending, status = 0, int(self._read(np.dtype("i4")))
        output = self._read(self._output)
        return SimpleNamespace(
            status=status,
            success=status == OK,
            seconds=clock.perf_counter() - began,
            **{field: output[field] for field in self._output.names},
        )

    def _read(self, dtype):
        data = self._process.stdout.read(dtype.itemsize)
        assert len(data) == dtype.itemsize, "the controller's process died"
        return np.frombuffer(data, dtype).reshape(()).copy()


def assert_agreement(name, python, program, count):
    """Step both through `count` seeded states, with resets, skipped steps and given times."""
    rng, time, steps = np.random.default_rng(0), 0.0, []
    model = model_of(python.problem)
    with InC(python.problem, program) as c:
        for index in range(count):
            if index % 5 == 0:
                python.reset(), c.reset()
            now, preference = problems.conditions(name, rng), rng.random(len(model.objectives))
            if index % 7 == 0 and len(preference) > 1:
                preference[rng.integers(len(preference))] = 0
            steps_on = rng.choice([0, 1, 2, 3, 99, -1, 0.1, 0.4, 0.7, 1.3, 2.6, -0.2])
            time += steps_on * model.duration / model.steps
            when = {"time": time} if index % 3 else {}
            want, got = python.step(now, preference, **when), c.step(now, preference, **when)
            where = f"state {index}: {now}, {want.status}"
            np.testing.assert_allclose(got.plan, want.plan, rtol=0, atol=1e-6, err_msg=where)
            np.testing.assert_array_equal(got.u, got.plan[0])
            assert (got.success, got.clamped) == (want.success, want.clamped), where
            theirs = [want.duration, want.violation, *want.worst_case.values()]
            ours = [got.duration, got.violation, *got.worst_case]
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5, err_msg=where)
            steps.append(want)
    return steps
