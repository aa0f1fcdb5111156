"""One archive for each of many nodes, updated together in compiled code."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ocp.checks import Array
from ocp.compiled import CompileError, has_compiler, load_c, package_source
from robust.fronts import covered

from .plain_archiver import Archive


class Archives:
    """Archives of at most `size` entries each, or unbounded if that is None.

    Attributes
    ----------
    counts
        How many entries each node has. Rows past them hold nothing of meaning.
    violations
        The violation that each node's entries share.
    """

    def __init__(
        self, nodes: int, size: int | None, genes: int, scenarios: int, objectives: int
    ) -> None:
        self._size, self._genes, self._outcome_shape = size, genes, (scenarios, objectives)
        # An entry is laid out as in c/archive.c. The spare row holds the one about to be dropped.
        self._entries = np.zeros((nodes, (size or 0) + 1, genes + (scenarios + 1) * objectives))
        self.counts = np.zeros(nodes, dtype=np.int64)
        self.violations = np.full(nodes, np.inf)
        self._update = _compiled_update(genes, scenarios, objectives) if has_compiler() else None
        self._references = [] if self._update else [Archive(size) for _ in range(nodes)]

    @property
    def plans(self) -> Array:
        """(node, entry, gene)"""
        return self._entries[:, :-1, : self._genes]

    @property
    def outcomes(self) -> Array:
        """(node, entry, scenario, objective)"""
        values = self._entries[:, :-1, self._genes : -self._outcome_shape[1]]
        return values.reshape(*values.shape[:2], *self._outcome_shape)

    def take(self, entries: NDArray[np.intp]) -> Array:
        """A copy of the plans at `entries`, (node, candidate), of each node's archive."""
        nodes, rows, width = self._entries.shape
        flat = self._entries.reshape(-1, width)[:, : self._genes]
        return flat.take(entries + rows * np.arange(nodes)[:, None], axis=0)

    def add(self, plans: Array, outcomes: Array, violations: Array) -> NDArray[np.bool_]:
        """Offer each node its candidates, (node, candidate, ...). Returns which were let in."""
        nodes, population, _ = plans.shape
        if (
            self._size is None
            and (needed := self.counts.max() + population) >= self._entries.shape[1]
        ):
            self._entries = np.pad(self._entries, ((0, 0), (0, needed), (0, 0)))
        outcomes = outcomes.reshape(nodes, population, *self._outcome_shape)
        violations = violations.reshape(nodes, population)
        if self._update is None:
            return self._add_in_python(plans, outcomes, violations)
        kept = np.zeros((nodes, population), dtype=bool)
        offered = [np.ascontiguousarray(a, dtype=float) for a in (plans, outcomes, violations)]
        arrays = [self._entries, self.counts, self.violations, *offered, kept]
        if self._update(
            *(a.ctypes.data for a in arrays), nodes, self._entries.shape[1] - 1, population
        ):
            raise MemoryError("The archiver could not allocate its workspace.")
        return kept

    def _add_in_python(self, plans: Array, outcomes: Array, violations: Array) -> NDArray[np.bool_]:
        kept = np.zeros(violations.shape, dtype=bool)
        for node, archive in enumerate(self._references):
            hopeful = violations[node] <= archive.violation
            if len(archive):  # most candidates lose to an entry, which one comparison shows for all
                held, offered = archive.outcomes[None], outcomes[node, :, None]
                beaten = (covered(held, offered) & ~covered(offered, held)).any(axis=1)
                hopeful &= ~beaten | (violations[node] < archive.violation)
            for at in np.flatnonzero(hopeful):
                kept[node, at] = archive.add(
                    plans[node, at], outcomes[node, at], violations[node, at]
                )
            self.counts[node], self.violations[node] = len(archive), archive.violation
            if count := len(archive):
                rows = np.hstack([archive.plans, archive.outcomes.reshape(count, -1)])
                self._entries[node, :count, : rows.shape[1]] = rows
        return kept


@functools.cache
def _compiled_update(genes: int, scenarios: int, objectives: int) -> Callable[..., int] | None:
    sizes = (
        f"#define GENES {genes}\n#define SCENARIOS {scenarios}\n#define OBJECTIVES {objectives}\n"
    )
    try:
        # Fused multiply-adds would round differently from the reference.
        update = load_c(
            sizes + package_source("explicit.search", "archive.c"), ("-O3", "-ffp-contract=off")
        ).update
    except CompileError:
        return None
    update.argtypes = [ctypes.c_void_p] * 7 + [ctypes.c_int64] * 3
    return update
