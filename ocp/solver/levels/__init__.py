"""Inputs that take only some values: an exact search among them, and a quick one."""

from .bonmin import search_by_bonmin
from .level_solver import MOST_SEARCHED, LevelSolver

__all__ = ["MOST_SEARCHED", "LevelSolver", "search_by_bonmin"]
