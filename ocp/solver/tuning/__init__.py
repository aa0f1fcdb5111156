"""Choosing by measurement what the user has left open: integrator, method and scales."""

from .tuner import Held, Leeway, Tuner

__all__ = ["Held", "Leeway", "Tuner"]
