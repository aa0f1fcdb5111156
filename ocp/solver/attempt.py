"""What a solver is asked, where it starts, and where it stops."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..checks import Array
from ..transcription import Duals, Situation, Trajectory
from .ipopt import CONVERGED

INFEASIBLE = "Infeasible"
KEPT_START = "Kept_The_Start"


class Origin(Enum):
    """How much is known of a start."""

    GUESS = auto()
    NEARBY = auto()
    """The optimum of a like problem, such as that of the last step."""
    SOLVED = auto()
    """An optimum under these very conditions, which is known to be no saddle."""


@dataclass(frozen=True, eq=False)
class Start:
    """A decision, and the rest as in `Trajectory`."""

    decision: Array
    variables: Array
    origin: Origin
    branches: Array | None = None
    duals: Duals | None = None
    rolled_out: bool = False
    """Whether the variables are what the model's integrator makes of the decision."""

    @classmethod
    def at(cls, found: Trajectory) -> "Start":
        return cls(found.decision, found.variables, Origin.SOLVED, found.branches, found.duals)


@dataclass(frozen=True, eq=False)
class Attempt:
    """Where a solver stopped, and why."""

    trajectory: Trajectory
    status: str
    iterations: int = 0

    @property
    def converged(self) -> bool:
        """The solver's own word."""
        return self.status in (*CONVERGED, KEPT_START) and self.trajectory.finite

    @property
    def solved(self) -> bool:
        return self.converged and self.trajectory.feasible

    @property
    def failed(self) -> bool:
        """Whether the trajectory is neither an optimum nor the least violation."""
        return not self.converged and self.status != INFEASIBLE

    @property
    def abandoned(self) -> None:
        """Its trajectory is where it gave up, if it did."""


@dataclass(frozen=True, eq=False)
class Task:
    """A goal's run-time `settings` in a situation, and the same goal as a function of numbers."""

    situation: Situation
    settings: Array
    merit: Callable[[Trajectory], float]
    deadline: float = np.inf
    """The reading of `time.perf_counter` at which every solve stops."""

    def best_of(self, attempts: Sequence[Attempt]) -> Attempt | None:
        """Of those that are solved; the earlier of two that are equal."""
        solved = (attempt for attempt in attempts if attempt.solved)
        return min(solved, key=lambda one: round(self.merit(one.trajectory), 9), default=None)
