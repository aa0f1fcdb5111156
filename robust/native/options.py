"""The options of the native solver."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ocp import checks


@dataclass(frozen=True)
class Options:
    """The most iterations of one solve, and the scaled step at which it has converged.

    With `iterations`, so many are enough from an earlier plan if they go well: the real-time
    iteration.
    """

    max_iter: int = 100
    tol: float = 1e-5
    iterations: int | None = None

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Options":
        for name in options:
            checks.choice("option of the native solver", name, (one.name for one in fields(cls)))
        enough = options.get("iterations")
        return cls(
            checks.integer("max_iter", options.get("max_iter", cls.max_iter), 0, 1_000_000),
            checks.positive("tol", options.get("tol", cls.tol)),
            None if enough is None else checks.integer("iterations", enough, 1, 1_000_000),
        )
