"""Stochastic searches: a generator of plans that feeds the archiver, at many nodes at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp import checks
from ocp.checks import Array
from ocp.transcription import Situation
from robust.fronts import MAX_ENTRIES

from ..library import Indices
from .local_solvers import IpoptSolver
from .operators import draw_recipes, first_population
from .polishing import polish
from .population import Population
from .search_space import SearchSpace, search_scales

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
        if not isinstance(self.polish, int | np.bool_):
            raise TypeError(f"polish must be True or False, got {self.polish!r}.")

    def budget(self, genes: int) -> int:
        """The evaluations at each node of a library."""
        return self.evaluations or max(1000, 10 * genes * min(genes, 40))

    def _run(
        self,
        population: Population,
        budget: int,
        rng: np.random.Generator,
        neighbours: Sequence[Indices],
    ) -> None:
        raise NotImplementedError

    def explore(
        self,
        space: SearchSpace,
        nodes: Array,
        size: int | None,
        budget: int,
        neighbours: Sequence[Indices] = (),
    ) -> Population:
        population = Population(space, nodes, size)
        self._run(population, budget, np.random.default_rng(self.seed), neighbours)
        return population

    def efficient_decisions(self, situation: Situation, size: int | None) -> Array:
        model, layout = situation.model, situation.layout
        size = None if size is None else checks.integer("size", size, most=MAX_ENTRIES)

        scales = search_scales(model, situation.scales)

        def build() -> SearchSpace:
            node = ca.SX.sym("node", len(situation.packed))
            cut = len(situation.conditions.packed())
            return SearchSpace.of(
                model, layout, node, node[:cut, 0], node[cut:, 0], scales, self.polish
            )

        situation.actuators  # noqa: B018 (refuses crossed bounds)
        space = model.built_once((SearchSpace, layout, self.polish, *np.concatenate(scales)), build)
        budget = self.evaluations or 20 * self.budget(space.drawn_genes)
        population = self.explore(space, situation.packed[None], size, budget)
        if self.polish:  # one node is not worth compiling the native solver for
            polish(population, IpoptSolver(), [situation], size)
        archives = population.archives
        return archives.plans[0, : archives.counts[0]]


class Evolution(Search):
    """Breeds plans from the archive, with operators made for control sequences.

    Parameters
    ----------
    evaluations
        Plans tried at each node. For a plan of n values the default is 10 n min(n, 40), and at
        least 1,000; `efficient_set` takes 20 times as many.
    polish
        Whether a local solver then moves the plans onto the front. That takes longer, and is what
        unstable plants and equality constraints need.
    seed
        The seed, unless `build_library` is given one.
    """

    def _run(
        self,
        population: Population,
        budget: int,
        rng: np.random.Generator,
        neighbours: Sequence[Indices],
    ) -> None:
        shape, genes = population.space.drawn_shape, population.space.drawn_genes
        first = population.from_unit(
            first_population(rng, min(_FIRST_POPULATION, budget), shape, genes)
        )
        first[:, 0] = population.idle
        population.offer(first)
        migrations = list(_MIGRATIONS) if neighbours else []
        brood = int(np.clip(budget // _GENERATIONS, *_POPULATION))
        while population.spent < budget:
            count = min(brood * _GENERATIONS_DRAWN_AT_ONCE, budget - population.spent)
            recipes = draw_recipes(rng, count, shape, genes, population.spent, budget)
            for at in range(0, count, brood):
                if population.spent >= budget:
                    break
                if migrations and population.spent >= migrations[0] * budget:
                    migrations.pop(0)
                    children = population.plans_of(
                        neighbours[-1 - len(migrations) % len(neighbours)]
                    )
                else:
                    children = population.breed(*(part[at : at + brood] for part in recipes))
                population.offer(children[:, : budget - population.spent])


class RandomSearch(Search):
    """Draws every plan uniformly, as the method's authors did. Parameters as in `Evolution`."""

    def _run(
        self,
        population: Population,
        budget: int,
        rng: np.random.Generator,
        neighbours: Sequence[Indices],
    ) -> None:
        while population.spent < budget:
            count = min(_POPULATION[1], budget - population.spent)
            population.offer(
                population.from_unit(rng.uniform(-0.5, 0.5, (count, population.space.drawn_genes)))
            )
