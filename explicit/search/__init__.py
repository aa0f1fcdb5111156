"""The stochastic search for efficient plans: the archiver, its operators, and polishing."""

from .local_solvers import fits_native_solver, local_solver
from .plain_archiver import Archive
from .polishing import polish
from .population import Population
from .search_space import SearchSpace
from .strategies import Evolution, RandomSearch, Search

__all__ = [
    "Archive",
    "Evolution",
    "Population",
    "RandomSearch",
    "Search",
    "SearchSpace",
    "fits_native_solver",
    "local_solver",
    "polish",
]
