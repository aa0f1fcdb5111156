"""Symmetries, which let one node of a library serve many states."""

from . import formula
from .reduction import Reduction, Symmetries
from .symmetries import Mirror, RigidMotion, Rotation, Symmetry, Translation

__all__ = [
    "Mirror",
    "Reduction",
    "RigidMotion",
    "Rotation",
    "Symmetries",
    "Symmetry",
    "Translation",
    "formula",
]
