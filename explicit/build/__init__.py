"""Building a library: in chunks, on any workers, and resumably."""

from .builder import build_library
from .progress import readable_bytes

__all__ = ["build_library", "readable_bytes"]
