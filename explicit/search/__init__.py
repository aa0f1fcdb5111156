"""The stochastic search for efficient plans: the archiver and its operators."""

from .plain_archiver import Archive
from .search_space import SearchSpace
from .strategies import Evolution, RandomSearch, Search

__all__ = ["Archive", "Evolution", "RandomSearch", "Search", "SearchSpace"]
