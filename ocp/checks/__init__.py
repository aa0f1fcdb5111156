"""Checks of users' arguments, shared by every package so that mistakes read the same."""

from .arguments import (
    Array,
    Numbers,
    choice,
    covariance,
    integer,
    number,
    numeric,
    pair,
    positive,
    unknown,
    vector,
)

__all__ = [
    "Array",
    "Numbers",
    "choice",
    "covariance",
    "integer",
    "number",
    "numeric",
    "pair",
    "positive",
    "unknown",
    "vector",
]
