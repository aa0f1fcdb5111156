"""The native solver, and a controller's step around it: the same C in Python and in exports."""

from . import emit
from .along import evaluate_along, recorded_trajectory
from .binding import FLAGS, Binding, Offer, Status
from .options import Options
from .request import Request
from .source import (
    MOST_RIVALS,
    SHOOTINGS,
    Design,
    controller_source,
    core_source,
    header_source,
    require_method,
    shipped,
)
from .stages import require_expressible

__all__ = [
    "FLAGS",
    "MOST_RIVALS",
    "SHOOTINGS",
    "Binding",
    "Design",
    "Offer",
    "Options",
    "Request",
    "Status",
    "controller_source",
    "core_source",
    "emit",
    "evaluate_along",
    "header_source",
    "recorded_trajectory",
    "require_expressible",
    "require_method",
    "shipped",
]
