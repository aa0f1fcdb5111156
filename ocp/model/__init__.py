"""The statement of a problem, its frozen snapshot, and its integrators."""

from .conditions import (
    Conditions,
    Now,
    Signal,
    check_names,
    over_horizon,
    read_conditions,
    read_given,
    read_problem,
    read_weights,
    with_assumed_past,
)
from .expressions import Expression, depends, foreign_symbols, is_infinite, owned, positive_part
from .functions import lookup_table, smooth_abs, smooth_max, smooth_min, smooth_norm
from .integrators import collocation_element, elements_of
from .limits import Limit
from .problem import Problem
from .rewriting import Piece
from .snapshot import Model, dynamics_of, model_of, require_unedited
from .statement import MAX_STEPS, Free
from .system import Scheme
from .variables import Group, Point, Variable, component_labels, stack

__all__ = [
    "MAX_STEPS",
    "Conditions",
    "Expression",
    "Free",
    "Group",
    "Limit",
    "Model",
    "Now",
    "Piece",
    "Point",
    "Problem",
    "Scheme",
    "Signal",
    "Variable",
    "check_names",
    "collocation_element",
    "component_labels",
    "depends",
    "dynamics_of",
    "elements_of",
    "foreign_symbols",
    "is_infinite",
    "lookup_table",
    "model_of",
    "over_horizon",
    "owned",
    "positive_part",
    "read_conditions",
    "read_given",
    "read_problem",
    "read_weights",
    "require_unedited",
    "smooth_abs",
    "smooth_max",
    "smooth_min",
    "smooth_norm",
    "stack",
    "with_assumed_past",
]
