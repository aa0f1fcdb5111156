"""Analyses of any problem: its landscape, its sensitivities, and the quality of plans."""

from .audit_report import Audit
from .auditing import audit
from .cells import cell_mapping
from .efficiency import efficiency
from .indicators import delta_p, hypervolume, maximal_points
from .objective_surfaces import objective_landscape
from .path import reference_path
from .sensitivity import sobol_indices

__all__ = [
    "Audit",
    "audit",
    "cell_mapping",
    "delta_p",
    "efficiency",
    "hypervolume",
    "maximal_points",
    "objective_landscape",
    "reference_path",
    "sobol_indices",
]
