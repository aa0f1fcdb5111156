"""The statement of a problem, its frozen snapshot, and its integrators."""

from .conditions import Conditions, Now, check_names, over_horizon, read_conditions, read_weights
from .expressions import depends, foreign_symbols, is_infinite, owned, positive_part
from .integrators import collocation_element
from .limits import Limit
from .problem import Free, Problem
from .snapshot import Model, Point, model_of, require_unedited
from .variables import Group, Variable, component_labels, stack

__all__ = [
    "Conditions",
    "Free",
    "Group",
    "Limit",
    "Model",
    "Now",
    "Point",
    "Problem",
    "Variable",
    "check_names",
    "collocation_element",
    "component_labels",
    "depends",
    "foreign_symbols",
    "is_infinite",
    "model_of",
    "over_horizon",
    "owned",
    "positive_part",
    "read_conditions",
    "read_weights",
    "require_unedited",
    "stack",
]
