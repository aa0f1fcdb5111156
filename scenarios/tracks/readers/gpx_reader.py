"""Read a circuit from the tracks of a GPX document, or else from its routes."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from ..errors import TrackError, at_line, excerpt
from ..polyline import MAX_POINTS, TOO_MANY_POINTS
from ..track import Track
from .csv_cells import find_decimal_mark, to_number
from .geographic import track_from_degrees
from .ways import Way

_POINT_OF = {"trkpt": "trk", "rtept": "rte"}


@dataclass
class _Path:
    """A track or a route. Each point is its longitude, its latitude and its line in the file."""

    kind: str
    name: str = ""
    segments: list[list[tuple[float, float, int]]] = field(default_factory=lambda: [[]])


def read_gpx(text: str, name: str) -> Track:
    """Build a smoothed track, in metres east and north of the first point."""
    paths = [path for path in _Parser().read(text) if any(path.segments)]
    paths = [path for path in paths if path.kind == "trk"] or paths
    if not paths:
        raise TrackError("found no track or route in the GPX; waypoints alone have no order")
    points: list[tuple[float, float, int]] = []
    ways = []
    for path in paths:
        for segment in filter(None, path.segments):
            ways.append(Way(len(points) + np.arange(len(segment)), [path.name.strip()]))
            points += segment
    degrees = np.array(points)[:, :2]
    ends = {points[way.points[at]][:2] for way in ways for at in (0, -1)}
    # A receiver starts a new segment after a pause. Only drawn segments share all their ends.
    if len(paths) == 1 and len(ends) > len(ways):
        ways = []
    return track_from_degrees(degrees, name, lambda index: points[index][2], ways=ways)


class _Parser:
    def __init__(self) -> None:
        self._paths: list[_Path] = []
        self._open: list[str] = []
        self._count = 0
        self._expat = expat.ParserCreate()
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = lambda _: self._open.pop()
        self._expat.CharacterDataHandler = self._text
        # Entities can only be declared there, so none is ever expanded or fetched.
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype

    def read(self, text: str) -> list[_Path]:
        # The text is decoded already, and white space before the declaration would be an error.
        text = re.sub(r"\A\s*<\?xml[^>]*>", lambda found: "\n" * found[0].count("\n"), text)
        try:
            self._expat.Parse(text, True)
        except expat.ExpatError as error:
            raise at_line(
                error.lineno,
                f"this is not valid GPX ({expat.ErrorString(error.code)}); "
                "correct it or export the file again",
            ) from None
        return self._paths

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2].lower()
        self._open.append(tag)
        within = self._open[1] if len(self._open) > 2 else None
        if len(self._open) == 2 and tag in _POINT_OF.values():
            self._paths.append(_Path(tag))
        elif (within, tag) == ("trk", "trkseg"):
            self._paths[-1].segments.append([])
        elif within and _POINT_OF.get(tag) == within:
            self._count += 1
            if self._count > MAX_POINTS:
                raise TrackError(TOO_MANY_POINTS)
            lon, lat = (self._angle(attributes, key) for key in ("lon", "lat"))
            self._paths[-1].segments[-1].append((lon, lat, self._expat.CurrentLineNumber))

    def _text(self, text: str) -> None:
        if len(self._open) == 3 and self._open[1] in _POINT_OF.values() and self._open[2] == "name":
            self._paths[-1].name = (self._paths[-1].name + text)[:200]

    def _angle(self, attributes: dict[str, str], key: str) -> float:
        given = attributes.get(key, "").strip()
        value = to_number(given, find_decimal_mark([given]))
        if value is None:
            raise at_line(
                self._expat.CurrentLineNumber,
                f"{key} is {excerpt(given) if given else 'missing'}; give it in decimal degrees",
            )
        return value

    def _refuse_doctype(self, *_: object) -> None:
        raise at_line(
            self._expat.CurrentLineNumber,
            "GPX has no DOCTYPE, and entities are not expanded; delete the declaration",
        )
