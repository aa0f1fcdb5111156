"""Choosing by measurement what the user has left open: integrator, method and scales."""

from .tuner import Tuner

__all__ = ["Tuner"]
