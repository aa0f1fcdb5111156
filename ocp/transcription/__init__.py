"""A model over its horizon and scenarios: as a nonlinear program, and as numbers."""

from .accuracy import LITTLE_GROWTH, Accuracy, points_along, transient_weight
from .actuators import (
    OUT_OF_REACH,
    Actuators,
    bounds_evaluator,
    bounds_function,
    require_reachable_levels,
)
from .between_nodes import violation_between_nodes
from .goal_program import Goal, Structure, Transcription
from .horizon import Horizon, Integration, Layout, quickest_to_build
from .methods import Collocation, Method, read_method
from .plan_rules import PlanRules, Room
from .program import Program, Symbolic
from .scale_probes import LEAST_SHARE, Sizes, probe_sizes, scales_for
from .scales import Scales
from .situation import Situation, typical_conditions
from .trajectory import FEASIBILITY_TOLERANCE, Duals, Readout, Rollout, Trajectory

__all__ = [
    "FEASIBILITY_TOLERANCE",
    "LEAST_SHARE",
    "LITTLE_GROWTH",
    "OUT_OF_REACH",
    "Accuracy",
    "Actuators",
    "Collocation",
    "Duals",
    "Goal",
    "Horizon",
    "Integration",
    "Layout",
    "Method",
    "PlanRules",
    "Program",
    "Readout",
    "Rollout",
    "Room",
    "Scales",
    "Situation",
    "Sizes",
    "Structure",
    "Symbolic",
    "Trajectory",
    "Transcription",
    "bounds_evaluator",
    "bounds_function",
    "points_along",
    "probe_sizes",
    "quickest_to_build",
    "read_method",
    "require_reachable_levels",
    "scales_for",
    "transient_weight",
    "typical_conditions",
    "violation_between_nodes",
]
