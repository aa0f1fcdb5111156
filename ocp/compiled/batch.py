"""Evaluating a CasADi function for many rows of inputs at once."""

import contextlib
import ctypes
import io
import threading
import warnings
from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from .buffered import Buffered
from .compiler import CompileError, has_compiler, load_c, package_source
from .vectorize import can_vectorize, kernel_source

_BACKENDS = ("simd", "c", "interpreter")
# Past this many operations the compiler would take minutes.
_MOST_COMPILED = 500_000
# On straight-line code -O2 takes longer than -O1 and gains nothing. Without -fno-builtin, GCC
# merges sin and cos into a call that it cannot vectorise.
_SIMD_FLAGS = (
    *("-O1", "-ftree-vectorize", "-fexpensive-optimizations", "-fopenmp-simd"),
    *("-fno-builtin-sin", "-fno-builtin-cos"),
)
_INTERPRETED_ROWS = 32
_REDIRECTING = threading.Lock()
_STATIC_MEMORY = threading.Lock()


class CompiledFunction:
    """A CasADi function, compiled to be called on whole populations, from any thread.

    Parameters
    ----------
    function
        Common subexpressions are merged first. Matrices are flattened by columns.
    backend
        The fastest way to try: "simd" (vectorised across rows), "c" (CasADi's generated C) or
        "interpreter". The next is used where an operation or the platform rules one out.

    Attributes
    ----------
    backend
        The way that is used.
    """

    def __init__(self, function: ca.Function, *, backend: str = "simd") -> None:
        checks.choice("backend", backend, _BACKENDS)
        self._function = function = _normalized(function)
        self._input_sizes = [function.nnz_in(index) for index in range(function.n_in())]
        self._output_sizes = [function.nnz_out(index) for index in range(function.n_out())]
        self.backend, self._batch = self._compile(backend)
        if self._batch is None:
            self._mapped = Buffered(function.map(_INTERPRETED_ROWS))

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Each output with a row for each candidate.

        An argument has a row for each candidate, or fewer rows, each of which then serves an
        equal run of consecutive candidates.
        """
        arrays = [np.ascontiguousarray(np.atleast_2d(a), dtype=float) for a in arguments]
        evaluate, outputs = self.bind(arrays)
        evaluate()
        return outputs

    def bind(self, arrays: list[Array]) -> tuple[Callable[[], None], list[Array]]:
        """A call that fills the outputs from what the contiguous `arrays` hold at the time.

        The arrays and outputs are the caller's: each thread must bind its own.
        """
        shapes = [array.shape for array in arrays]
        if [shape[1:] for shape in shapes] != [(size,) for size in self._input_sizes]:
            raise ValueError(f"The arguments must have {self._input_sizes} columns, got {shapes}.")
        rows = [len(array) for array in arrays]
        count = max(rows, default=1) if all(rows) else 0
        if any(count % (n or 1) for n in rows):
            raise ValueError(f"Each argument's rows must divide {count}, got shapes {shapes}.")
        repeats = [count // (n or 1) for n in rows]
        outputs = [np.empty((count, size)) for size in self._output_sizes]
        if (batch := self._batch) is None:
            return lambda: self._interpret(arrays, repeats, outputs), outputs
        counts = (ctypes.c_int64 * len(arrays))(*repeats)
        arguments = _pointers(arrays), counts, _pointers(outputs), ctypes.c_int64(count)

        def evaluate() -> None:
            if batch(*arguments):
                raise MemoryError("The compiled function could not allocate its workspace.")

        return evaluate, outputs

    def _interpret(self, arrays: list[Array], repeats: list[int], outputs: list[Array]) -> None:
        count = len(outputs[0])
        for first in range(0, count, _INTERPRETED_ROWS):
            rows = np.minimum(first + np.arange(_INTERPRETED_ROWS), count - 1)
            block = [array[rows // n].ravel() for array, n in zip(arrays, repeats, strict=True)]
            for output, values in zip(outputs, self._mapped(*block), strict=True):
                output[rows] = values.reshape(_INTERPRETED_ROWS, output.shape[1])

    def _compile(self, fastest: str) -> tuple[str, Callable[..., int] | None]:
        function = self._function
        if (
            fastest == "interpreter"
            or function.n_instructions() > _MOST_COMPILED
            or not has_compiler()
        ):
            return "interpreter", None
        sizes = "".join(
            f"\n#define {name.upper()}S {len(values)}\n"
            f"static const int {name}_sizes[] = {{{', '.join(map(str, [*values, 0]))}}};\n"
            for name, values in (("input", self._input_sizes), ("output", self._output_sizes))
        )
        failure = None
        if fastest == "simd" and can_vectorize(function):
            source = package_source("ocp.compiled", "lanes.h") + kernel_source(function) + sizes
            source += package_source("ocp.compiled", "batch_lanes.c")
            try:
                # glibc's libm is a linker script that brings in its vector functions.
                return "simd", load_c(source, _SIMD_FLAGS).batch
            except CompileError as error:
                failure = error
        if generated := _casadi_source(function):
            try:
                source = generated + sizes + package_source("ocp.compiled", "batch_scalar.c")
                batch = load_c(source).batch
                # A solver in CasADi's C keeps its memory in static variables.
                return "c", _one_at_a_time(batch) if "_mem_counter" in generated else batch
            except CompileError as error:
                failure = error
        if failure:
            warnings.warn(f"Running slower, uncompiled. {failure}", RuntimeWarning, stacklevel=3)
        return "interpreter", None


def _normalized(function: ca.Function) -> ca.Function:
    """`function` with dense arguments, merged subexpressions, and no name of the user's."""
    try:
        inputs = [ca.SX.sym("x", *function.size_in(i)) for i in range(function.n_in())]
        outputs = function.call(inputs)
    except RuntimeError:
        inputs = [ca.MX.sym("x", *function.size_in(i)) for i in range(function.n_in())]
        outputs = function.call(inputs)
    return ca.Function("kernel", inputs, [ca.densify(out) for out in outputs], {"cse": True})


def _casadi_source(function: ca.Function) -> str | None:
    """CasADi's C for `function`, or None if it calls something that has no C form."""
    generator = ca.CodeGenerator("kernel")
    try:
        with (
            _REDIRECTING,
            contextlib.redirect_stderr(io.StringIO()),
        ):  # it warns of each missing form
            generator.add(function)
    except RuntimeError:
        return None
    source = generator.dump()
    return None if "#error" in source else source


def _one_at_a_time(batch: Callable[..., int]) -> Callable[..., int]:
    def locked(*arguments: object) -> int:
        with _STATIC_MEMORY:
            return batch(*arguments)

    return locked


def _pointers(arrays: list[Array]) -> ctypes.Array:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
