"""The closed loop in simulation: plant, sensor and the record of a run."""

from .run import Run
from .schedule import Schedule, shifted
from .simulation import simulate

__all__ = ["Run", "Schedule", "shifted", "simulate"]
