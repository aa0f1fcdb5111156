"""A model over its horizon and scenarios: as a nonlinear program, and as numbers."""

from .actuators import Actuators, bounds_evaluator, bounds_function, has_rate_bounds
from .goal_program import Goal, Structure, Transcription
from .horizon import Horizon, Integration, Layout
from .methods import Collocation, Method, read_method
from .program import Program
from .situation import Situation
from .trajectory import FEASIBILITY_TOLERANCE, Duals, Readout, Rollout, Trajectory

__all__ = [
    "FEASIBILITY_TOLERANCE",
    "Actuators",
    "Collocation",
    "Duals",
    "Goal",
    "Horizon",
    "Integration",
    "Layout",
    "Method",
    "Program",
    "Readout",
    "Rollout",
    "Situation",
    "Structure",
    "Trajectory",
    "Transcription",
    "bounds_evaluator",
    "bounds_function",
    "has_rate_bounds",
    "read_method",
]
