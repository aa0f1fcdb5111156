"""Stochastic searches: a generator of plans that feeds the archiver, at many nodes at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp import checks
from ocp.buffered import Buffered
from ocp.checks import Array
from ocp.solver import Situation
from robust.aim import Aim, Frame
from robust.efficient import MAX_ENTRIES

from .colony import Colony
from .grid import Indices
from .landscape import Landscape
from .operators import draw_recipes, first_population

_POPULATION = (32, 256)
_GENERATIONS = 500
_FIRST_POPULATION = 64
_GENERATIONS_DRAWN_AT_ONCE = 32
_MIGRATIONS = (0.3, 0.5, 0.7)
_MOST_EVALUATIONS = 10**9


@dataclass(frozen=True)
class Search:
    """What the searches have in common."""

    evaluations: int | None = None
    polish: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.evaluations is not None:
            checks.integer("evaluations", self.evaluations, most=_MOST_EVALUATIONS)
        checks.integer("seed", self.seed, least=0)

    def _budget(self, genes: int) -> int:
        """The evaluations at each node of a library."""
        return self.evaluations or max(1000, 10 * genes * min(genes, 40))

    def _run(
        self, colony: Colony, budget: int, rng: np.random.Generator, neighbours: Sequence[Indices]
    ) -> None:
        raise NotImplementedError

    def _explore(
        self,
        landscape: Landscape,
        nodes: Array,
        size: int | None,
        budget: int,
        neighbours: Sequence[Indices] = (),
    ) -> Colony:
        colony = Colony(landscape, nodes, size)
        self._run(colony, budget, np.random.default_rng(self.seed), neighbours)
        if landscape.polish is not None:
            _polish(colony, Buffered(landscape.polish))
        return colony

    def _efficient_decisions(self, situation: Situation, size: int | None) -> Array:
        model, layout = situation.model, situation.layout
        size = None if size is None else checks.integer("size", size, most=MAX_ENTRIES)

        def build() -> Landscape:
            node = ca.SX.sym("node", len(situation.packed))
            cut = len(situation.conditions.packed())
            return Landscape.of(model, layout, node, node[:cut, 0], node[cut:, 0], self.polish)

        situation.actuators  # noqa: B018 (refuses crossed bounds)
        landscape = model.built_once((Landscape, layout, self.polish), build)
        budget = self.evaluations or 20 * self._budget(landscape.genes)
        archives = self._explore(landscape, situation.packed[None], size, budget).archives
        return archives.plans[0, : archives.counts[0]]


class Evolution(Search):
    """Breeds plans from the archive, with operators made for control sequences.

    Parameters
    ----------
    evaluations
        Plans tried at each node. For a plan of n values the default is 10 n min(n, 40), and at
        least 1,000; `efficient_set` takes 20 times as many.
    polish
        Whether IPOPT then moves each entry onto the front, which takes far longer.
    seed
        The seed, unless `build_library` is given one.
    """

    def _run(
        self, colony: Colony, budget: int, rng: np.random.Generator, neighbours: Sequence[Indices]
    ) -> None:
        shape, genes = colony.landscape.plan_shape, colony.landscape.genes
        first = colony.from_unit(
            first_population(rng, min(_FIRST_POPULATION, budget), shape, genes)
        )
        first[:, 0] = colony.idle
        colony.offer(first)
        migrations = list(_MIGRATIONS) if neighbours else []
        population = int(np.clip(budget // _GENERATIONS, *_POPULATION))
        while colony.spent < budget:
            count = min(population * _GENERATIONS_DRAWN_AT_ONCE, budget - colony.spent)
            recipes = draw_recipes(rng, count, shape, genes, colony.spent, budget)
            for at in range(0, count, population):
                if colony.spent >= budget:
                    break
                if migrations and colony.spent >= migrations[0] * budget:
                    migrations.pop(0)
                    children = colony.plans_of(neighbours[-1 - len(migrations) % len(neighbours)])
                else:
                    children = colony.breed(*(part[at : at + population] for part in recipes))
                colony.offer(children[:, : budget - colony.spent])


class RandomSearch(Search):
    """Draws every plan uniformly, as the method's authors did. Parameters as in `Evolution`."""

    def _run(
        self, colony: Colony, budget: int, rng: np.random.Generator, neighbours: Sequence[Indices]
    ) -> None:
        while colony.spent < budget:
            count = min(_POPULATION[1], budget - colony.spent)
            colony.offer(colony.from_unit(rng.uniform(-0.5, 0.5, (count, colony.landscape.genes))))


def _polish(colony: Colony, solve: Buffered) -> None:
    """Push each entry towards the front along the diagonal, and each extreme along its axis."""
    archives = colony.archives
    objectives = colony.landscape.outcome_shape[1]
    polished = np.repeat(colony.idle[:, None], archives.counts.max() + objectives, axis=1)
    for node, count in enumerate(archives.counts * (archives.violations == 0)):
        if not count:
            continue
        corners = archives.outcomes[node, :count].max(axis=1)
        spread = np.ptp(corners, axis=0)
        scale = np.where(spread > 0, spread, np.maximum(np.abs(corners[0]), 1e-9))
        entries = [*range(count), *corners.argmin(axis=0)]
        preferences = np.vstack([np.ones((count, objectives)), np.eye(objectives)])
        for row, (entry, preference) in enumerate(zip(entries, preferences, strict=True)):
            settings = Aim(preference, Frame(corners[entry], scale)).settings
            polished[node, row] = solve(archives.plans[node, entry], colony.nodes[node], settings)[
                0
            ]
    colony.offer(polished)
