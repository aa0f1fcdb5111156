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
from ocp.transcription import Situation

from ..minmax import Frame
from .source import core_source, most_starts, shipped
from .stages import require_expressible

# Without fused multiply-adds, the arithmetic here is that of an export built as ISO C.
FLAGS = ("-O2", "-ftree-vectorize", "-fno-trapping-math", "-ffp-contract=off")


class Ending(enum.IntEnum):
    """Why a solve stopped, as in c/step.c."""

    SOLVED = 0
    LEAST_VIOLATION = 1
    CUT_OFF = 2
    STALLED = 3
    NOT_FINITE = 4


@dataclass(frozen=True)
class Options:
    """The most iterations of one solve, and the scaled step at which it has converged."""

    max_iter: int = 100
    tol: float = 1e-5

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Options":
        for name in options:
            checks.choice("option of the native solver", name, (one.name for one in fields(cls)))
        return cls(
            checks.integer("max_iter", options.get("max_iter", cls.max_iter), 0, 1_000_000),
            checks.positive("tol", options.get("tol", cls.tol)),
        )


def binding_source(model: Model, scenarios: int) -> str:
    """The solver with the functions that Python calls."""
    core = core_source(model, scenarios, solver=True)
    return "\n".join(["#include <time.h>", shipped("prelude.h"), core, shipped("binding.c")])


def pack(situation: Situation, preference: Array, starts: Sequence[Array]) -> Array:
    """The data of one solve, as c/binding.c reads it."""
    now = situation.conditions
    given = [now.state, now.parameters.ravel(), now.previous, np.array([now.time, now.elapsed])]
    given += [situation.scales.controls, situation.scales.limits, situation.offsets.ravel()]
    return np.concatenate([*given, preference, *starts]).astype(float)


class NativeSolver:
    """The reference-point problem of one model, for a number of scenarios."""

    def __init__(self, model: Model, scenarios: int, frame: Frame, options: Options) -> None:
        require_expressible(model, "The native solver")
        self._model, self._scenarios, self._options = model, scenarios, options
        self._frame = np.concatenate([frame.reference, frame.scale], dtype=float)
        self._memory = np.zeros(self._library.native_bytes() // 8 + 1)
        self.reset()

    @property
    def _library(self) -> ctypes.CDLL:
        """Kept with the model, so that the solver itself is plain data, which can be copied."""
        model, scenarios = self._model, self._scenarios
        return model.built_once(
            ("native solver", scenarios), lambda: _load(binding_source(model, scenarios))
        )

    @property
    def iterations(self) -> int:
        """How many iterations were made since the last call of `solve` began."""
        return self._library.native_iterations(self._memory.ctypes.data)

    def reset(self) -> None:
        """Forget the scales of the last solve."""
        frame, options = self._frame.ctypes.data, self._options
        self._library.native_reset(self._memory.ctypes.data, frame, options.max_iter, options.tol)

    def solve(
        self,
        situation: Situation,
        preference: Array,
        warm: Sequence[Array],
        guess: Callable[[], Array],
        seconds: float = np.inf,
    ) -> tuple[Array, Ending]:
        """The best decision from the `warm` starts, which must be within the actuators' bounds.

        The `guess` is asked for only if there are none, or they fail.
        """
        most, library, memory = most_starts(self._model), self._library, self._memory.ctypes.data
        if len(situation.offsets) != self._scenarios or len(warm) > most:
            raise ValueError(
                f"The solver takes {self._scenarios} scenarios and up to {most} starts, got "
                f"{len(situation.offsets)} and {len(warm)}."
            )
        starts = warm or [guess()]
        data, decision = pack(situation, preference, starts), np.empty(self._model.decision_size)
        ending = library.native_refine(
            memory, data.ctypes.data, len(starts), bool(warm), seconds, decision.ctypes.data
        )
        if library.native_has_failed(memory):
            cold = np.array(guess() if warm else starts[0], dtype=float)
            ending = library.native_recover(memory, cold.ctypes.data, decision.ctypes.data)
        return decision, Ending(ending)


def _load(source: str) -> ctypes.CDLL:
    library = load_c(source, FLAGS)
    pointer, integer, real = ctypes.c_void_p, ctypes.c_int, ctypes.c_double
    library.native_bytes.restype = ctypes.c_size_t
    library.native_iterations.restype = ctypes.c_long
    library.native_iterations.argtypes = library.native_has_failed.argtypes = [pointer]
    library.native_reset.argtypes = [pointer, pointer, integer, real]
    library.native_refine.argtypes = [pointer, pointer, integer, integer, real, pointer]
    library.native_recover.argtypes = [pointer, pointer, pointer]
    return library
