"""Functions for a model's equations that have a slope everywhere, in arithmetic that C takes."""

from .smooth import smooth_abs, smooth_max, smooth_min, smooth_norm
from .table import lookup_table

__all__ = ["lookup_table", "smooth_abs", "smooth_max", "smooth_min", "smooth_norm"]
