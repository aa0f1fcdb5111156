"""A library of plans: its grid, its file, its identity, and blending between its nodes."""

from . import identity, library_file
from .blending import BLENDS, TABLES, TIE, Neighbourhood, Stored, worst_cases
from .control_ranges import control_range, finite_range, random_plan
from .domain import Domain, situation_at
from .grid import Grid, Indices, adjacent, grid_range, node_values, spread_nodes
from .library import Library, representative
from .library_file import (
    Header,
    LibraryError,
    Records,
)
from .store import Store

__all__ = [
    "BLENDS",
    "TABLES",
    "TIE",
    "Domain",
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
    "control_range",
    "finite_range",
    "grid_range",
    "identity",
    "library_file",
    "node_values",
    "random_plan",
    "representative",
    "situation_at",
    "spread_nodes",
    "worst_cases",
]
