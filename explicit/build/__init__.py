"""Building a library: in chunks, on any workers, and resumably."""

from .builder import build_library
from .dispatch import local_pool
from .progress import readable_bytes
from .symmetry_check import require_invariance

__all__ = ["build_library", "local_pool", "readable_bytes", "require_invariance"]
