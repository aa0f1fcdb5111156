"""Sets of offsets, their scenarios, and the search for a plan's worst case."""

from .box import Box
from .ellipsoid import Ellipsoid
from .offsets import Region, Uncertainty, by_given, region_of, scenario_offsets, sobol_points
from .samples import Samples
from .worst_case_search import Probe, prepare_search, search_worst

__all__ = [
    "Box",
    "Ellipsoid",
    "Probe",
    "Region",
    "Samples",
    "Uncertainty",
    "by_given",
    "prepare_search",
    "region_of",
    "scenario_offsets",
    "search_worst",
    "sobol_points",
]
