"""Libraries of efficient plans and learned policies, made offline, and their controllers."""

from .build import build_library
from .control import ExplicitMPC, HybridMPC
from .export import ExportReport, c_prefix, check_export, export_c
from .learning import LearnedMPC, Policy, learn_policy
from .library import Grid, Library, LibraryError
from .search import Archive, Evolution, RandomSearch
from .symmetry import Mirror, RigidMotion, Rotation, Symmetry, Translation

__all__ = [
    "Archive",
    "Evolution",
    "ExplicitMPC",
    "ExportReport",
    "Grid",
    "HybridMPC",
    "LearnedMPC",
    "Library",
    "LibraryError",
    "Mirror",
    "Policy",
    "RandomSearch",
    "RigidMotion",
    "Rotation",
    "Symmetry",
    "Translation",
    "build_library",
    "c_prefix",
    "check_export",
    "export_c",
    "learn_policy",
]
