"""From a state and a preference to one plan: pick at the neighbouring nodes, then blend."""

from dataclasses import dataclass

import numpy as np

from ocp.checks import Array
from robust.minmax import Aim, Frame

from .grid import cell, position
from .library_file import Records
from .store import Store

BLENDS = ("best", "multilinear", "inverse_distance")
TABLES = ("float64", "float32", "int16")
# Merits this close are equal, and the first entry wins. Else rounding would decide, and C would
# not always agree with Python.
TIE = 1e-12
# The same for weights, and for the merits of rollouts.
NEAR_TIE = 1e-9

_LARGEST_CODE = 32767
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


@dataclass(frozen=True, eq=False)
class Stored:
    """Values (node, ..., column) as the tables of an export hold them.

    Attributes
    ----------
    ranges
        For 16-bit codes, the centre and the step of each node's columns, (node, column, 2).
    values
        What is read back.
    """

    codes: np.ndarray
    ranges: np.ndarray
    values: Array

    @classmethod
    def of(cls, values: Array, tables: str) -> "Stored":
        no_ranges = np.empty((len(values), 0), dtype=np.float32)
        if tables == "float64":
            return cls(values, no_ranges, values)
        values = np.clip(values, -_LARGEST_FLOAT32, _LARGEST_FLOAT32)
        if tables == "float32":
            return cls(codes := values.astype(np.float32), no_ranges, codes.astype(float))
        rows = values.reshape(len(values), -1, values.shape[-1])
        centre = ((rows.min(axis=1) + rows.max(axis=1)) / 2).astype(np.float32)[:, None]
        step = (np.abs(rows - centre).max(axis=1) / _LARGEST_CODE).astype(np.float32)[:, None]
        counted = np.rint((rows - centre) / np.where(step > 0, step, 1))
        counted = np.clip(counted, -_LARGEST_CODE, _LARGEST_CODE)
        return cls(
            counted.astype(np.int16).reshape(values.shape),
            np.stack([centre[:, 0], step[:, 0]], axis=-1),
            (centre + step * counted).reshape(values.shape),
        )


def worst_cases(store: Store, records: Records) -> Array:
    """What each entry is judged by, (node, entry, objective), with the sign that is minimised."""
    outcomes = store.skeleton.signs * records.outcomes + records.penalties[..., None]
    # At a node where every plan gave NaN there is nothing to prefer.
    return np.where(np.isfinite(records.violations)[:, None, None], outcomes.max(axis=2), 0.0)


class Neighbourhood:
    """The nodes of a library around one state.

    Attributes
    ----------
    outside
        The names of the givens that had to be clamped to the grid.
    """

    def __init__(self, store: Store, givens: Array, blend: str, tables: str = "float64") -> None:
        self._givens, self._reduction = givens, store.domain.reduction
        reduced = self._reduction.reduce(givens)
        if not np.isfinite(reduced).all():
            reduced = np.nan_to_num(reduced, nan=np.finfo(float).max)
        self.outside = store.domain.outside(reduced)
        nodes, distances = cell(
            store.header.grid, position(store.header.grid, reduced[store.domain.columns])
        )
        records = store.records(nodes)
        self._plans = Stored.of(records.plans, tables).values.reshape(len(nodes), store.size, -1)
        self._corners = Stored.of(worst_cases(store, records), tables).values
        usable = np.isfinite(records.violations)
        if blend != "inverse_distance" or len(nodes) == 1:
            weights = 1 / distances.prod(axis=1)
        else:
            weights = 1 / np.linalg.norm(distances, axis=1)
        weights *= usable | (not usable.any())
        self._weights, self._has_levels = weights / weights.sum(), bool(store.skeleton.levels)

    def plan(self, preference: Array, frame: Frame) -> Array:
        """The flat blend for `preference`. Each node's own front fills the gaps in `frame`.

        Between two levels there is no input, so with those it is the nearest node's plan.
        """
        if self._has_levels:
            return self.nearest_picks(preference, frame, 1)[0]
        return self._restored(self._weights @ self._picks(preference, frame))

    def nearest_picks(self, preference: Array, frame: Frame, most: int) -> list[Array]:
        """The plans that go into that blend, the heaviest first."""
        picks, order = self._picks(preference, frame), list[int]()
        for corner, weight in enumerate(weights := self._weights.tolist()):
            place = len(order)
            while place and weight > (1 + NEAR_TIE) * weights[order[place - 1]]:
                place -= 1
            order.insert(place, corner)
            del order[most:]
        return [self._restored(picks[corner]) for corner in order if weights[corner]]

    def mean_frame(self, frame: Frame) -> Frame:
        """`frame`, with the mean of the nodes' own in its gaps."""
        spread = self._weights @ np.ptp(self._corners, axis=1)
        ideal = self._weights @ self._corners.min(axis=1)
        return frame.filled(ideal, np.where(spread > 0, spread, 1.0))

    def promised(self, preference: Array, frame: Frame) -> Array:
        """The largest worst case of each objective that the picks have at their own nodes."""
        chosen = self._chosen(preference, frame)
        return self._corners[np.arange(len(chosen)), chosen][self._weights > 0].max(axis=0)

    def _picks(self, preference: Array, frame: Frame) -> Array:
        chosen = self._chosen(preference, frame)
        return self._plans[np.arange(len(chosen)), chosen]

    def _chosen(self, preference: Array, frame: Frame) -> np.ndarray:
        outcomes = self._corners[:, :, None]
        merits = Aim(preference, frame.spanning(outcomes)).merit(outcomes)
        least = merits.min(axis=1, keepdims=True)
        return (merits <= least + TIE * (1 + np.abs(least))).argmax(axis=1)

    def _restored(self, plan: Array) -> Array:
        return np.nan_to_num(self._reduction.restore(self._givens, plan))
