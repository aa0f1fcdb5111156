"""Recognise files that hold a road's two edges, or several laps, in place of one centre line."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..errors import TrackError
from ..polyline import Array, turns
from ..track import Track
from .csv_cells import Row

EDGES_ADVICE = "give the centre line, midway between the edges, in driving order"
MAX_ROAD_WIDTH = 8.0  # metres between the two rows of cones, which are usually 3 to 5 apart

_LEAST_SWING = np.radians(20)
_COLOURS = {"blue", "yellow"}
_EDGE_LABELS = (_COLOURS, {"b", "y"}, {"left", "right"}, {"l", "r"}, {"inner", "outer"})
_CONE_COLUMN = re.compile(r"cone|colou?r|^side$", re.IGNORECASE)


def refuse_flags(widths: Array | None) -> None:
    """Refuse right and left columns that say on which side a cone stands."""
    if widths is not None and np.isin(widths, (0, 1)).all() and np.ptp(widths, axis=1).any():
        raise _cone_map("right and left hold only the flags 0 and 1, not widths")


def refuse_labelled_edges(header: Row | None, rows: list[Row], points: Array | None) -> None:
    """Refuse rows that a column sorts into two edges. The `points`, if known, must bear it out."""
    for column, labels, pair in _two_kinds(header, rows):
        if points is not None:
            first, second = (points[labels == label] for label in pair)
            # The sectors or bends of a centre line may be labelled alike, but lie far apart.
            if not np.isfinite(points).all() or not _side_by_side(first, second):
                continue
        elif set(map(_bare, pair)) != _COLOURS:
            continue
        raise _cone_map(f"column {column + 1} marks the points as {pair[0]!r} or {pair[1]!r}")


def refuse_zigzag(points: Array) -> None:
    """Refuse points that change sides at nearly every row. Noise does so at three in four."""
    angles = turns(points)
    swings = (angles * np.roll(angles, 1) < 0) & (np.abs(angles) > _LEAST_SWING)
    if len(points) >= 20 and swings.mean() > 0.9:
        raise _cone_map("its points lie to the left and to the right in turn")


def refuse_second_round(track: Track) -> None:
    """Refuse a line that nearly everywhere runs beside a distant part of itself, round again."""
    reach = min(MAX_ROAD_WIDTH, track.length / 60)
    s = np.arange(0, track.length, reach / 2)
    points, heading = track.position(s), track.heading(s)
    distances, nearest = KDTree(points).query(points, k=16)
    along = np.abs(s[nearest] - s[:, None])
    distant = np.minimum(along, track.length - along) > 10 * reach
    alignment = np.cos(heading[nearest] - heading[:, None])
    # A slim circuit runs beside itself the other way too, but neither of its halves goes round.
    out, back = np.diff(track.heading(track.length * np.array([[0.02, 0.45], [0.55, 0.98]])))
    comes_back = out * back < 0 and min(abs(out), abs(back)) > np.pi
    parallel = (np.abs(alignment) if comes_back else alignment) > 0.7
    doubled = ((distances < reach) & distant & parallel).any(axis=1).mean()
    if doubled > (0.5 if comes_back else 0.8):  # near its two turns, the other side is not distant
        raise TrackError(
            "the line goes round more than once, as both edges of a cone map or a recording of "
            "several laps do; give one lap of the centre line"
        )


def _two_kinds(header: Row | None, rows: list[Row]) -> Iterator[tuple[int, np.ndarray, list[str]]]:
    """The columns in which two labels for edges cover half of the rows or more."""
    names = header.cells if header else []
    for column in range(len(rows[0].cells)):
        cells = ["".join(row.cells[column : column + 1]).lower() for row in rows]
        counts = Counter(cells)
        is_named = _CONE_COLUMN.search("".join(names[column : column + 1]))
        common = [label for label, _ in counts.most_common(3)]
        pairs = [[label for label in common if _bare(label) in known] for known in _EDGE_LABELS]
        for pair in [*pairs, common[:2] if is_named else []]:
            sizes = [counts[label] for label in pair]
            if len(pair) == 2 and min(sizes) > 1 and 2 * sum(sizes) >= len(rows):
                yield column, np.array(cells, dtype=object), pair


def _bare(label: str) -> str:
    return re.sub(r"cones?|[\W_]", "", label)


def _side_by_side(first: Array, second: Array) -> bool:
    reach = min(2 * MAX_ROAD_WIDTH, np.ptp(first, axis=0).max() / 4)
    return bool(np.quantile(KDTree(first).query(second)[0], 0.8) < reach)


def _cone_map(evidence: str) -> TrackError:
    return TrackError(f"this is a cone map of the road's edges, as {evidence}; {EDGES_ADVICE}")
