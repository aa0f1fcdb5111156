"""Generalised cell mapping: where descent in all objectives at once leads, from every plan."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ocp import checks
from ocp.checks import Array

from ..fronts import Mask, covered, minimised, set_efficient
from .objective_surfaces import ObjectiveLandscape

if TYPE_CHECKING:
    from scipy import sparse

_MOST_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False)
class CellMapping:
    """The result of `cell_mapping`. Attractors are numbered from 0, the largest basin first.

    Attributes
    ----------
    attractor
        The attractor that each cell is part of, or -1, (*shape).
    probabilities
        The chance of ending in each attractor from each cell, (*shape, attractor).
    direction
        The mean step from each cell, in the axes' units, (*shape, axis).
    efficient
        Whether no cell at all dominates each cell, (*shape). An attractor with such a cell is
        global, and any other is local.
    """

    attractor: np.ndarray
    probabilities: Array
    direction: Array
    efficient: Mask

    @property
    def basin(self) -> np.ndarray:
        """The likeliest attractor from each cell, (*shape); -1 where the outcome is not finite."""
        return np.where(self.probabilities.any(axis=-1), self.probabilities.argmax(axis=-1), -1)

    @property
    def shares(self) -> Array:
        """The chance of ending in each attractor from a cell drawn at random."""
        return self.probabilities.reshape(self.attractor.size, -1).mean(axis=0)


def cell_mapping(landscape: ObjectiveLandscape, *, reach: int = 1) -> CellMapping:
    """Find the attractors of a landscape, which are its local efficient sets, and their basins.

    The cells are the states of a Markov chain. A cell moves to those of its neighbours whose
    centres dominate its own, in proportion to how much better they are. Cells that have no such
    neighbour stay, and neighbours that stay form one attractor.

    Parameters
    ----------
    reach
        Neighbours are at most this many cells away along each axis. Where the objectives nearly
        oppose each other, few directions improve all of them, and a short reach finds none: the
        attractor is then a wide area. A long reach steps over small local sets.
    """
    if not isinstance(landscape, ObjectiveLandscape):
        raise TypeError(f"landscape must come from objective_landscape, got {landscape!r}.")
    shape, finite = landscape.shape, np.isfinite(landscape.front.violation)
    if not finite.any():
        raise ValueError("No cell has a finite outcome. Check `now` and the landscape's bounds.")
    reach = checks.integer("reach", reach, most=min(shape) - 1)
    _require_small(len(finite) * (2 * reach + 1) ** len(shape), "pairs of neighbours")
    moves = _transitions(landscape, reach)
    stays = finite & (np.diff(moves.indptr) == 0)
    labels = _groups(stays.reshape(shape), reach)
    count = labels.max() + 1
    _require_small(len(finite) * count, f"chances of reaching its {count:,} attractors")

    # Dominance has no cycles, so this is exact after as many rounds as the longest descent.
    ends = (labels[:, None] == np.arange(count)).astype(float)
    probabilities = arriving = ends
    while (arriving := moves @ arriving).any():
        probabilities = probabilities + arriving
    order = np.argsort(-probabilities.sum(axis=0), kind="stable")

    centres = landscape.centres.reshape(len(finite), -1)
    direction = moves @ centres - moves.sum(axis=1)[:, None] * centres
    return CellMapping(
        np.where(stays, np.argsort(order)[labels], -1).reshape(shape),
        probabilities[:, order].reshape(*shape, count),
        direction.reshape(*shape, -1),
        set_efficient(landscape.front).reshape(shape),
    )


def _neighbours(among: Mask, reach: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each step within `reach`, the flat indices of the cells `among` that it joins."""
    index, chosen = np.arange(among.size).reshape(among.shape), among.ravel()
    sides = {
        step: slice(max(-step, 0), -step if step > 0 else None) for step in range(-reach, reach + 1)
    }
    for steps in itertools.product(sides, repeat=among.ndim):
        start, end = (index[tuple(sides[way * one] for one in steps)].ravel() for way in (1, -1))
        both = chosen[start] & chosen[end]
        yield start[both], end[both]


def _groups(stays: Mask, reach: int) -> np.ndarray:
    """For each cell that stays, the number of its group of neighbours; -1 for the others."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    start, end = np.hstack(list(_neighbours(stays, reach)))
    links = sparse.csr_array((np.ones(len(start), bool), (start, end)), shape=(stays.size,) * 2)
    groups = connected_components(links, directed=False)[1][stays.ravel()]
    labels = np.full(stays.size, -1)
    labels[stays.ravel()] = np.unique(groups, return_inverse=True)[1]
    return labels


def _transitions(landscape: ObjectiveLandscape, reach: int) -> "sparse.csr_array":
    """The chance of each move, (from, to)."""
    from scipy import sparse

    outcomes, violation = minimised(landscape.front), landscape.front.violation
    finite = np.isfinite(violation)
    # In units of each one's range, so that the chances do not depend on the objectives' units.
    heights = np.column_stack([outcomes.max(axis=1), violation])
    spread = np.ptp(heights[finite], axis=0)
    heights /= np.where(spread > 0, spread, 1.0)

    found = []
    for start, end in _neighbours(finite.reshape(landscape.shape), reach):
        here, there = outcomes[start], outcomes[end]
        better = np.where(
            violation[end] == violation[start],
            covered(there, here) & ~covered(here, there),
            violation[end] < violation[start],
        )
        found.append((start[better], end[better]))
    start, end = np.hstack(found)
    # One set can dominate another that has the same worst case.
    gain = np.maximum(np.linalg.norm(heights[end] - heights[start], axis=1), 1e-12)
    chance = gain / np.bincount(start, gain)[start]
    return sparse.csr_array((chance, (start, end)), shape=(len(finite),) * 2)


def _require_small(entries: int, what: str) -> None:
    if entries > _MOST_ENTRIES:
        raise ValueError(
            f"The landscape has {entries:,} {what}, and the limit is {_MOST_ENTRIES:,}. "
            "Lower cells=, pieces= or reach=."
        )
