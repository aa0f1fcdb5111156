"""Uncertainty sets, set dominance, minmax solves and online MPC."""

from .controller import Step
from .dominance import dominates, undominated
from .efficient import efficient_set, evaluate
from .front import Front
from .one_off import MinmaxSolution, solve_minmax
from .online import RobustMPC
from .sets import Ellipsoid, Samples
from .uncertainty import Box, Uncertainty

__all__ = [
    "Box",
    "Ellipsoid",
    "Front",
    "MinmaxSolution",
    "RobustMPC",
    "Samples",
    "Step",
    "Uncertainty",
    "dominates",
    "efficient_set",
    "evaluate",
    "solve_minmax",
    "undominated",
]
