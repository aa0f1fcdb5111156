"""The compiled solver, called through ctypes."""

import ctypes
import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ocp import checks
from ocp.checks import Array
from ocp.compiled import load_c
from ocp.model import Model
from ocp.solver import Start
from ocp.transcription import Method, Situation, Trajectory

from ..minmax import Frame
from .along import evaluate_along
from .source import core_source, most_starts, shipped
from .stages import require_expressible

# Without fused multiply-adds, the arithmetic here is that of an export built as ISO C.
FLAGS = ("-O2", "-ftree-vectorize", "-fno-trapping-math", "-ffp-contract=off")


class Ending(enum.IntEnum):
    """Why a solve stopped, as in c/sqp/attempt.c."""

    SOLVED = 0
    LEAST_VIOLATION = 1
    CUT_OFF = 2
    STALLED = 3
    NOT_FINITE = 4


@dataclass(frozen=True)
class Options:
    """The most iterations of one solve, and the scaled step at which it has converged.

    With `iterations`, a solve from an earlier plan makes only so many: the real-time iteration.
    """

    max_iter: int = 100
    tol: float = 1e-5
    iterations: int | None = None

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Options":
        for name in options:
            checks.choice("option of the native solver", name, (one.name for one in fields(cls)))
        enough = options.get("iterations")
        return cls(
            checks.integer("max_iter", options.get("max_iter", cls.max_iter), 0, 1_000_000),
            checks.positive("tol", options.get("tol", cls.tol)),
            None if enough is None else checks.integer("iterations", enough, 1, 1_000_000),
        )


def binding_source(model: Model, scenarios: int, method: Method, expectation: bool) -> str:
    """The solver with the functions that Python calls."""
    core = core_source(model, scenarios, method, expectation)
    return "\n".join(["#include <time.h>", shipped("prelude.h"), core, shipped("binding.c")])


def pack(situation: Situation, preference: Array, starts: Sequence[Array]) -> Array:
    """The data of one solve, as c/binding.c reads it."""
    now = situation.conditions
    given = [now.state, now.parameters.ravel(), now.previous, np.array([now.time, now.elapsed])]
    scales = situation.scales
    given += [scales.variables, scales.controls, scales.limits, situation.offsets.ravel()]
    return np.concatenate([*given, preference, *starts]).astype(float)


class NativeSolver:
    """The reference-point problem of one model, for a number of scenarios and a way of shooting."""

    def __init__(
        self,
        model: Model,
        scenarios: int,
        method: Method,
        frame: Frame,
        options: Options,
        expectation: bool = False,
    ) -> None:
        require_expressible(model, "The native solver")
        self._model, self._scenarios, self._options = model, scenarios, options
        self._method, self._expectation = method, expectation
        self._frame = np.concatenate([frame.reference, frame.scale], dtype=float)
        self._memory = np.zeros(self._library.native_bytes() // 8 + 1)
        self.reset()

    @property
    def _library(self) -> ctypes.CDLL:
        """Kept with the model, so that the solver itself is plain data, which can be copied."""
        key = self._scenarios, self._method, self._expectation
        return self._model.built_once(
            ("native solver", *key), lambda: _load(binding_source(self._model, *key))
        )

    @property
    def iterations(self) -> int:
        """How many iterations were made since the last call of `solve` began."""
        return self._library.native_iterations(self._memory.ctypes.data)

    def reset(self) -> None:
        """Forget the scales of the last solve."""
        frame, options = self._frame.ctypes.data, self._options
        self._library.native_reset(
            self._memory.ctypes.data, frame, options.max_iter, options.tol, options.iterations or 0
        )

    def solve(
        self,
        situation: Situation,
        preference: Array,
        warm: Sequence[Start],
        guess: Callable[[], Start],
        seconds: float = np.inf,
    ) -> tuple[Array, Ending]:
        """The best result from the `warm` starts, which must be within the actuators' bounds.

        The `guess` is asked for only if there are none, or they fail. The result is for
        `trajectory_of` to read.
        """
        most, library, memory = most_starts(self._model), self._library, self._memory.ctypes.data
        if len(situation.offsets) != self._scenarios or len(warm) > most:
            raise ValueError(
                f"The solver takes {self._scenarios} scenarios and up to {most} starts, got "
                f"{len(situation.offsets)} and {len(warm)}."
            )
        starts = [self._packed(start) for start in warm or [guess()]]
        data, result = pack(situation, preference, starts), np.empty_like(starts[0])
        ending = library.native_refine(
            memory, data.ctypes.data, len(starts), bool(warm), seconds, result.ctypes.data
        )
        if library.native_has_failed(memory):
            cold = self._packed(guess()) if warm else starts[0]
            ending = library.native_recover(memory, cold.ctypes.data, result.ctypes.data)
        return result, Ending(ending)

    def trajectory_of(self, situation: Situation, result: Array) -> Trajectory:
        """A result of `solve`, evaluated anew in Python."""
        if self._method == "single_shooting":
            return situation.roll_out(result)
        size = self._model.decision_size
        return evaluate_along(situation, result[:size], result[size:])

    def _packed(self, start: Start) -> Array:
        """The decision, and for multiple shooting its path: NaN if it is to be rolled out."""
        if self._method == "single_shooting":
            return np.array(start.decision, dtype=float)
        path = start.variables[..., : self._model.states.size]
        return np.append(start.decision, path * (np.nan if start.rolled_out else 1))


def _load(source: str) -> ctypes.CDLL:
    library = load_c(source, FLAGS)
    pointer, integer, real = ctypes.c_void_p, ctypes.c_int, ctypes.c_double
    library.native_bytes.restype = ctypes.c_size_t
    library.native_iterations.restype = ctypes.c_long
    library.native_iterations.argtypes = library.native_has_failed.argtypes = [pointer]
    library.native_reset.argtypes = [pointer, pointer, integer, real, integer]
    library.native_refine.argtypes = [pointer, pointer, integer, integer, real, pointer]
    library.native_recover.argtypes = [pointer, pointer, pointer]
    return library
