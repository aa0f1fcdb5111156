"""The state of a search at many nodes: their archives, and the bounds of their plans."""

import numpy as np

from ocp.checks import Array

from ..library import Indices, finite_range
from .compiled_archiver import Archives
from .search_space import SearchSpace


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
        lower, upper, *self._rates, self._previous = space.limits_at(nodes)
        self.idle = np.clip(0.0, lower, upper)
        self.idle[:, np.prod(space.plan_shape) :] = space.duration
        # Bounds that all nodes share broadcast faster.
        if (lower == lower[0]).all() and (upper == upper[0]).all():
            lower, upper = lower[:1], upper[:1]
        self._lower, self._upper = lower[:, None], upper[:, None]
        low, high = finite_range(self._lower, self._upper, space.scale)
        self._middle, self._range = (low + high) / 2, high - low

    def from_unit(self, unit: Array) -> Array:
        """Candidates from rows in [-1/2, 1/2]."""
        return np.broadcast_to(
            self._middle + self._range * unit, (len(self.nodes), *unit.shape)
        ).copy()

    def plans_of(self, others: Indices) -> Array:
        """For each node, the archived plans of the nodes in its row of `others`."""
        return self.archives.plans[others].reshape(len(self.nodes), -1, self.space.genes)

    def breed(self, parent: Array, mate: Array, keep: Array, mix: Array, shift: Array) -> Array:
        """Children of the archived plans, by the recipes of `operators`."""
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
        candidates = np.maximum(candidates, self._lower)
        np.minimum(candidates, self._upper, out=candidates)
        if self.space.rate_bounded:
            self._limit_rates(candidates)
        rows = candidates.reshape(-1, self.space.genes)
        outcomes, violations, *_ = self.space.evaluate(rows, self.nodes)
        self.archives.add(candidates, outcomes, violations)
        self.spent += candidates.shape[1]

    def _limit_rates(self, candidates: Array) -> None:
        (rows, controls), linear = self.space.plan_shape, self.space.linear_inputs
        free_time = self.space.genes > rows * controls
        length = (candidates[..., -1:] if free_time else self.space.duration) / (rows - linear)
        slowest, fastest = (side.reshape(len(side), 1, -1, controls) for side in self._rates)
        before = candidates[..., :controls] if linear else self._previous[:, None]
        for step, row in enumerate(range(linear, rows)):
            inputs = candidates[..., row * controls : (row + 1) * controls]
            np.fmax(inputs, before + length * slowest[:, :, step], out=inputs)
            before = np.fmin(inputs, before + length * fastest[:, :, step], out=inputs)
        np.clip(candidates, self._lower, self._upper, out=candidates)
