"""Analyses of the offline search, on any problem."""

from .convergence import archiver_convergence

__all__ = ["archiver_convergence"]
