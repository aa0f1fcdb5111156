"""The errors and warnings that bad track input raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class TrackError(ValueError):
    """A track cannot be read or built. The message gives the place, the cause and the fix."""


class TrackWarning(UserWarning):
    """A track can be used, but may not be what was meant or may not suit the car."""


class PointError(TrackError):
    """A fault at one point, whose index lets a file reader name the line."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(int(index), cause)
        self.index = int(index)
        self.cause = cause

    def __str__(self) -> str:
        return f"point {self.index + 1}: {self.cause}"


def at_line(number: int, cause: str) -> TrackError:
    """Return the error for a fault on a line of a file, counted from 1."""
    return TrackError(f"line {number}: {cause}")


@contextmanager
def blaming_line(number: int) -> Iterator[None]:
    """Add a line's number to any `TrackError` raised inside."""
    try:
        yield
    except TrackError as error:
        raise at_line(number, str(error)) from None


def excerpt(text: str) -> str:
    """Quote a user's text, cut to a length that suits a message."""
    return repr(text if len(text) <= 50 else text[:47] + "...")
