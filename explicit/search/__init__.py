"""The stochastic search for efficient plans: the archiver and its operators."""

from .plain_archiver import Archive
from .population import Population
from .search_space import SearchSpace
from .strategies import Evolution, RandomSearch, Search

__all__ = ["Archive", "Evolution", "Population", "RandomSearch", "Search", "SearchSpace"]
