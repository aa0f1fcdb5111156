"""A library of plans: its grid, its file, its identity, and blending between its nodes."""

from . import identity, library_file
from .blending import BLENDS, NEAR_TIE, TABLES, TIE, Neighbourhood, Stored, worst_cases
from .checked_file import FileKind, LibraryError, read_whole, write_whole
from .control_ranges import control_range, finite_range, random_plan
from .domain import Domain, situation_at
from .grid import Grid, Indices, adjacent, closed_axes, grid_range, node_values, spread_nodes
from .guarded_file import writing
from .library import Library, representative
from .library_file import Header, Records
from .store import Store

__all__ = [
    "BLENDS",
    "NEAR_TIE",
    "TABLES",
    "TIE",
    "Domain",
    "FileKind",
    "Grid",
    "Header",
    "Indices",
    "Library",
    "LibraryError",
    "Neighbourhood",
    "Records",
    "Store",
    "Stored",
    "adjacent",
    "closed_axes",
    "control_range",
    "finite_range",
    "grid_range",
    "identity",
    "library_file",
    "node_values",
    "random_plan",
    "read_whole",
    "representative",
    "situation_at",
    "spread_nodes",
    "worst_cases",
    "write_whole",
    "writing",
]
