"""Estimating states and parameters from measured outputs: as they come, or from a log."""

from .estimator import Estimator
from .fitting import Fit, fit
from .kalman import ExtendedKalmanFilter
from .moving_horizon import MovingHorizonEstimator
from .outputs import Outputs
from .unknowns import Unknowns, deviations

__all__ = [
    "Estimator",
    "ExtendedKalmanFilter",
    "Fit",
    "MovingHorizonEstimator",
    "Outputs",
    "Unknowns",
    "deviations",
    "fit",
]
