"""Running CasADi functions fast: buffers, the C compiler and its cache, SIMD, and signals."""

from .batch import CompiledFunction
from .buffered import Buffered
from .compiler import CompileError, has_compiler, load_c, package_source, require_compiler
from .files import atomic_write, cache_directory
from .operations import ARITHMETIC, BINARY_LIBM, UNARY_LIBM, code_of, libm_calls
from .signals import interrupt_restorer, passing_signals, raise_swallowed
from .vectorize import calls_libm, can_vectorize

__all__ = [
    "ARITHMETIC",
    "BINARY_LIBM",
    "UNARY_LIBM",
    "Buffered",
    "CompileError",
    "CompiledFunction",
    "atomic_write",
    "cache_directory",
    "calls_libm",
    "can_vectorize",
    "code_of",
    "has_compiler",
    "interrupt_restorer",
    "libm_calls",
    "load_c",
    "package_source",
    "passing_signals",
    "raise_swallowed",
    "require_compiler",
]
