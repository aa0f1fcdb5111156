"""State an optimal control problem, solve it, simulate it, and estimate what is not measured."""

from .compiled import CompiledFunction, atomic_write, cache_directory, require_compiler
from .estimation import ExtendedKalmanFilter, Fit, MovingHorizonEstimator, fit
from .loop import Run, simulate
from .model import Free, Problem, lookup_table, smooth_abs, smooth_max, smooth_min, smooth_norm
from .solver import Solution, SolveError, solve
from .transcription import Collocation

__all__ = [
    "Collocation",
    "CompiledFunction",
    "ExtendedKalmanFilter",
    "Fit",
    "Free",
    "MovingHorizonEstimator",
    "Problem",
    "Run",
    "Solution",
    "SolveError",
    "atomic_write",
    "cache_directory",
    "fit",
    "lookup_table",
    "require_compiler",
    "simulate",
    "smooth_abs",
    "smooth_max",
    "smooth_min",
    "smooth_norm",
    "solve",
]
