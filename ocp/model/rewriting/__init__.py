"""What a statement says beyond states, controls and parameters, put in terms of those."""

from .accumulators import at_start, integral
from .queues import Delay, Delays, Piece
from .versions import for_plans, for_the_plant

__all__ = ["Delay", "Delays", "Piece", "at_start", "for_plans", "for_the_plant", "integral"]
