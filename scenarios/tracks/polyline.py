"""Measure a closed polyline and check that it can be a circuit."""

import math

import numpy as np
from numpy.typing import NDArray

from .errors import PointError, TrackError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

MIN_POINTS = 4
MAX_POINTS = 200_000
MIN_LENGTH = 10.0
MAX_LENGTH = 100_000.0
MAX_COORDINATE = 1e9
MAX_WIDTH = 100.0
MAX_TURN = math.radians(160)
MAX_TURN_AT_CLOSING_STRAIGHT = math.radians(20)

TOO_MANY_POINTS = f"a track has at most {MAX_POINTS:,} points; thin them out, 1 to 5 m is enough"


def chords(points: Array) -> Array:
    """Return the distance from each point to the next, the last one closing the loop."""
    return np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)


def stations(points: Array) -> Array:
    """Return the distance along the polyline to each point, followed by its whole length."""
    return np.concatenate([[0.0], np.cumsum(chords(points))])


def closed(values: Array) -> Array:
    """Repeat the first row at the end."""
    return np.concatenate([values, values[:1]])


def turns(points: Array) -> Array:
    """Return the angle through which the polyline turns left at each point."""
    steps = (np.roll(points, -1, axis=0) - points) @ np.array([1, 1j])
    return np.angle(steps * np.roll(steps, 1).conj())


def resample(points: Array, spacing: float) -> Array:
    """Return evenly spaced points on the polyline, starting at its first."""
    along = stations(points)
    even = np.linspace(0, along[-1], math.ceil(along[-1] / spacing), endpoint=False)
    return np.column_stack([np.interp(even, along, column) for column in closed(points).T])


def check_values(points: Array, widths: Array | None = None) -> None:
    """Refuse too few or too many points, and numbers that no track can have."""
    if len(points) > MAX_POINTS:
        raise TrackError(TOO_MANY_POINTS)
    if len(points) < MIN_POINTS:
        raise _too_few(len(points))
    _refuse_first(~np.isfinite(points), points, "a coordinate is {}; give a finite number")
    _refuse_first(
        np.abs(points) > MAX_COORDINATE, points, "the coordinate {} is too large; give metres"
    )
    if widths is not None:
        _refuse_first(~np.isfinite(widths), widths, "a width is {}; give a finite number")
        _refuse_first(
            widths < 0,
            widths,
            "a width is negative ({}); give the distance to each edge, positive on both sides",
        )
        _refuse_first(
            widths > MAX_WIDTH,
            widths,
            f"a width of {{}} m is over the limit of {MAX_WIDTH:g} m a side; "
            "check the columns' order, the decimal mark and that the unit is metres",
        )


def circuit_indices(points: Array, min_spacing: float) -> Indices:
    """Return the indices of the points that shape the circuit, or refuse what is no circuit.

    A point within `min_spacing` of the one before counts as a repeat. The distance shrinks with
    circuits under 1 km, so that scale models keep their shape.
    """
    _check_length(points)
    min_spacing *= min(1.0, chords(points).sum() / 1000)
    kept = _without_repeats(points, min_spacing)
    if len(kept) < MIN_POINTS:
        raise _too_few(len(kept))
    if math.dist(points[0], points[-1]) >= min_spacing:
        _check_closing_gap(points[kept], kept[-1])
    _check_no_reversal(points[kept], kept)
    return kept


def _too_few(count: int) -> TrackError:
    return TrackError(
        f"a circuit needs at least {MIN_POINTS} distinct points, got {count}; "
        "list points all the way round the lap"
    )


def _refuse_first(faulty: NDArray[np.bool_], values: Array, cause: str) -> None:
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise PointError(row, cause.format(f"{values[row, column]:g}"))


def _check_length(points: Array) -> None:
    steps = chords(points)
    length = steps.sum()
    if length == 0:
        raise _too_few(1)
    if length < MIN_LENGTH:
        in_degrees = np.abs(points).max() <= 360 and np.ptp(points, axis=0).max() < 1
        fix = (
            "the points look like longitude and latitude: in CSV, name the columns lon and lat"
            if in_degrees
            else "give the coordinates in metres"
        )
        raise TrackError(f"the lap is {length:.3g} m long, under {MIN_LENGTH:g} m; {fix}")
    if length > MAX_LENGTH:
        stray = int(np.argmax(steps + np.roll(steps, 1)))
        if steps[stray] + steps[stray - 1] > 0.9 * length:
            raise PointError(stray, "this point is far from all the others; correct or delete it")
        raise TrackError(
            f"the lap is {length / 1000:,.0f} km long, over the limit of {MAX_LENGTH / 1000:g} km; "
            "check the coordinates' unit and decimal mark"
        )


def _without_repeats(points: Array, min_spacing: float) -> Indices:
    rows = points.tolist()
    kept = [0]
    for index, row in enumerate(rows):
        if math.dist(row, rows[kept[-1]]) >= min_spacing:
            kept.append(index)
    while len(kept) > 1 and math.dist(rows[kept[-1]], rows[0]) < min_spacing:
        kept.pop()
    return np.array(kept, dtype=np.intp)


def _check_closing_gap(points: Array, last: int) -> None:
    steps = chords(points)
    gap, longest = steps[-1], steps[:-1].max()
    is_long = gap > 3.5 * longest or (gap > 1.5 * longest and gap > 0.35 * steps.sum())
    # A long last step is fine if it is a straight: the track runs into it and out of it.
    if is_long and np.abs(turns(points)[[0, -1]]).max() > MAX_TURN_AT_CLOSING_STRAIGHT:
        raise PointError(
            last,
            f"the path ends {gap:.0f} m from its start, so it is not a closed circuit; add the "
            "rest of the lap, or repeat the first point at the end if a straight closes it",
        )


def _check_no_reversal(points: Array, indices: Indices) -> None:
    angles = np.abs(turns(points))
    reversals = np.flatnonzero(angles > MAX_TURN)
    if len(reversals):
        # A lap that overruns its start also reverses at the first point, which is not at fault.
        overruns = reversals[0] == 0 and reversals[-1] == len(points) - 1
        at = reversals[1] if reversals[0] == 0 and len(reversals) > 1 else reversals[0]
        fix = "delete what runs past the start" if overruns else "correct or delete the point"
        raise PointError(
            indices[at],
            f"the path doubles back here (a turn of {math.degrees(angles[at]):.0f} degrees); "
            f"{fix}, and list exactly one lap in driving order",
        )
