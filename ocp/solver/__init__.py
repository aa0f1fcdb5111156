"""Solving a transcription with IPOPT: guesses, recovery, diagnosis and `solve`."""

from .diagnosis import SolveError, explain, explain_not_finite, worst_violations
from .goal_solver import INFEASIBLE, Solver
from .guess import Guess, read_guess, scattered, start_from
from .ipopt import NOT_FINITE, OUT_OF_TIME, Options, read_options
from .nlp import Attempt, Nlp, Start, typical_size
from .nominal_solve import require_differentiable, solve
from .solution import Signals, Solution, by_objective

__all__ = [
    "INFEASIBLE",
    "NOT_FINITE",
    "OUT_OF_TIME",
    "Attempt",
    "Guess",
    "Nlp",
    "Options",
    "Signals",
    "Solution",
    "SolveError",
    "Solver",
    "Start",
    "by_objective",
    "explain",
    "explain_not_finite",
    "read_guess",
    "read_options",
    "require_differentiable",
    "scattered",
    "solve",
    "start_from",
    "typical_size",
    "worst_violations",
]
