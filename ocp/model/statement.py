"""What a problem has been told so far, as plain data."""

import copy
import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from .expressions import Comparison, Expression, depends, owned
from .pickling import pickled_with_symbols, unpickled_with_symbols
from .symbol_misuse import watch
from .variables import Variable, stack

MAX_STEPS = 100_000
_BOUNDS = "The bounds of a free start or a free horizon"
_KINDS = ("state", "algebraic", "control", "rate", "variable", "parameter", "accumulator")


@dataclass(frozen=True)
class Free:
    """A final time, or an initial state, that the solver chooses.

    Parameters
    ----------
    guess
        Where the search starts.
    bounds
        The least and the most; None is no bound, except that a horizon is positive.
    """

    guess: ArrayLike = 1.0
    bounds: tuple[ArrayLike | None, ArrayLike | None] = (None, None)

    def __post_init__(self) -> None:
        checks.numeric("The guess of a free start or a free horizon", self.guess)
        lower, upper = self._sides()
        if (lower.size == upper.size or 1 in (lower.size, upper.size)) and (lower > upper).any():
            raise ValueError(f"{_BOUNDS} are crossed: {self.bounds}. Swap them.")

    def read(self, what: str, size: int) -> tuple[Array, Array, Array]:
        """The guess, within the lower and the upper bound that follow it."""
        lower, upper = (
            checks.vector(f"{what}, in its bounds,", side, size, finite=False)
            for side in self._sides()
        )
        guess = checks.vector(f"{what}, in its guess,", self.guess, size)
        return np.clip(guess, lower, upper), lower, upper

    def limits(self) -> tuple[float, float]:
        """The shortest and the longest horizon, as numbers."""
        guess = checks.positive("The guess of a free horizon", self.guess)
        _, (shortest,), (longest,) = self.read("A free horizon", 1)
        if -np.inf < shortest < 0 or longest <= 0:
            raise ValueError(
                f"The bounds of a free horizon must not be negative, got {self.bounds}."
            )
        return float(max(shortest, 0) or 1e-6 * guess), float(longest)

    def _sides(self) -> list[Array]:
        def filled(side: Any, end: float) -> Any:
            if isinstance(side, list | tuple):
                return [filled(item, end) for item in side]
            return end if side is None else side

        sides = map(filled, checks.pair(_BOUNDS, self.bounds), (-np.inf, np.inf))
        return [checks.numeric(_BOUNDS, side, finite=False) for side in sides]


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
    times: Array | None = None
    """Of the nodes, if the steps are uneven. A free horizon stretches them."""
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
    free_states: dict[str, Free] = field(default_factory=dict)
    starts: dict[str, str] = field(default_factory=dict)
    """Once rewritten: by a state's name, that of the control that is its initial value."""
    queues: dict[str, str] = field(default_factory=dict)
    """Once rewritten: by a delayed control's name, that of its past inputs."""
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
        kinds = ("state", "algebraic", "control", "variable", "parameter")
        return {one.name: one.symbol for k in kinds for one in self.variables[k]} | self.outputs

    def free_name(self, name: str) -> str:
        """`name`, or one like it that nothing has yet."""
        taken = {*self.outputs, *(one for kind in _KINDS for one in self.names(kind))}
        while name in taken:
            name += "_"
        return name

    def with_further(self, **kinds: list[Variable]) -> "Statement":
        """A copy in which these variables follow the others of their kind."""
        further = {kind: [*self.variables[kind], *added] for kind, added in kinds.items()}
        return replace(self, variables=self.variables | further)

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
