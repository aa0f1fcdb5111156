"""Uncertainty sets, set dominance, minmax solves and online MPC."""

from .analysis import Audit, audit
from .fronts import Front, dominates, efficient_set, evaluate, undominated
from .minmax import EpsilonConstraint, Hausdorff, MinmaxSolution, solve_minmax
from .mpc import RobustMPC, Step
from .uncertainty import Box, Ellipsoid, Samples, Uncertainty

__all__ = [
    "Audit",
    "Box",
    "Ellipsoid",
    "EpsilonConstraint",
    "Front",
    "Hausdorff",
    "MinmaxSolution",
    "RobustMPC",
    "Samples",
    "Step",
    "Uncertainty",
    "audit",
    "dominates",
    "efficient_set",
    "evaluate",
    "solve_minmax",
    "undominated",
]
