"""Checks of users' arguments, shared by every package so that mistakes read the same."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .labels import has_labels, in_order, is_pandas, matrix_labels, side_labels

Array = NDArray[np.float64]
Numbers = ArrayLike | Mapping[str, ArrayLike]
"""Numbers in the order of their names, or by name."""

_NOT_NUMERIC = (TypeError, ValueError, OverflowError, RuntimeError)


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among `known`, with the likeliest correction."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    valid = f"Choose from: {', '.join(names)}." if names else "There are none."
    return ValueError(f"Unknown {what} {name!r}.{hint} {valid}")


def choice(what: str, value: object, valid: Iterable[str]) -> str:
    """`value`, if it is one of `valid`."""
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise unknown(what, value, names)
    return value


def integer(what: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """`value` as an integer within its limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be an integer, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, got {value}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{what} must be at most {most:,}, got {value:,}.")
    return int(value)


def numeric(what: str, value: Any, *, finite: bool = True) -> Array:
    """A copy of `value` as an array of floats without NaN, and without infinity if `finite`."""
    if _has_gaps(value):
        raise ValueError(f"{what} must be finite, but has missing data{_place_of_gap(value)}.")
    try:
        given = np.asarray(value)
        # NumPy would turn dates and timedeltas into counts of whatever unit they are stored in.
        if value is None or isinstance(value, str | bytes) or given.dtype.kind in "cmM":
            raise TypeError
        array = given.astype(float)
    except Exception as error:
        # CasADi raises a bare Exception for a symbol. Other kinds may be a signal handler's.
        if type(error) is not Exception and not isinstance(error, _NOT_NUMERIC):
            raise
        raise TypeError(f"{what} must be numeric, got {value!r}.") from None
    if not (np.isfinite(array) if finite else ~np.isnan(array)).all():
        raise ValueError(f"{what} must be finite, got {np.array2string(array, threshold=8)}.")
    return array


def _has_gaps(value: Any) -> bool:
    """Whether `value` has masked entries, or what pandas calls missing."""
    if type(value) is np.ndarray or isinstance(value, float | int):
        return False
    if isinstance(value, list | tuple):
        return any(type(item) is not float and _has_gaps(item) for item in value)
    if is_pandas(value):
        return bool(np.any(value.isna().to_numpy()))
    pandas = sys.modules.get("pandas")
    if pandas is not None and (value is pandas.NA or value is pandas.NaT):
        return True
    return isinstance(value, np.ndarray) and bool(np.ma.is_masked(value))


def _place_of_gap(value: Any) -> str:
    return (
        f" at {value.index[np.nonzero(value.isna().to_numpy())[0][0]]}" if is_pandas(value) else ""
    )


def vector(
    what: str, value: Any, size: int, *, finite: bool = True, name: str | None = None
) -> Array:
    """`value` with shape (size,); one number stands for every component.

    A Series is read by its labels, which are those of the components of `name`.
    """
    if isinstance(value, float) and math.isfinite(value):
        return np.full(size, value)
    array = numeric(what, in_order(what, value, name), finite=finite)
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape not in ((size,), (size, 1)):
        wanted = "be one number" if size == 1 else f"have shape ({size},)"
        raise ValueError(f"{what} must {wanted}, got shape {array.shape}.")
    return array.reshape(size)


def place(what: str, kind: str, given: Mapping[str, Any], places: Mapping[str, slice]) -> Array:
    """The numbers `given` by name, each at its place in a vector; NaN where none is given."""
    values = np.full(max((where.stop for where in places.values()), default=0), np.nan)
    for name, value in given.items():
        where = places[choice(kind, name, places)]
        if not np.isnan(values[where]).all():
            raise ValueError(f"{name!r} is given twice: name a vector or its components, not both.")
        values[where] = vector(f"{what} {name!r}", value, where.stop - where.start, name=name)
    return values


def number(what: str, value: Any) -> float:
    """`value` as one finite float."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    return float(vector(what, value, 1)[0])


def positive(what: str, value: Any) -> float:
    """`value` as one finite float above zero."""
    result = number(what, value)
    if result <= 0:
        raise ValueError(f"{what} must be positive, got {result:g}.")
    return result


def pair(what: str, value: Any) -> tuple[Any, Any]:
    """The two sides of a (lower, upper) argument."""
    if is_pandas(value):
        if sides := side_labels(value.index):
            return value.loc[sides[0]], value.loc[sides[1]]
        if has_labels(value.index) or len(value) != 2:
            raise ValueError(f"{what} must be labelled 'lower' and 'upper', got {value!r}.")
        return value.iloc[0], value.iloc[1]
    is_sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    if not is_sequence or len(value) != 2:
        raise ValueError(f"{what} must be a pair (lower, upper), got {value!r}.")
    return value[0], value[1]


def covariance(what: str, value: Any, labels: Sequence[Any]) -> Array:
    """`value` as a symmetric, positive semidefinite matrix, with a row for each of `labels`.

    A DataFrame is read by its own labels, among which must be all of these.
    """
    matrix, size = numeric(what, value), len(labels)
    if (own := matrix_labels(what, value)) and matrix.shape == (len(own), len(own)):
        if absent := [label for label in labels if label not in own]:
            raise ValueError(f"{what} has no row for {absent[0]!r}: its labels are {own}.")
        rows, columns = (list(axis) if has_labels(axis) else own for axis in value.axes)
        matrix = matrix[np.ix_([*map(rows.index, labels)], [*map(columns.index, labels)])]
    if matrix.shape != (size, size):
        raise ValueError(f"{what} must have shape ({size}, {size}), got shape {matrix.shape}.")
    rounding = 1e-9 * np.abs(matrix).max(initial=0)
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix).min() < -rounding:
        raise ValueError(f"{what} must be symmetric and positive semidefinite, as a covariance is.")
    return (matrix + matrix.T) / 2
