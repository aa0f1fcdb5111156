"""The controllers that look plans up in a library."""

from .controllers import ExplicitMPC, HybridMPC

__all__ = ["ExplicitMPC", "HybridMPC"]
