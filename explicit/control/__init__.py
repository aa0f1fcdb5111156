"""The controllers that look plans up in a library, and that lookup in C."""

from .compiled_lookup import lookup_source
from .controllers import ExplicitMPC, HybridMPC
from .lookup import Lookup
from .records import UNUSABLE, encode

__all__ = ["UNUSABLE", "ExplicitMPC", "HybridMPC", "Lookup", "encode", "lookup_source"]
