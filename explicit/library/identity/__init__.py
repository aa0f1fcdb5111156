"""How a library knows its problem: by its outline, by probes, and by replaying stored plans."""

from .outlines import as_built, integration, outline, outline_difference, skeleton, time_dependence
from .probes import probe_difference, probe_points, probe_values
from .replay import replay_difference, wrongly_integrated
from .rounding import TOLERANCE, tolerance_of_format_1

__all__ = [
    "TOLERANCE",
    "as_built",
    "integration",
    "outline",
    "outline_difference",
    "probe_difference",
    "probe_points",
    "probe_values",
    "replay_difference",
    "skeleton",
    "time_dependence",
    "tolerance_of_format_1",
    "wrongly_integrated",
]
