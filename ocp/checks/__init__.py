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
    place,
    positive,
    unknown,
    vector,
)
from .forecast import Forecast, index_times, signal
from .labels import (
    by_name,
    component_order,
    has_labels,
    in_order,
    is_pandas,
    matrix_labels,
    named,
    side_labels,
)

__all__ = [
    "Array",
    "Forecast",
    "Numbers",
    "by_name",
    "choice",
    "component_order",
    "covariance",
    "has_labels",
    "in_order",
    "index_times",
    "integer",
    "is_pandas",
    "matrix_labels",
    "named",
    "number",
    "numeric",
    "pair",
    "place",
    "positive",
    "side_labels",
    "signal",
    "unknown",
    "vector",
]
