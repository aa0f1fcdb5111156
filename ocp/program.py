"""A nonlinear program under construction."""

from typing import Any

import casadi as ca
import numpy as np

from .variables import stack


class Program:
    """Variables and constraints, whose bounds and guesses are expressions of run-time data."""

    def __init__(self) -> None:
        self._variables: list[tuple[ca.SX, ca.SX, ca.SX, ca.SX]] = []
        self._local: list[tuple[ca.SX, ca.SX, ca.SX]] = []
        self._wide: list[tuple[ca.SX, ca.SX, ca.SX]] = []

    def variable(
        self, guess: Any, lower: Any = -np.inf, upper: Any = np.inf, scale: Any = 1.0
    ) -> ca.SX:
        """A new column shaped like `guess`, in the caller's unit. The solver sees it scaled."""
        guess, scale = ca.SX(guess), ca.DM(scale)
        symbol = ca.SX.sym("w", guess.numel())
        lower, upper = (ca.SX.ones(symbol.shape) * side / scale for side in (lower, upper))
        self._variables.append((symbol, lower, upper, guess / scale))
        return symbol * scale

    def require(self, value: ca.SX, lower: Any = 0.0, upper: Any = 0.0, wide: bool = False) -> None:
        """Add lower <= value <= upper. A `wide` row, such as a cost, spans the whole horizon."""
        if value.numel():
            ones = ca.SX.ones(value.numel())
            (self._wide if wide else self._local).append(
                (ca.vec(value), ones * lower, ones * upper)
            )

    def variables(self) -> list[ca.SX]:
        """The variables, their lower and upper bounds, and their guesses."""
        return [ca.densify(stack(column)) for column in zip(*self._variables, strict=True)]

    def constraints(self) -> list[ca.SX]:
        """The constraints, and their lower and upper bounds."""
        rows = self._local + self._wide
        return [ca.densify(stack(row[part] for row in rows)) for part in range(3)]

    @property
    def local_rows(self) -> int:
        """How many constraints come before the wide ones."""
        return sum(row[0].numel() for row in self._local)
