"""The reference-point problem: preference, frame, distances and `solve_minmax`."""

from .distances import AUGMENTATION, LEAST_WEIGHT, Distance, Epigraph, EpsilonConstraint, Hausdorff
from .formulation import Formulation
from .minmax_solve import (
    MinmaxSolution,
    for_more_scenarios,
    one_off_minmax,
    read_situation,
    solve_minmax,
    starts_of,
)
from .preference import Aim, Frame, read_preference
from .reference_point import Minmax, task_for

__all__ = [
    "AUGMENTATION",
    "LEAST_WEIGHT",
    "Aim",
    "Distance",
    "Epigraph",
    "EpsilonConstraint",
    "Formulation",
    "Frame",
    "Hausdorff",
    "Minmax",
    "MinmaxSolution",
    "for_more_scenarios",
    "one_off_minmax",
    "read_preference",
    "read_situation",
    "solve_minmax",
    "starts_of",
    "task_for",
]
