"""From a state and a preference to one plan: pick at the neighbouring nodes, then blend."""

import numpy as np

from ocp.checks import Array
from robust.aim import Aim, Frame

from .grid import cell, position
from .library import Library

BLENDS = ("multilinear", "inverse_distance")


class Neighbourhood:
    """The nodes of a library around one state.

    Attributes
    ----------
    outside
        The names of the givens that had to be clamped to the grid.
    """

    def __init__(self, library: Library, givens: Array, blend: str) -> None:
        self._givens, self._reduction = givens, library._domain.reduction
        reduced = self._reduction.reduce(givens)
        if not np.isfinite(reduced).all():
            reduced = np.nan_to_num(reduced, nan=np.finfo(float).max)
        self.outside = library._domain.outside(reduced)
        nodes, distances = cell(
            library.grid, position(library.grid, reduced[library._domain.columns])
        )
        records = library._records(nodes)
        self._plans = records.plans.reshape(*records.plans.shape[:2], -1)
        # At a node where every plan gave NaN there is nothing to prefer, or to blend in.
        usable = np.isfinite(records.violations)
        outcomes = library._skeleton.signs * records.outcomes + records.penalties[..., None]
        self._outcomes = np.where(usable[:, None, None, None], outcomes, 0.0)
        if blend == "multilinear" or len(nodes) == 1:
            weights = 1 / distances.prod(axis=1)
        else:
            weights = 1 / np.linalg.norm(distances, axis=1)
        weights *= usable | (not usable.any())
        self._weights = weights / weights.sum()

    def plan(self, preference: Array, frame: Frame) -> Array:
        """The flat plan for `preference`. Each node's own front fills the gaps in `frame`."""
        corners = self._outcomes.max(axis=2)
        spread = np.ptp(corners, axis=1, keepdims=True)
        frame = frame.filled(corners.min(axis=1, keepdims=True), np.where(spread > 0, spread, 1.0))
        chosen = Aim(preference, frame).merit(self._outcomes).argmin(axis=1)
        blended = self._weights @ self._plans[np.arange(len(chosen)), chosen]
        return np.nan_to_num(self._reduction.restore(self._givens, blended))
