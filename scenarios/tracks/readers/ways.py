"""Find the one lap among lines that meet, as OpenStreetMap's ways do."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..errors import TrackError
from ..polyline import MIN_LENGTH, Array, Indices, chords, resample

MAX_WAYS = 10_000
MEETING_DISTANCE = 1.0  # metres between two ends that count as one place
SHARED_DISTANCE = 0.01  # and between an end and a point inside another way
MAX_TURN_AT_FORK = np.radians(120)
MAX_DETOUR_DISTANCE = 60.0  # a branch that strays further is another layout, not a pit lane
MIN_LAP_SHARE = 0.5  # of all lines; a smaller ring is a building or a kart track
MAX_SEARCH_STEPS = 20_000

# Not "pit" alone within a name: the Pit Straight is part of the lap.
_PIT_LANE = re.compile(
    r"^pits?$|\bpits?[ _-]?(lane|road|entry|entrance|exit|in|out|straat)\b"
    r"|\bboxen(gasse|einfahrt|ausfahrt)|\b(voie|entrée|sortie) des stands"
    r"|\bcorsia (dei )?box|\bcalle de boxes|ピット(レーン|ロード)",
    re.IGNORECASE,
)


class Way(NamedTuple):
    """A line of a file: the indices of its points, and what the file says about it."""

    points: Indices
    labels: Sequence[str] = ()
    one_way: bool = False


class JoinError(TrackError):
    """The ways close no lap, or several."""


class _Piece(NamedTuple):
    """A stretch of road between two numbered places."""

    start: int
    end: int
    points: Indices

    def reversed(self) -> "_Piece":
        return _Piece(self.end, self.start, self.points[::-1])


class _Lap(NamedTuple):
    points: Indices
    pieces: frozenset[int]
    turning: float
    """The sum of its turns at forks."""


def join_ways(xy: Array, ways: Sequence[Way]) -> tuple[Indices, bool]:
    """Return the indices into `xy` of the lap, and whether a branch was left out by a guess."""
    if len(ways) > MAX_WAYS:
        raise JoinError(f"that is over the limit of {MAX_WAYS:,}")
    ways = [way for way in ways if not any(map(_PIT_LANE.search, way.labels))] or ways
    if len(ways) == 1:
        return ways[0].points, False
    pieces = _pieces(xy, ways)
    laps = list(_laps(xy, _between_forks(_without_dead_ends(pieces))))
    if not laps:
        raise JoinError("they do not meet end to end all the way round")
    lap = _choose(xy, laps)
    if _length(xy[lap.points]) < MIN_LAP_SHARE * sum(_length(xy[p.points]) for p in pieces):
        raise JoinError("most of them are no part of the only lap that they close")
    guessed = any(not other.pieces <= lap.pieces for other in laps)
    return _as_drawn(xy, lap.points, ways), guessed


def _length(line: Array) -> float:
    return float(chords(line)[:-1].sum())


def _pieces(xy: Array, ways: Sequence[Way]) -> list[_Piece]:
    """Cut the ways where others end on them, and number the places at which they meet."""
    ends = KDTree(xy[[way.points[at] for way in ways for at in (0, -1)]])
    is_met = ends.query(xy, distance_upper_bound=SHARED_DISTANCE)[0] < np.inf
    lines = []
    for way in ways:
        cuts = np.union1d(np.flatnonzero(is_met[way.points]), [0, len(way.points) - 1])
        lines += [way.points[first : last + 1] for first, last in pairwise(cuts)]
    places = np.full(ends.n, -1)
    for end, point in enumerate(ends.data):
        if places[end] < 0:
            places[ends.query_ball_point(point, MEETING_DISTANCE)] = end

    pieces: dict[object, _Piece] = {}
    for line in lines:
        start, end = places[ends.query(xy[line[[0, -1]]])[1]].tolist()
        piece = _Piece(start, end, line)
        if start != end:
            # An export may list a way twice: by itself, and as a member of the circuit's relation.
            pieces.setdefault(xy[line if start < end else line[::-1]].tobytes(), piece)
        elif _length(xy[line]) >= MIN_LENGTH:
            pieces[line[0]] = piece
    return list(pieces.values())


def _leaving(pieces: Sequence[_Piece]) -> dict[int, list[tuple[int, _Piece]]]:
    """For each place, the pieces that lead away from it, with their numbers."""
    leaving = defaultdict(list)
    for number, piece in enumerate(pieces):
        leaving[piece.start].append((number, piece))
        leaving[piece.end].append((number, piece.reversed()))
    return leaving


def _without_dead_ends(pieces: list[_Piece]) -> list[_Piece]:
    leaving, dropped = _leaving(pieces), set()
    pending = list(leaving)
    while pending:
        left = [(n, piece) for n, piece in leaving[pending.pop()] if n not in dropped]
        if len(left) == 1:
            dropped.add(left[0][0])
            pending.append(left[0][1].end)
    return [piece for number, piece in enumerate(pieces) if number not in dropped]


def _between_forks(pieces: list[_Piece]) -> list[_Piece]:
    """Merge the pieces that follow each other without a choice."""
    leaving, used, merged = _leaving(pieces), set(), []
    # Forks come first, so that only a ring without any starts elsewhere.
    for place in sorted(leaving, key=lambda place: len(leaving[place]) == 2):
        for number, piece in leaving[place]:
            if number in used:
                continue
            used.add(number)
            parts = [piece.points]
            while piece.end != place and len(leaving[piece.end]) == 2:
                number, piece = next(one for one in leaving[piece.end] if one[0] not in used)
                used.add(number)
                parts.append(piece.points)
            merged.append(_Piece(place, piece.end, np.concatenate(parts)))
    return merged


def _laps(xy: Array, pieces: list[_Piece]) -> Iterator[_Lap]:
    """Every closed route that takes no piece twice and does not double back at a fork."""
    leaving = _leaving(pieces)

    def direction(points: Indices) -> complex:
        steps = (xy[points] - xy[points[0]]) @ np.array([1, 1j])
        return complex(steps[np.argmax(np.abs(steps) > MEETING_DISTANCE)])

    def turn(before: _Piece, after: _Piece) -> float:
        if len(leaving[before.end]) == 2:
            return 0.0
        back = direction(before.points[::-1])
        return float(abs(np.angle(-direction(after.points) * back.conjugate())))

    pending = [([number], [piece], 0.0) for number, piece in enumerate(pieces)]
    steps = 0
    while pending:
        numbers, route, turning = pending.pop()
        last = route[-1]
        if last.end == route[0].start and (angle := turn(last, route[0])) < MAX_TURN_AT_FORK:
            points = np.concatenate([piece.points for piece in route])
            yield _Lap(points, frozenset(numbers), turning + angle)
        for number, piece in leaving[last.end]:
            if (steps := steps + 1) > MAX_SEARCH_STEPS:
                raise JoinError("they fork too often to tell which is the lap")
            is_new = number > numbers[0] and number not in numbers
            if is_new and (angle := turn(last, piece)) < MAX_TURN_AT_FORK:
                pending.append(([*numbers, number], [*route, piece], turning + angle))


def _choose(xy: Array, laps: list[_Lap]) -> _Lap:
    """The lap that goes straightest on at the forks, if the others only run beside it."""
    # One loop of a figure of eight has a kink at the crossing, and is no rival to the whole.
    whole = [
        lap
        for lap in laps
        if not any(lap.pieces < other.pieces and other.turning < lap.turning for other in laps)
    ]
    best = min(whole, key=lambda lap: lap.turning)
    for lap in whole:
        lines = xy[best.points], xy[lap.points]
        if lap.pieces.isdisjoint(best.pieces) or _apart(*lines):
            lengths = " and ".join(f"{_length(line):,.0f} m" for line in lines)
            raise JoinError(f"they close more than one lap, such as those of {lengths}")
    return best


def _apart(first: Array, second: Array) -> bool:
    lines = [resample(line, MAX_DETOUR_DISTANCE / 10) for line in (first, second)]
    return any(KDTree(a).query(b)[0].max() > MAX_DETOUR_DISTANCE for a, b in (lines, lines[::-1]))


def _as_drawn(xy: Array, lap: Indices, ways: Sequence[Way]) -> Indices:
    """Run the lap as its one-way parts do, or else as most of it does, from its earliest way."""
    along, one_way = np.full(len(xy), np.nan), np.zeros(len(xy), dtype=bool)
    for way in ways:
        along[way.points], one_way[way.points] = np.arange(len(way.points)), way.one_way
    # Steps from one way to the next are too short to matter.
    forward = np.sign(np.diff(along[lap])) * chords(xy[lap])[:-1]
    counted = one_way[lap[1:]] & one_way[lap[:-1]]
    if forward[counted].sum() < 0 if counted.any() else forward.sum() < 0:
        lap = lap[::-1]
    lap = np.roll(lap, -int(np.argmin(lap)))
    return np.append(lap, lap[0])
