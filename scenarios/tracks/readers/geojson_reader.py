"""Read a circuit from the one line in a GeoJSON document."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..errors import PointError, TrackError, at_line, excerpt
from ..geodesy import LocalFrame, earth_centred
from ..polyline import MAX_LENGTH, MAX_POINTS, TOO_MANY_POINTS, Array, check_values, circuit_indices
from ..smoothing import outline_resolution, smooth_outline
from ..track import Track

# How many arrays enclose each line in a geometry's coordinates.
_LINE_DEPTH = {"linestring": 0, "multilinestring": 1, "polygon": 1, "multipolygon": 2}
_CHILDREN = ("features", "geometry", "geometries")
_STRING = r'"(?:[^"\\\n]|\\.)*+"'


def read_geojson(text: str, name: str) -> Track:
    """Build a smoothed track, in metres east and north of the line's first position."""
    if text.count("[") > 2 * MAX_POINTS:  # parsing that many arrays would take seconds
        raise TrackError(TOO_MANY_POINTS)
    text = _without_comments(text)
    try:
        # Integers are read as floats, because a huge one would overflow in NumPy later on.
        document = json.loads(text, parse_int=float, object_pairs_hook=_members, strict=False)
        line = _only_line(document, text)
    except json.JSONDecodeError as error:
        raise at_line(
            error.lineno,
            f"this is not valid JSON ({error.msg.removesuffix(' at')}, column {error.colno}); "
            "correct it or export the file again",
        ) from None
    except RecursionError:
        raise TrackError("the JSON is nested too deeply to be GeoJSON; export it again") from None

    try:
        degrees = _positions(line)
        frame = LocalFrame(degrees[0])
        outline = frame.to_metres(degrees)
        outline = outline[circuit_indices(outline, outline_resolution(outline))]
    except PointError as error:
        position = line[error.index]
        number = _line_number(position if isinstance(position, list) else line, document, text)
        raise at_line(number, str(error)) from None
    try:
        return Track(smooth_outline(outline), name=name, frame=frame)
    except PointError as error:  # its index counts the smoothed points, which are not the file's
        raise TrackError(f"after smoothing, {error.cause}") from None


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


def _only_line(document: Any, text: str) -> list[Any]:
    lines = list(_lines(document))
    if not lines:
        raise TrackError(
            "found no LineString or Polygon with coordinates; "
            "the file must be GeoJSON with the centre line as one of those"
        )
    if len(lines) > 1:
        places = ", ".join(str(_line_number(line, document, text)) for line in lines[:4])
        raise TrackError(
            f"found {len(lines)} lines or rings that could be the circuit, starting on lines "
            f"{places}{', ...' if len(lines) > 4 else ''}; "
            "keep only the centre line, joined into one LineString"
        )
    return lines[0]


def _lines(node: Any) -> Iterator[list[Any]]:
    if isinstance(node, list):
        for item in node:
            yield from _lines(item)
    elif isinstance(node, dict):
        depth = _LINE_DEPTH.get(str(node.get("type")).strip().lower())
        if depth is not None:
            yield from _unnest(node.get("coordinates"), depth)
        for key in _CHILDREN:
            yield from _lines(node.get(key))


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


def _positions(line: list[Any]) -> Array:
    if len(line) > MAX_POINTS:
        raise TrackError(TOO_MANY_POINTS)
    for index, position in enumerate(line):
        if not (
            isinstance(position, list)
            and 2 <= len(position) <= 4
            and all(isinstance(value, float) for value in position[:2])
        ):
            raise PointError(
                index,
                f"{excerpt(json.dumps(position))} is not a position; "
                "write [longitude, latitude] as two numbers",
            )
        if abs(position[0]) > 360 or abs(position[1]) > 90:
            raise PointError(
                index,
                f"{position[:2]} is not a longitude and a latitude; "
                "give WGS 84 degrees, longitude first, or use CSV for metres",
            )
    degrees = np.array([position[:2] for position in line])
    check_values(degrees)
    in_space = earth_centred(degrees)
    distances = np.linalg.norm(in_space - np.median(in_space, axis=0), axis=1)
    if distances.max() > MAX_LENGTH / 2:
        raise PointError(
            int(np.argmax(distances)),
            f"this position is {distances.max() / 1000:,.0f} km from the middle of the circuit; "
            "give WGS 84 degrees, longitude first, or use CSV for metres",
        )
    return degrees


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
