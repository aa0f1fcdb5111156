"""Estimating the states from measured outputs."""

from .kalman import ExtendedKalmanFilter, deviations

__all__ = ["ExtendedKalmanFilter", "deviations"]
