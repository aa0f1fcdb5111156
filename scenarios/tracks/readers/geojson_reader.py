"""Read a circuit from the lines in a GeoJSON document."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..errors import PointError, TrackError, at_line, excerpt
from ..polyline import MAX_POINTS, TOO_MANY_POINTS
from ..track import Track
from .geographic import track_from_degrees
from .ways import Way

# How many arrays enclose each line in a geometry's coordinates.
_LINE_DEPTH = {"linestring": 0, "multilinestring": 1, "polygon": 1, "multipolygon": 2}
_CHILDREN = ("features", "geometry", "geometries")
# The properties in which OpenStreetMap and its exporters say that a way is a pit lane.
_LABELS = ("name", "name:en", "raceway", "service", "role")
_STRING = r'"(?:[^"\\\n]|\\.)*+"'


def read_geojson(text: str, name: str) -> Track:
    """Build a smoothed track, in metres east and north of the lap's first position."""
    if text.count("[") > 2 * MAX_POINTS:  # parsing that many arrays would take seconds
        raise TrackError(TOO_MANY_POINTS)
    text = _without_comments(text)
    try:
        # Integers are read as floats, because a huge one would overflow in NumPy later on.
        document = json.loads(text, parse_int=float, object_pairs_hook=_members, strict=False)
        lines = list(_lines(document, {}))
    except json.JSONDecodeError as error:
        raise at_line(
            error.lineno,
            f"this is not valid JSON ({error.msg.removesuffix(' at')}, column {error.colno}); "
            "correct it or export the file again",
        ) from None
    except RecursionError:
        raise TrackError("the JSON is nested too deeply to be GeoJSON; export it again") from None

    if not lines:
        raise TrackError(
            "found no LineString or Polygon with coordinates; "
            "the file must be GeoJSON with the centre line as one of those"
        )
    positions = [(position, line) for line, _ in lines for position in line]
    if len(positions) > MAX_POINTS:
        raise TrackError(TOO_MANY_POINTS)

    def line_of(index: int) -> int:
        position, line = positions[index]
        return _line_number(position if isinstance(position, list) else line, document, text)

    for index, (position, _) in enumerate(positions):
        if not _is_position(position):
            cause = (
                f"{excerpt(json.dumps(position))} is not a position; "
                "write [longitude, latitude] as two numbers"
            )
            raise at_line(line_of(index), str(PointError(index, cause)))
    degrees = np.array([position[:2] for position, _ in positions])
    return track_from_degrees(degrees, name, line_of, ways=list(_ways(lines)))


def _without_comments(text: str) -> str:
    """Blank out whole-line comments and a title above the document, keeping line numbers."""
    text = re.sub(r"^[ \t]*(#|//).*", "", text, flags=re.MULTILINE)
    start = re.search(r"^[ \t]*\{", text, flags=re.MULTILINE)
    if start and not re.search(r'[{\[]|":', title := text[: start.start()]):
        return "\n" * title.count("\n") + text[start.start() :]
    return text


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members and key in ("coordinates", *_CHILDREN):
            raise TrackError(f"an object has {key!r} twice; keep the one with the centre line")
        members[key] = value
    return members


def _lines(node: Any, tags: dict[str, Any]) -> Iterator[tuple[list[Any], dict[str, Any]]]:
    """Each line's positions, with the properties of its feature."""
    if isinstance(node, list):
        for item in node:
            yield from _lines(item, tags)
    elif isinstance(node, dict):
        if isinstance(own := node.get("properties"), dict) and "features" not in node:
            tags = own | own["tags"] if isinstance(own.get("tags"), dict) else own
        depth = _LINE_DEPTH.get(str(node.get("type")).strip().lower())
        if depth is not None:
            yield from ((line, tags) for line in _unnest(node.get("coordinates"), depth))
        for key in _CHILDREN:
            yield from _lines(node.get(key), tags)


def _ways(lines: list[tuple[list[Any], dict[str, Any]]]) -> Iterator[Way]:
    first = 0
    for line, tags in lines:
        labels = [str(value).strip() for key, value in tags.items() if key.lower() in _LABELS]
        one_way = str(tags.get("oneway")).strip().lower()
        points = first + np.arange(len(line))
        is_against = one_way in ("-1", "-1.0")
        yield Way(
            points[::-1] if is_against else points, labels, is_against or one_way in ("yes", "true")
        )
        first += len(line)


def _unnest(coordinates: Any, depth: int) -> Iterator[list[Any]]:
    if not isinstance(coordinates, list) or not coordinates:
        return
    if depth == 0:
        yield coordinates
        return
    for part in coordinates:
        if not isinstance(part, list) or (part and isinstance(part[0], float)):
            raise TrackError(
                "the coordinates are not nested as the geometry's type requires; "
                'a plain list of positions has the type "LineString"'
            )
        yield from _unnest(part, depth - 1)


def _is_position(position: Any) -> bool:
    return (
        isinstance(position, list)
        and 2 <= len(position) <= 4
        and all(isinstance(value, float) for value in position[:2])
    )


def _line_number(array: list[Any], document: Any, text: str) -> int:
    """Find an array in the text by its rank among all arrays, as the parser keeps no places."""
    rank = 0
    pending = [document]
    while (node := pending.pop()) is not array:
        if isinstance(node, list):
            rank += 1
            pending.extend(reversed(node))
        elif isinstance(node, dict):
            pending.extend(reversed(node.values()))
    brackets = (match for match in re.finditer(rf"{_STRING}|\[", text) if match[0] == "[")
    bracket = next(islice(brackets, rank, None), None)
    return text.count("\n", 0, bracket.start() if bracket else 0) + 1
