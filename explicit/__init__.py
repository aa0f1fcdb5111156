"""Libraries of efficient plans, built offline, and the controllers that use them."""

from .archive import Archive
from .build import build_library
from .controllers import ExplicitMPC, HybridMPC
from .export import ExportReport, export_c
from .grid import Grid
from .library import Library
from .library_file import LibraryError
from .search import Evolution, RandomSearch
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
    "export_c",
]
