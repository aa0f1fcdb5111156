"""The archiver in plain Python: the reference that the compiled one is tested against."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocp import checks
from ocp.checks import Array
from robust.fronts import covered


class _Entry(NamedTuple):
    plan: Array
    outcomes: Array


class Archive:
    """Keeps the plans that no other that it has seen dominates. All objectives are minimised.

    Without a `size` it is exact, whatever the order of insertion. With one, it drops the entry
    that adds least to the front of worst cases, and never the best in an objective while there
    is room for those. Entries are in the order of their first objective's worst case.

    Attributes
    ----------
    violation
        The violation that all entries share: the least seen.
    """

    def __init__(self, size: int | None = None) -> None:
        self._size = None if size is None else checks.integer("size", size)
        self._entries: list[_Entry] = []
        self.violation = np.inf

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def plans(self) -> Array:
        """(entry, ...)"""
        return np.array([entry.plan for entry in self._entries])

    @property
    def outcomes(self) -> Array:
        """(entry, scenario, objective)"""
        return np.array([entry.outcomes for entry in self._entries])

    def add(self, plan: ArrayLike, outcomes: ArrayLike, violation: float = 0.0) -> bool:
        """Offer a plan with its `outcomes` (scenario, objective). Returns whether it is kept."""
        new = _Entry(np.array(plan, dtype=float), np.array(outcomes, dtype=float, ndmin=2))
        if (
            not np.isfinite(new.outcomes).all()
            or not violation <= self.violation
            or violation == np.inf
        ):
            return False
        if violation < self.violation:
            self._entries, self.violation = [], violation
        if self._entries:
            held = self.outcomes
            covers_new, covered_by_new = covered(held, new.outcomes), covered(new.outcomes, held)
            if any(
                not covered_by_new[at] or np.array_equal(self._entries[at].plan, new.plan)
                for at in np.flatnonzero(covers_new)
            ):
                return False
            beaten = covered_by_new & ~covers_new
            self._entries = [e for e, lost in zip(self._entries, beaten, strict=True) if not lost]
        self._entries.append(new)
        self._entries.sort(key=lambda entry: entry.outcomes[:, 0].max())
        if self._size is not None and len(self) > self._size:
            return self._entries.pop(_least_useful(self.outcomes.max(axis=1))) is not new
        return True


def _least_useful(corners: Array) -> int:
    """The entry to drop, given the worst cases in the order of the first objective."""
    count, objectives = corners.shape
    spread = np.ptp(corners, axis=0)
    scaled = corners * (1 / np.where(spread > 0, spread, 1.0))
    # How much worse an entry's best stand-in is: not positive if that one is as good everywhere.
    worse_by = (scaled[None, :, :] - scaled[:, None, :]).max(axis=2)
    np.fill_diagonal(worse_by, np.inf)
    use = worse_by.min(axis=1)
    if objectives == 2 and use.min() > 0:
        # The area that each entry alone dominates.
        use[1:-1] = (scaled[2:, 0] - scaled[1:-1, 0]) * (scaled[:-2, 1] - scaled[1:-1, 1])
    for objective in range(min(objectives, count - 1)):
        best = corners[:, objective] == corners[:, objective].min()
        use[np.where(best, use, -np.inf).argmax()] = np.inf
    return int(use.argmin())
