"""The work on one chunk of nodes, in whichever process it lands."""

import hashlib
import pickle
import threading
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.checks import Array

from ..library import Grid, Records, adjacent, grid_range, node_values
from ..search import Search, SearchSpace
from .polisher import Polisher

OFF_GRID = -1
_OFF_GRID_POINTS = 64
_EVALUATIONS_IN_A_CHUNK = 1 << 20
_CHUNK_NODES = (8, 256)


@dataclass(frozen=True, eq=False)
class Job:
    """A build, cut into chunks. Each chunk's result depends on nothing but this."""

    space: SearchSpace
    grid: Grid
    search: Search
    size: int
    signs: Array
    polisher: Polisher | None

    @cached_property
    def packed(self) -> bytes:
        """What `run_packed` takes; empty if the model cannot leave this process."""
        try:
            packed = pickle.dumps(self)
            pickle.loads(packed)
        except RuntimeError:
            return b""
        return packed

    @cached_property
    def chunk_nodes(self) -> int:
        if self.polisher:
            return self.polisher.chunk_nodes
        affordable = _EVALUATIONS_IN_A_CHUNK // self.search.budget(self.space.drawn_genes)
        return int(np.clip(1 << affordable.bit_length() >> 1, *_CHUNK_NODES))

    @property
    def chunks(self) -> int:
        return -(-self.grid.size // self.chunk_nodes)

    def nodes(self, chunk: int) -> range:
        return range(self.grid.size)[chunk * self.chunk_nodes : (chunk + 1) * self.chunk_nodes]

    def off_grid_points(self) -> Array:
        """Random points of the grid's range, at which to measure what interpolation loses."""
        # Polishing them must not take longer than the grid itself.
        most = max(self.grid.size // 4, _CHUNK_NODES[0]) if self.polisher else self.chunk_nodes
        shape = min(most, _OFF_GRID_POINTS), len(self.grid.axes)
        return np.random.default_rng(self.search.seed).uniform(*grid_range(self.grid), shape)

    def require_ordered_bounds(self) -> None:
        """Refuse now the crossed bounds that some chunk would meet."""
        for chunk in range(self.chunks):
            self.space.limits_at(node_values(self.grid, self.nodes(chunk)))

    def run(self, chunk: int) -> tuple[Records, float]:
        """The records of `chunk`, or of the `OFF_GRID` points, and the seconds of the search."""
        if chunk == OFF_GRID:
            values, neighbours = self.off_grid_points(), []
        else:
            values = node_values(self.grid, self.nodes(chunk))
            neighbours = adjacent(self.grid, self.nodes(chunk))
        space, evaluate = self.space, self.space.evaluate
        budget = self.search.budget(space.drawn_genes)
        if self.polisher:
            self.polisher.prepare()
        began = time.perf_counter()
        population = self.search.explore(space, values, self.size, budget, neighbours)
        if self.polisher:
            self.polisher(population, neighbours)
        seconds = time.perf_counter() - began

        archives = population.archives
        counts, empty = np.maximum(archives.counts, 1), archives.counts == 0
        plans = archives.take(np.minimum(np.arange(self.size), counts[:, None] - 1))
        plans[empty] = population.idle[empty, None]
        outcomes, _, penalties, declared = evaluate(plans.reshape(-1, space.genes), values)
        ranked = archives.violations
        violations = np.where(empty | (ranked == 0), ranked, declared[:: self.size, 0])
        penalties = penalties.reshape(len(values), self.size, -1)
        costs = outcomes.reshape(*penalties.shape, -1) - penalties[..., None]
        costs[empty], penalties[empty] = np.inf, 0.0
        plans = plans.reshape(len(values), self.size, *space.rules.held.shape)
        plans = plans[:, :, ~space.rules.held.all(axis=1)]
        return Records(counts, violations, plans, self.signs * costs, penalties), seconds


_unpacked: dict[bytes, Job] = {}
# The threads of a worker share its job, whose solvers serve one caller at a time.
one_at_a_time = threading.Lock()


def run_packed(packed: bytes, chunk: int) -> tuple[Records, float]:
    """Run a chunk of a pickled job. A worker unpacks and compiles each job once."""
    key = hashlib.sha256(packed).digest()
    with one_at_a_time:
        if key not in _unpacked:
            _unpacked.clear()
            try:
                _unpacked[key] = pickle.loads(packed)
            except RuntimeError as error:
                raise ValueError(
                    "A worker cannot load the model. It needs the same CasADi, and any external "
                    f"library that the model calls ({str(error).splitlines()[-1]})."
                ) from None
        return _unpacked[key].run(chunk)
