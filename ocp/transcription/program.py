"""A nonlinear program under construction."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

Symbolic: TypeAlias = ca.SX | ca.MX
SymbolicKind: TypeAlias = type[ca.SX] | type[ca.MX]


class Program:
    """Variables and constraints, whose bounds and guesses are expressions of run-time data."""

    def __init__(self, kind: SymbolicKind) -> None:
        self._kind = kind
        self._variables: list[tuple[Symbolic, Symbolic, Symbolic, Symbolic]] = []
        self._local: list[list[Symbolic]] = []
        self._wide: list[list[Symbolic]] = []
        self.local_rows = 0
        """How many constraints come before the wide ones."""

    def variable(
        self, guess: Any, lower: Any = -np.inf, upper: Any = np.inf, scale: Any = 1.0
    ) -> Symbolic:
        """A new column shaped like `guess`, in the caller's unit. The solver sees it scaled."""
        guess, scale = self._kind(guess), self._kind(scale)
        symbol = self._kind.sym("w", guess.numel())
        lower, upper = (self._kind.ones(symbol.shape) * side / scale for side in (lower, upper))
        self._variables.append((symbol, lower, upper, guess / scale))
        return symbol * scale

    def require(
        self,
        value: Symbolic,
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
            parts = [self._kind.ones(rows) * part for part in (lower, upper, dual)]
            (self._wide if wide else self._local).append([ca.vec(value), *parts])

    def variables(self) -> list[Symbolic]:
        """The variables, their lower and upper bounds, and their guesses."""
        return [self._stacked(column) for column in zip(*self._variables, strict=True)]

    def constraints(self) -> list[Symbolic]:
        """The constraints, their lower and upper bounds, and the guesses of their duals."""
        rows = self._local + self._wide
        return [self._stacked(row[part] for row in rows) for part in range(4)]

    def _stacked(self, columns: Iterable[Symbolic]) -> Symbolic:
        return ca.densify(ca.vertcat(self._kind(0, 1), *columns))
