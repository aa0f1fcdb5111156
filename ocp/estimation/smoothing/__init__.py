"""The likeliest trajectory of a chain of steps and readings, for the estimator and for fits."""

from .gauss_newton import Smoothed, inside, smooth
from .linear_smoother import Chain, Linearization

__all__ = ["Chain", "Linearization", "Smoothed", "inside", "smooth"]
