"""The state of a search at many nodes: their archives, and the bounds of their plans."""

import numpy as np

from ocp.checks import Array
from ocp.transcription import Room

from ..library import Indices, finite_range
from .compiled_archiver import Archives
from .search_space import SearchSpace

_SHARE_OF_A_GAP = 0.9


class Population:
    """Makes, repairs and evaluates candidates. Arrays of them are (node, candidate, gene).

    Attributes
    ----------
    spent
        The evaluations so far at each node.
    idle
        Each node's plan nearest to zero.
    """

    def __init__(self, space: SearchSpace, nodes: Array, size: int | None) -> None:
        self.space, self.nodes, self.spent = space, nodes, 0
        self.archives = Archives(len(nodes), size, space.genes, *space.outcome_shape)
        lower, upper, *rates, previous = space.limits_at(nodes)
        self.idle = np.clip(space.rules.rest, lower, upper)
        # Bounds that all nodes share broadcast faster.
        if (lower == lower[0]).all() and (upper == upper[0]).all():
            lower, upper = lower[:1], upper[:1]
        slowest, fastest = (side.reshape(len(side), 1, -1, previous.shape[1]) for side in rates)
        self._room = Room(lower[:, None], upper[:, None], slowest, fastest, previous[:, None])
        rest = space.rules.rest.copy()
        rest[space.rules.held.size :] = 0
        low, high = finite_range(*self._room[:2], space.scale, rest=rest)
        self._middle, self._range = (low + high) / 2, high - low

    def from_unit(self, unit: Array) -> Array:
        """Candidates from rows of drawn genes in [-1/2, 1/2]. All levels are as likely."""
        rules, unit = self.space.rules, self.space.spread_out(unit)
        candidates = np.broadcast_to(
            self._middle + self._range * unit, (len(self.nodes), *unit.shape)
        ).copy()
        for column, levels in rules.levels.items():
            genes = slice(column, rules.held.size, rules.held.shape[1])
            drawn = ((unit[:, genes] + 0.5) * len(levels)).astype(int)
            candidates[..., genes] = levels[np.clip(drawn, 0, len(levels) - 1)]
        return candidates

    def plans_of(self, others: Indices) -> Array:
        """For each node, the archived plans of the nodes in its row of `others`."""
        return self.archives.plans[others].reshape(len(self.nodes), -1, self.space.genes)

    def breed(self, parent: Array, mate: Array, keep: Array, mix: Array, shift: Array) -> Array:
        """Children of the archived plans, by the recipes of `operators`."""
        mix, shift = map(self.space.spread_out, (mix, shift))
        if self.space.rules.levels:
            shift = self._far_enough_to_switch(shift)
        counts = np.maximum(self.archives.counts, 1)[:, None]
        parents = (parent * counts).astype(np.intp)
        beside = np.abs(parents + np.where(mate == -1, 1, -1))
        beside = np.where(beside < counts, beside, np.maximum(counts - 2, 0))
        mates = np.where(mate < 0, beside, (mate * counts).astype(np.intp))
        children, others = self.archives.take(parents), self.archives.take(mates)
        # Through the difference, so that genes which both share, as at a bound, stay exact.
        others -= children
        others *= mix
        children *= keep
        children += others
        children += (1 - keep) * self._middle + shift * self._range
        return children

    def offer(self, candidates: Array) -> None:
        """Bring `candidates` within the actuators' limits, evaluate them and archive them."""
        candidates = self.space.rules.admit(candidates, self._room)
        rows = candidates.reshape(-1, self.space.genes)
        outcomes, violations, *_ = self.space.evaluate(rows, self.nodes)
        self.archives.add(candidates, outcomes, violations)
        self.spent += candidates.shape[1]

    def _far_enough_to_switch(self, shift: Array) -> Array:
        """A fine shift of a control with levels would only be rounded away."""
        rules, shift = self.space.rules, shift.copy()
        for column, levels in rules.levels.items():
            own = shift[:, column : rules.held.size : rules.held.shape[1]]
            least = _SHARE_OF_A_GAP * np.diff(levels).max() / np.ptp(levels)
            largest = np.abs(own).max(axis=1, keepdims=True)
            own *= np.maximum(least / np.where(largest > 0, largest, 1), 1)
        return shift
