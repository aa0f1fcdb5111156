"""Build a track from longitude and latitude, whatever kind of file they came in."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import PointError, TrackError, TrackWarning, at_line
from ..geodesy import LocalFrame, earth_centred
from ..polyline import MAX_LENGTH, Array, check_values, circuit_indices, closed, stations
from ..smoothing import outline_resolution, smooth_outline
from ..track import Track
from .ways import JoinError, Way, join_ways

_ADVICE = "give WGS 84 degrees, with longitude and latitude in their places, or use CSV for metres"


def track_from_degrees(
    degrees: Array,
    name: str,
    line_of: Callable[[int], int],
    *,
    ways: Sequence[Way] = (),
    widths: Array | None = None,
) -> Track:
    """Build a smoothed track, in metres east and north of the lap's first position.

    `line_of` gives the file's line for an index into `degrees`. With several `ways`, the lap is
    the one that they close.
    """
    lap = np.arange(len(degrees))
    try:
        _check_degrees(degrees, widths)
        if len(ways) > 1:
            lap = _joined(degrees, ways, name, line_of)
        frame = LocalFrame(degrees[lap[0]])
        outline = frame.to_metres(degrees[lap])
        kept = circuit_indices(outline, outline_resolution(outline))
    except PointError as error:
        index = int(lap[error.index])
        raise at_line(line_of(index), str(PointError(index, error.cause))) from None
    points = smooth_outline(outline[kept])
    if widths is not None:
        along = stations(outline[kept])
        even = np.linspace(0, along[-1], len(points), endpoint=False)
        widths = np.column_stack([np.interp(even, along, w) for w in closed(widths[lap[kept]]).T])
    try:
        return Track(points, widths, name=name, frame=frame)
    except PointError as error:  # its index counts the smoothed points, which are not the file's
        raise TrackError(f"after smoothing, {error.cause}") from None


def _check_degrees(degrees: Array, widths: Array | None) -> None:
    outside = np.flatnonzero((np.abs(degrees) > (360, 90)).any(axis=1))
    if len(outside):
        position = degrees[outside[0]].tolist()
        raise PointError(outside[0], f"{position} is not a longitude and a latitude; {_ADVICE}")
    check_values(degrees, widths)
    in_space = earth_centred(degrees)
    distances = np.linalg.norm(in_space - np.median(in_space, axis=0), axis=1)
    if distances.max() > MAX_LENGTH / 2:
        raise PointError(
            int(np.argmax(distances)),
            f"this position is {distances.max() / 1000:,.0f} km from the middle of the circuit; "
            + _ADVICE,
        )


def _joined(
    degrees: Array, ways: Sequence[Way], name: str, line_of: Callable[[int], int]
) -> np.ndarray:
    try:
        lap, guessed = join_ways(LocalFrame(degrees[0]).to_metres(degrees), ways)
    except JoinError as error:
        lines = list(dict.fromkeys(str(line_of(int(way.points.min()))) for way in ways[:4]))
        places = f"line{'s' * (len(lines) > 1)} {', '.join(lines)}"
        raise TrackError(
            f"found {len(ways)} lines or rings, starting on {places}"
            f"{', ...' if len(ways) > 4 else ''}, but {error}; keep just the parts of one lap"
        ) from None
    if guessed:
        warnings.warn(
            f"{name}: the lap forks, so it was taken straight on. If that is wrong, delete the "
            "other branch or name it 'pit lane'.",
            TrackWarning,
            stacklevel=2,
        )
    return lap
