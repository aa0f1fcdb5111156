"""What is measured, and how far a reading is from it."""

from collections.abc import Mapping

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..model import Expression, Group, Point, Problem, depends, stack
from .periods import period_of
from .unknowns import Unknowns


class Outputs:
    """A user's `outputs` and `periodic`, as functions of packed points.

    Attributes
    ----------
    linearized
        The outputs with their slopes by the unknowns.
    shows
        For each output, the one state that it depends on; -1 if there is not just one.
    """

    def __init__(
        self,
        problem: Problem,
        unknowns: Unknowns,
        outputs: Mapping[str, Expression],
        periodic: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(outputs, Mapping) or not outputs:
            raise ValueError(
                f"outputs must map names to expressions, as in {{'y': x}}, got {outputs!r}."
            )
        columns = {
            name: problem.statement.owned(f"The output {name!r}", y) for name, y in outputs.items()
        }
        self.group = Group.of_expressions(columns)
        periods = checks.place(
            "The period of", "output", checks.named("periodic", periodic), self.group.places
        )
        if (periods < 0).any():
            raise ValueError(f"A period must not be negative, got {periodic!r}.")
        self._model = model = unknowns.model
        self._function = model.function("outputs", self.group.symbols)
        point = model.point._replace(algebraic=model.consistent(*model.point))
        self.linearized = unknowns.linearized(self._function(*point))
        variables = ca.vertcat(model.point.state, model.point.algebraic)
        self._periods = unknowns.linearized(
            stack(
                period_of(output, variables) if np.isnan(period) else ca.SX(period)
                for output, period in zip(self.group.symbols.elements(), periods, strict=True)
            )
        )
        used = map(np.flatnonzero, depends(self.group.symbols, variables))
        self.shows = np.array([u[0] if len(u) == 1 and u < model.states.size else -1 for u in used])

    def expressions(self) -> dict[str, ca.SX]:
        """The outputs by name, in the model's symbols."""
        column = self._function(*self._model.point)
        return {name: column[where] for name, where in self.group.slices.items()}

    def observe(self, point: Point) -> Array:
        """The outputs at `point`."""
        return self.linearized.at(np.hstack(point))[0]

    def periods(self, rows: Array) -> Array:
        """The period of each output at each of `rows`; 0 for none."""
        return self._periods(rows)[0]

    def compare(self, rows: Array, measured: Array, periods: Array) -> tuple[Array, Array]:
        """`measured` less the outputs at `rows`, and their slopes. Both are 0 where it is NaN."""
        expected, slopes = self.linearized(rows)
        surprise, unseen = measured - expected, np.isnan(measured)
        surprise[unseen], slopes[unseen] = 0, 0
        if (wraps := periods > 0).any():  # these are compared the short way round
            surprise[wraps] -= periods[wraps] * np.round(surprise[wraps] / periods[wraps])
        return surprise, slopes
