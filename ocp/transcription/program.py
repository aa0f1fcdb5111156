"""A nonlinear program under construction."""

from typing import Any

import casadi as ca
import numpy as np

from ..model import stack


class Program:
    """Variables and constraints, whose bounds and guesses are expressions of run-time data."""

    def __init__(self) -> None:
        self._variables: list[tuple[ca.SX, ca.SX, ca.SX, ca.SX]] = []
        self._local: list[list[ca.SX]] = []
        self._wide: list[list[ca.SX]] = []
        self.local_rows = 0
        """How many constraints come before the wide ones."""

    def variable(
        self, guess: Any, lower: Any = -np.inf, upper: Any = np.inf, scale: Any = 1.0
    ) -> ca.SX:
        """A new column shaped like `guess`, in the caller's unit. The solver sees it scaled."""
        guess, scale = ca.SX(guess), ca.SX(scale)
        symbol = ca.SX.sym("w", guess.numel())
        lower, upper = (ca.SX.ones(symbol.shape) * side / scale for side in (lower, upper))
        self._variables.append((symbol, lower, upper, guess / scale))
        return symbol * scale

    def require(
        self,
        value: ca.SX,
        lower: Any = 0.0,
        upper: Any = 0.0,
        *,
        wide: bool = False,
        dual: Any = 0.0,
    ) -> None:
        """Add lower <= value <= upper, with a guess of its `dual`: negative at a lower side.

        A `wide` row, such as a cost, spans the whole horizon.
        """
        if rows := value.numel():
            self.local_rows += 0 if wide else rows
            parts = [ca.SX.ones(rows) * part for part in (lower, upper, dual)]
            (self._wide if wide else self._local).append([ca.vec(value), *parts])

    def variables(self) -> list[ca.SX]:
        """The variables, their lower and upper bounds, and their guesses."""
        return [ca.densify(stack(column)) for column in zip(*self._variables, strict=True)]

    def constraints(self) -> list[ca.SX]:
        """The constraints, their lower and upper bounds, and the guesses of their duals."""
        rows = self._local + self._wide
        return [ca.densify(stack(row[part] for row in rows)) for part in range(4)]
