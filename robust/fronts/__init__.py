"""Several plans at one state: dominance, and the efficient set."""

from .dominance import covered, dominates, undominated
from .efficient_plans import MAX_ENTRIES, efficient_set, evaluate, read_decisions, rolled_out
from .front import Front
from .population import Mask, contenders, for_rows, minimised, score, set_efficient

__all__ = [
    "MAX_ENTRIES",
    "Front",
    "Mask",
    "contenders",
    "covered",
    "dominates",
    "efficient_set",
    "evaluate",
    "for_rows",
    "minimised",
    "read_decisions",
    "rolled_out",
    "score",
    "set_efficient",
    "undominated",
]
