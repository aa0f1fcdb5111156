"""What a worker needs to polish the nodes of a library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.checks import Array
from ocp.model import Model
from ocp.transcription import Scales

from ..library import Domain, Indices, situation_at
from ..search import Population, fits_native_solver, local_solver, polish

# IPOPT polishes fewer plans than this in the time that the native solver takes to compile.
_WORTH_COMPILING = 128
# Plans are carried only within a chunk, but an interrupted build loses the chunk in hand.
_NATIVE_CHUNK_NODES, _IPOPT_CHUNK_NODES = 128, 16


@dataclass(frozen=True, eq=False)
class Polisher:
    """The model, and how a node's coordinates become a situation of it. It can be pickled."""

    model: Model
    scales: Scales
    offsets: Array
    fixed: Array
    columns: list[int]
    periods: Array
    size: int
    native: bool

    @classmethod
    def of(cls, domain: Domain, scales: Scales, offsets: Array, size: int) -> "Polisher":
        model, grid = domain.model, domain.grid
        periods = np.array([grid.periodic.get(label, 0.0) for label in model.states.labels])
        native = grid.size * size >= _WORTH_COMPILING and fits_native_solver(model)
        return cls(model, scales, offsets, domain.fixed, domain.columns, periods, size, native)

    @property
    def chunk_nodes(self) -> int:
        return _NATIVE_CHUNK_NODES if self.native else _IPOPT_CHUNK_NODES

    def prepare(self) -> None:
        """Compile now, so that it is not timed as work on nodes."""
        local_solver(self.model, len(self.offsets), self.native)

    def __call__(self, population: Population, neighbours: Sequence[Indices]) -> None:
        givens = np.tile(self.fixed, (len(population.nodes), 1))
        givens[:, self.columns] = population.nodes
        situations = [
            replace(situation_at(self.model, row, self.offsets), measured=self.scales)
            for row in givens
        ]
        # A new solver for each chunk, whose result must not depend on those before it.
        solver = local_solver(self.model, len(self.offsets), self.native)
        polish(population, solver, situations, self.size, neighbours, self.periods)
