"""Turn a built-in name or a path into a track."""

import difflib
import os
import re
from collections.abc import Callable
from pathlib import Path

from ..circuits import BUILT_IN, built_in_track
from ..errors import TrackError
from ..track import Track
from .cone_maps import refuse_second_round
from .csv_reader import read_csv
from .geojson_reader import read_geojson
from .gpx_reader import read_gpx
from .text_file import read_text

_JSON_START = re.compile(r'^[ \t]*(\{\s*("|\}|\Z)|\[\s*[\[{])', re.MULTILINE)
_GPX_ROOT = re.compile(r"<(\w+:)?gpx[\s/>]", re.IGNORECASE)
_JSON_SUFFIXES = (".geojson", ".json")


def load_track(source: str | os.PathLike[str]) -> Track:
    """Load a built-in circuit, or a CSV, GeoJSON or GPX file.

    Parameters
    ----------
    source : str or path-like
        One of `BUILT_IN`, or a file's path. CSV holds x and y in metres, or longitude and
        latitude, and optional widths. A line of longitude and latitude is smoothed.

    Returns
    -------
    Track
        The circuit, named after the file.

    Raises
    ------
    TrackError
        If the file is missing, unreadable, ambiguous or not a closed circuit. The message names
        the file and, where there is one, the line.
    """
    if not isinstance(source, str | os.PathLike) or source == "":
        raise TrackError(f"a track is a file's path or one of {_names()}, got {source!r}")
    if isinstance(source, str) and source in BUILT_IN:
        return built_in_track(source)
    given = os.fsdecode(source)
    try:
        return _read_file(Path(given).expanduser() if given.startswith("~/") else Path(given))
    except OSError as error:
        cause = f"cannot read the file ({error.strerror}); check its path and permissions"
    except TrackError as error:
        cause = str(error)
    raise TrackError(f"{given}: {cause}")


def _read_file(path: Path) -> Track:
    if not path.exists():
        if str(path) in BUILT_IN:  # a command line may hand over every argument as a Path
            return built_in_track(str(path))
        raise TrackError(
            f"no such file or built-in track{_suggestion(path)} The built-in tracks are {_names()}"
        )
    if not path.is_file():
        kind = "a directory" if path.is_dir() else "not a regular file"
        raise TrackError(f"this is {kind}; give the path of a CSV, GeoJSON or GPX file")
    text = read_text(path)
    track = _reader(text, path.suffix.lower())(text, _readable(path.stem))
    refuse_second_round(track)
    return track


def _reader(text: str, suffix: str) -> Callable[[str, str], Track]:
    if text.lstrip().startswith("<") and _GPX_ROOT.search(text):
        return read_gpx
    if re.match(r"\s*<(\?xml|!doctype|html|kml|svg|osm)", text, re.IGNORECASE):
        raise TrackError("this is XML or HTML (KML, a web page); convert it to GeoJSON, GPX or CSV")
    is_json = _JSON_START.search(text, 0, 2000) or (suffix in _JSON_SUFFIXES and "{" in text)
    return read_geojson if is_json else read_csv


def _readable(name: str) -> str:
    """A file's name as text that can be drawn and saved, even if its bytes are not UTF-8."""
    data = name.encode("utf-8", errors="surrogateescape")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _names() -> str:
    return ", ".join(BUILT_IN)


def _suggestion(path: Path) -> str:
    candidates = {name: name for name in BUILT_IN}
    if path.parent.is_dir():
        for sibling in path.parent.glob("*"):
            if sibling.suffix.lower() in (".csv", ".tsv", ".txt", ".gpx", *_JSON_SUFFIXES):
                candidates[sibling.name.lower()] = str(sibling)
    matches = difflib.get_close_matches(path.name.lower(), candidates, n=1)
    return f"; did you mean {candidates[matches[0]]!r}?" if matches else "."
