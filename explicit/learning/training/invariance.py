"""The periods and the symmetry that the user declares, checked and made into one reduction."""

from typing import Any

import casadi as ca
import numpy as np

from ocp import checks
from ocp.checks import Array
from ocp.loop import Schedule
from ocp.model import Model, read_conditions
from ocp.transcription import Scales
from robust.uncertainty import Region

from ...build import require_invariance
from ...library import Domain, Grid
from ...symmetry import Reduction, Symmetries
from .situations import Exercise

_TIMES = 8


class Invariance:
    """What a network need not learn.

    Attributes
    ----------
    periods
        Of each given; NaN if it has none.
    unrestorer
        (the present givens, an input as it is applied) -> that input in the reduced frame.
    """

    def __init__(self, model: Model, symmetry: Symmetries, periodic: Any) -> None:
        self.periods = _read_periods(model, periodic)
        pairs = zip(model.givens.labels, self.periods.tolist(), strict=True)
        self.periodic = {label: period for label, period in pairs if not np.isnan(period)}
        self.symmetry: str = Reduction.of(model, symmetry).stored["text"]
        self.reduction = Reduction.of(model, symmetry, self.periodic)
        self.unrestorer = _inverse(self.reduction.restorer)

    def require_true(
        self, model: Model, scales: Scales, region: Region, runs: list[Exercise], duration: float
    ) -> None:
        """Test both around the starts of some `runs`, and the parameters that they meet."""
        rows = []
        for now, *_ in runs:
            schedule = Schedule(model, now)
            state = read_conditions(model, now | schedule.at(0.0)).state
            rows += [np.append(state, schedule.vector(t)) for t in np.linspace(0, duration, _TIMES)]
        lower = np.fmin(np.min(rows, axis=0), -2 * self.periods)
        upper = np.fmax(np.max(rows, axis=0), 2 * self.periods)
        ends = map(np.unique, np.column_stack([lower, upper]))
        grid = Grid(dict(zip(model.givens.labels, ends, strict=True)))
        require_invariance(Domain(model, grid, self.reduction, 0 * lower), region, scales)


def _read_periods(model: Model, periodic: Any) -> Array:
    named = {} if periodic is None else checks.by_name("periodic", periodic)
    if named is None:
        raise TypeError(
            f"periodic must give periods by name, such as {{'a': 2 * np.pi}}, got {periodic!r}."
        )
    periods = checks.place("The period of", "state or parameter", named, model.givens.places)
    if (periods <= 0).any():
        raise ValueError(f"A period must be positive, got {periodic!r}.")
    return periods


def _inverse(restorer: ca.Function) -> ca.Function:
    now, inputs = restorer.sx_in()
    slope = ca.jacobian(restorer(now, inputs), inputs)
    if ca.depends_on(slope, inputs) or ca.sprank(slope) < inputs.numel():
        raise ValueError(
            "To learn with a symmetry, its `restore` must be linear in the inputs and invertible. "
            "Learn without it."
        )
    reduced = ca.solve(slope, inputs - restorer(now, 0 * inputs))
    return ca.Function("unrestore", [now, inputs], [ca.densify(reduced)])
