"""State an optimal control problem, solve it, and simulate it in closed loop."""

from .batch import CompiledFunction
from .diagnosis import SolveError
from .files import atomic_write, cache_directory
from .kalman import ExtendedKalmanFilter
from .methods import Collocation
from .problem import Free, Problem
from .run import Run
from .simulation import simulate
from .solution import Solution
from .weighted import solve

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
    "simulate",
    "solve",
]
