"""State an optimal control problem, solve it, and simulate it in closed loop."""

from .compiled import CompiledFunction, atomic_write, cache_directory, require_compiler
from .estimation import ExtendedKalmanFilter
from .loop import Run, simulate
from .model import Free, Problem
from .solver import Solution, SolveError, solve
from .transcription import Collocation

__all__ = [
    "Collocation",
    "CompiledFunction",
    "ExtendedKalmanFilter",
    "Free",
    "Problem",
    "Run",
    "Solution",
    "SolveError",
    "atomic_write",
    "cache_directory",
    "require_compiler",
    "simulate",
    "solve",
]
