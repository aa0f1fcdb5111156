"""The closed loop in simulation: plant, sensor and the record of a run."""

from .arrival import Arrival
from .run import Run
from .schedule import Schedule, shifted
from .score import as_chosen, score_run
from .sensor import Noise, Sensor
from .simulation import simulate

__all__ = [
    "Arrival",
    "Noise",
    "Run",
    "Schedule",
    "Sensor",
    "as_chosen",
    "score_run",
    "shifted",
    "simulate",
]
