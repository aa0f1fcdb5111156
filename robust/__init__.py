"""Uncertainty sets, set dominance, minmax solves and online MPC."""

from .audit_report import Audit
from .auditing import audit
from .controller import Step
from .distances import EpsilonConstraint, Hausdorff
from .dominance import dominates, undominated
from .efficient import efficient_set, evaluate
from .front import Front
from .one_off import MinmaxSolution, solve_minmax
from .online import RobustMPC
from .sets import Ellipsoid, Samples
from .uncertainty import Box, Uncertainty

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
