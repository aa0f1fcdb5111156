"""What a problem has been told so far, as plain data."""

import copy
import itertools
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from .. import checks
from .expressions import Comparison, Expression, depends, owned
from .pickling import pickled_with_symbols, unpickled_with_symbols
from .symbol_misuse import watch
from .variables import Variable, stack

MAX_STEPS = 100_000
_KINDS = ("state", "algebraic", "control", "rate", "parameter", "accumulator")


@dataclass(frozen=True)
class Free:
    """A final time that the solver chooses.

    Parameters
    ----------
    guess
        Where the search starts.
    bounds
        The shortest and the longest horizon; None is no bound beyond being positive.
    """

    guess: float = 1.0
    bounds: tuple[float | None, float | None] = (None, None)

    def __post_init__(self) -> None:
        checks.positive("The guess of a free horizon", self.guess)
        shortest, longest = self.limits()
        if shortest > longest:
            raise ValueError(f"The bounds of a free horizon are crossed: {self.bounds}. Swap them.")

    def limits(self) -> tuple[float, float]:
        """The shortest and the longest horizon, as numbers."""
        what = "The bounds of a free horizon"
        lower, upper = checks.pair(what, self.bounds)
        sides = [0 if lower is None else lower, np.inf if upper is None else upper]
        shortest, longest = checks.vector(what, sides, 2, finite=False)
        if shortest < 0:
            raise ValueError(f"{what} must not be negative, got {self.bounds}.")
        return float(shortest or 1e-6 * self.guess), float(longest)


@dataclass(frozen=True, eq=False)
class Objective:
    name: str
    sign: float
    running: ca.SX
    stage: ca.SX
    terminal: ca.SX
    scale: float | None
    reference: float | None


@dataclass(frozen=True, eq=False)
class Constraint:
    name: str
    rows: list[Comparison]
    at: str
    soft: float | None


@dataclass(eq=False)
class Statement:
    """The declarations of a `Problem`, which checks and adds them. `revision` counts its edits."""

    horizon: float | Free
    steps: int
    integrator: str | None
    substeps: int | None
    inputs: str
    discrete: bool
    time: ca.SX = field(default_factory=lambda: ca.SX.sym("t"))
    duration: ca.SX = field(default_factory=lambda: ca.SX.sym("T"))
    variables: dict[str, list[Variable]] = field(default_factory=lambda: {k: [] for k in _KINDS})
    derivatives: dict[str, ca.SX] = field(default_factory=dict)
    residuals: dict[str, ca.SX] = field(default_factory=dict)
    objectives: list[Objective] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    outputs: dict[str, ca.SX] = field(default_factory=dict)
    integrands: dict[str, ca.SX] = field(default_factory=dict)
    """By the name of the accumulator that integrates each."""
    ways_back: dict[str, str] = field(default_factory=dict)
    """By a state's name, that of the accumulator that leads back to where it started."""
    revision: int = 0
    snapshot: Any = None
    """The model that was last made of this. It is left out of copies."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Statement":
        """A copy with the same symbols, so that the user's expressions fit it too."""
        declared: dict[str, Any] = vars(self) | {"snapshot": None}
        return Statement(**copy.deepcopy(declared, memo))

    def __getstate__(self) -> bytes:
        return pickled_with_symbols(vars(self) | {"snapshot": None})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(unpickled_with_symbols(state))
        for variable in itertools.chain(*self.variables.values()):
            watch(variable.symbol)

    def names(self, kind: str) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables[kind])

    def named(self) -> dict[str, ca.SX]:
        """The symbols and the outputs that the user has named."""
        kinds = ("state", "algebraic", "control", "parameter")
        return {one.name: one.symbol for k in kinds for one in self.variables[k]} | self.outputs

    def symbols(self, *kinds: str) -> ca.SX:
        return stack(variable.symbol for kind in kinds for variable in self.variables[kind])

    def owned(self, what: str, value: Expression, size: int | None = None) -> ca.SX:
        """`value` as a column of expressions in these symbols alone, at one point in time."""
        expression, symbols = self.over_horizon(what, value, size), self.symbols("accumulator")
        if symbols.numel() and depends(expression, symbols).any():
            raise ValueError(
                f"{what} uses integral() or at_start(), which start anew with each plan, and so "
                "serve only objectives and constraints. Declare a state() for it instead."
            )
        return expression

    def over_horizon(self, what: str, value: Expression, size: int | None = None) -> ca.SX:
        """The same, but it may also use integrals and starting values."""
        symbols = ca.vertcat(self.symbols(*_KINDS), self.time, self.duration)
        return owned(what, value, symbols, size)
