"""Pickling what holds CasADi expressions, for `pickle` itself: no data file is read this way."""

import pickle
from typing import Any

import casadi as ca


def pickled_with_symbols(value: object) -> bytes:
    """CasADi pickles expressions only within a context, which keeps their shared symbols one."""
    with ca.global_pickle_context():
        return pickle.dumps(value)


def unpickled_with_symbols(state: bytes) -> Any:
    with ca.global_unpickle_context():
        return pickle.loads(state)
