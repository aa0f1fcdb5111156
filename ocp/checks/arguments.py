"""Checks of users' arguments, shared by every package so that mistakes read the same."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Numbers = ArrayLike | Mapping[str, ArrayLike]
"""Numbers in the order of their names, or by name."""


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
    try:
        if value is None or isinstance(value, str | bytes) or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except Exception:  # CasADi raises a bare Exception for a symbol
        raise TypeError(f"{what} must be numeric, got {value!r}.") from None
    if not (np.isfinite(array) if finite else ~np.isnan(array)).all():
        raise ValueError(f"{what} must be finite, got {np.array2string(array, threshold=8)}.")
    return array


def vector(what: str, value: Any, size: int, *, finite: bool = True) -> Array:
    """`value` with shape (size,); one number stands for every component."""
    array = numeric(what, value, finite=finite)
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape not in ((size,), (size, 1)):
        wanted = "be one number" if size == 1 else f"have shape ({size},)"
        raise ValueError(f"{what} must {wanted}, got shape {array.shape}.")
    return array.reshape(size)


def number(what: str, value: Any) -> float:
    """`value` as one finite float."""
    return float(vector(what, value, 1)[0])


def positive(what: str, value: Any) -> float:
    """`value` as one finite float above zero."""
    result = number(what, value)
    if result <= 0:
        raise ValueError(f"{what} must be positive, got {result:g}.")
    return result


def pair(what: str, value: Any) -> tuple[Any, Any]:
    """The two sides of a (lower, upper) argument."""
    is_sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    if not is_sequence or len(value) != 2:
        raise ValueError(f"{what} must be a pair (lower, upper), got {value!r}.")
    return value[0], value[1]


def covariance(what: str, value: Any, size: int) -> Array:
    """`value` as a symmetric, positive semidefinite matrix of shape (size, size)."""
    matrix = numeric(what, value)
    if matrix.shape != (size, size):
        raise ValueError(f"{what} must have shape ({size}, {size}), got shape {matrix.shape}.")
    rounding = 1e-9 * np.abs(matrix).max(initial=0)
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix).min() < -rounding:
        raise ValueError(f"{what} must be symmetric and positive semidefinite, as a covariance is.")
    return (matrix + matrix.T) / 2
