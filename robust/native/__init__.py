"""The native solver: SQP in C, which runs in Python and in exported controllers alike."""

from . import emit
from .solver import Ending, NativeSolver, Options
from .source import core_source, require_method, shipped
from .stages import flow_source, integrator_of, require_expressible

__all__ = [
    "Ending",
    "NativeSolver",
    "Options",
    "core_source",
    "emit",
    "flow_source",
    "integrator_of",
    "require_expressible",
    "require_method",
    "shipped",
]
