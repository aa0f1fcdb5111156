"""The reference-point problem: preference, frame, distances and `solve_minmax`."""

from .distances import AUGMENTATION, LEAST_WEIGHT, Distance, Epigraph, EpsilonConstraint, Hausdorff
from .formulation import Formulation
from .minmax_solve import MinmaxSolution, prepare, read_situation, solve_minmax
from .preference import Aim, Frame, read_preference
from .reference_point import Minmax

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
    "prepare",
    "read_preference",
    "read_situation",
    "solve_minmax",
]
