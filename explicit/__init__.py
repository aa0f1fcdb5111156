"""Libraries of efficient plans, built offline, and the controllers that use them."""

from .build import build_library
from .control import ExplicitMPC, HybridMPC
from .export import ExportReport, c_prefix, check_export, export_c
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
    "Library",
    "LibraryError",
    "Mirror",
    "RandomSearch",
    "RigidMotion",
    "Rotation",
    "Symmetry",
    "Translation",
    "build_library",
    "c_prefix",
    "check_export",
    "export_c",
]
