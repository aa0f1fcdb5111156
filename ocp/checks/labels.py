"""Reading pandas objects by their labels, without importing pandas."""

import numbers
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

_COMPONENT = re.compile(r"(.+)\[(\d+)\]")
_SIDES = (("lower", "upper"), ("min", "max"))


def is_pandas(value: object) -> bool:
    """Whether `value` is a Series or a DataFrame. There is none until the user imports pandas."""
    if not hasattr(value, "iloc"):
        return False
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def has_labels(axis: Any) -> bool:
    """Whether a pandas index says more than the default 0, 1, 2, ..."""
    if not isinstance(axis, sys.modules["pandas"].RangeIndex):
        return True
    return (axis.start, axis.step, axis.name) != (0, 1, None)


def by_name(what: str, given: Any) -> Mapping[str, Any] | None:
    """`given` as a mapping, with a DataFrame's columns as its names; None if it has no names."""
    if type(given) is dict:
        return given
    if not is_pandas(given):
        return dict(given.items()) if hasattr(given, "items") else None
    names = given.axes[-1]
    if len(names) and not has_labels(names):
        return None
    _require_distinct(what, names)
    return {name: given[name] for name in names}


def named(what: str, given: Any) -> Mapping[str, Any]:
    """`given` as a mapping, where only names will do. None is an empty one."""
    found = {} if given is None else by_name(what, given)
    if found is None:
        raise TypeError(f"{what} must map names to values, such as {{'x': 1.0}}, got {given!r}.")
    return found


def component_order(what: str, axis: Any, name: str | None = None) -> list[int]:
    """Where each component of the vector `name` is along `axis`, labelled `x[0]`, ... or 0, ..."""
    labels = list(axis)
    if len(labels) == 1 and (name in (None, labels[0]) or not isinstance(labels[0], str)):
        return [0]
    if all(isinstance(label, numbers.Integral) for label in labels):
        wanted: list[Any] = list(range(len(labels)))
    else:
        first = _COMPONENT.fullmatch(str(labels[0]))
        stem = name or (first[1] if first else "name")
        wanted = [f"{stem}[{index}]" for index in range(len(labels))]
    if set(labels) != set(wanted):
        raise ValueError(
            f"{what} has the labels {labels}, which do not name its components {wanted}. "
            "Relabel it, or pass .to_numpy() to have it read by position."
        )
    return [labels.index(label) for label in wanted]


def in_order(what: str, value: Any, name: str | None = None) -> Any:
    """A pandas vector with its components in the order of their labels; anything else as it is."""
    if not is_pandas(value):
        return value
    return value.iloc[component_order(what, value.index, name)]


def matrix_labels(what: str, value: Any) -> list[Any] | None:
    """The labels that the rows and columns of a square DataFrame share; None if it has none."""
    if not is_pandas(value):
        return None
    axes = [axis for axis in value.axes if has_labels(axis)]
    for axis in axes:
        _require_distinct(what, axis)
        if set(axis) != set(axes[0]):
            raise ValueError(
                f"{what} must have the same labels on its rows and columns, "
                f"got {list(axes[0])} and {list(axis)}."
            )
    return list(axes[0]) if axes else None


def side_labels(labels: Sequence[Any]) -> tuple[str, str] | None:
    """The labels of the lower and the upper side, if `labels` are such a pair."""
    return next((pair for pair in _SIDES if len(labels) == 2 and set(labels) == set(pair)), None)


def _require_distinct(what: str, axis: Any) -> None:
    if not axis.is_unique:
        raise ValueError(f"{what} has the label {axis[axis.duplicated()][0]!r} twice.")
