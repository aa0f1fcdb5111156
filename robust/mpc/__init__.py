"""Controllers: the clock and memory that all share, and online MPC on either solver."""

from .controller import Choice, Controller, Step
from .memory import Memory
from .online import RobustMPC

__all__ = ["Choice", "Controller", "Memory", "RobustMPC", "Step"]
