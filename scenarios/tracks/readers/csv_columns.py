"""Work out from a CSV header which column holds what."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import product

from ..errors import TrackError, excerpt
from .cone_maps import EDGES_ADVICE
from .csv_cells import DELIMITERS, WHITESPACE, filled, is_number, split

POSITIONAL = ("x", "y", "right", "left")
HEADER_ADVICE = "name the columns in a header: x, y and optionally right, left or width"


def _words(text: str) -> set[str]:
    return set(text.split())


_METRES = _words("m meter meters metre metres")
_DEGREES = _words("deg degree degrees")
_OTHER_UNITS = _words("mm cm dm km ft feet foot inch inches yd yards mi miles px pixels") | {
    prefix + unit for prefix in ("milli", "centi", "kilo") for unit in _METRES - {"m"}
}
_UNITS = _METRES | _DEGREES | _OTHER_UNITS
_FILLERS = _UNITS | _words(
    "in to the of tr track road lane total full pos position coord coords coordinate coordinates "
    "center centre centerline centreline line ref utm local global world point"
)
_WIDTH = _words("w width widths trackwidth breite largeur ancho larghezza")
_EDGE = _WIDTH | _words("d dist distance edge bound boundary border side half")
_SIDES = {
    "right": _words("right r wr rightwidth widthright rechts droite derecha destra"),
    "left": _words("left l wl leftwidth widthleft links gauche izquierda sinistra"),
}
_AXES = {
    "x": _words("x xm xc xpos posx east easting rechtswert"),
    "y": _words("y ym yc ypos posy north northing hochwert"),
}
_GEOGRAPHIC = {"longitude": _words("lon long lng longitude"), "latitude": _words("lat latitude")}
_GEOGRAPHIC_FILLERS = _words("gps gnss wgs dd decimal x y e n east north")
# A logger's other channels also come along x and y.
_SENSORS = _words("acc accel acceleration g gforce gyro mag speed vel velocity")
_UNUSED = _words("i n no nr id idx index s t time z alt altitude elevation height kappa curvature")


def header_names(line: str, delimiter: str, *, is_comment: bool) -> list[str] | None:
    """Return the line's names if it is a header that names the coordinates, else None."""
    if is_comment:
        line = re.sub(r"^[\w ]+[:=]", "", line)  # as in "columns: x, y"
    # A '#' inside a header starts a remark, or else is part of a name, as in "point #".
    for text, candidate in product((line, line.replace("#", "")), (delimiter, *DELIMITERS)):
        if candidate == WHITESPACE:
            text = re.sub(r"\s+(?=[\[(])", "", text)  # keeps "X [m]" in one piece
        names = filled(split(text, candidate))
        roles = [_role(name) for name in names]
        # Split at its spaces, any sentence about x and y would pass for a header.
        may_be_prose = candidate == WHITESPACE and (is_comment or delimiter != WHITESPACE)
        if (may_be_prose and None in roles) or any(map(is_number, names)):
            continue
        if {"x", "y"} <= set(roles) or set(_GEOGRAPHIC) <= set(roles):
            return names
    return None


def are_x_and_y(names: Sequence[str]) -> bool:
    """Tell whether the names are just x and y, in that order and in no unit but metres."""
    return [_role(name) for name in names] == ["x", "y"] and not any(
        _tokens(name) & _OTHER_UNITS for name in names
    )


def is_units_row(cells: Sequence[str]) -> bool:
    """Tell whether a row under the header holds units, such as [m]."""
    return not any(char.isdigit() for cell in cells for char in cell) and (
        sum(map(_is_unit, cells)) >= 2
    )


def named_columns(names: Sequence[str]) -> dict[str, int]:
    """Map x and y, or longitude and latitude, and any of the widths to their columns."""
    found: dict[str | None, list[int]] = {}
    for column, name in enumerate(names):
        found.setdefault(_role(name), []).append(column)
    axes = _AXES if "x" in found and "y" in found else _GEOGRAPHIC

    if "right" in found and "left" in found:
        widths = ["right", "left"]
    else:
        widths = ["width"] if "width" in found else ["half width"] if "half width" in found else []
        for column, name in enumerate(names):
            # A lone r or l is more likely a radius or a length.
            if _role(name) in ("right", "left", "other width") and len(name) > 1:
                raise TrackError(
                    f"column {column + 1}, {excerpt(name)}, does not give the width on both "
                    "sides; name two columns right and left, or one column width for the total"
                )
    columns = {role: _only_column(role, found[role], names) for role in (*axes, *widths)}
    for role, column in columns.items():
        if role not in _GEOGRAPHIC:
            _check_unit(names[column])
        elif _tokens(names[column]) & (_METRES | _OTHER_UNITS):
            raise TrackError(
                f"the column {excerpt(names[column])} is not in degrees; call metres x and y"
            )
    return columns


def check_positional(names: Sequence[str]) -> None:
    """Refuse a header of unfamiliar names if any of them is against x, y, right, left."""
    for name, expected in zip(names, POSITIONAL, strict=False):
        if _role(name) in _GEOGRAPHIC:
            raise TrackError("name one column longitude and one latitude, both in degrees")
        if all(_tokens(name) & set().union(*kind.values()) for kind in (_AXES, _SIDES)):
            raise TrackError(f"{excerpt(name)} is a coordinate of the road's edge; {EDGES_ADVICE}")
        if _role(name) not in (None, expected):
            raise TrackError(f"cannot tell which columns are x and y; {HEADER_ADVICE}")
        _check_unit(name)


def _is_unit(cell: str) -> bool:
    words = _tokens(cell)
    return words <= _UNITS and (len(words) == 1 or "\N{DEGREE SIGN}" in cell)


def _tokens(name: str) -> set[str]:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[xy])(?=[A-Z][a-z])", " ", name)
    return set(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", name).lower()))


def _role(name: str) -> str | None:
    words = _tokens(name) - _FILLERS
    if not words or words & _SENSORS:
        return None
    for angle, spellings in _GEOGRAPHIC.items():
        if words & spellings:
            return angle if words <= spellings | _GEOGRAPHIC_FILLERS else None
    axes = [axis for axis, spellings in _AXES.items() if words & spellings]
    sides = [side for side, spellings in _SIDES.items() if words & spellings]
    if axes:
        # One more word, as in "car_x", is a qualifier; more are a sentence.
        if len(axes) > 1 or sides or len(words) > 2:
            return None
        return {"x": "longitude", "y": "latitude"}[axes[0]] if _in_degrees(name) else axes[0]
    if len(sides) == 1 and words <= _SIDES[sides[0]] | _EDGE:
        return sides[0]
    if words <= _WIDTH:
        return "width"
    if words == {"halfwidth"} or ("half" in words and words <= _EDGE):
        return "half width"
    if words & (_WIDTH - {"w"}):
        return "other width"
    return "unused" if words <= _UNUSED else None


def _only_column(role: str, columns: list[int], names: Sequence[str]) -> int:
    plain = [column for column in columns if len(_tokens(names[column]) - _FILLERS) == 1]
    best = plain if plain and role in _AXES else columns
    if len(best) > 1:
        first, second = (excerpt(names[column]) for column in best[:2])
        raise TrackError(f"both {first} and {second} could be {role}; rename or delete one")
    return best[0]


def _check_unit(name: str) -> None:
    if (
        _in_degrees(name)
        or _tokens(name) & _OTHER_UNITS
        or re.search(r"[\[(_]in\W*$", name.lower())
    ):
        raise TrackError(f"the column {excerpt(name)} is not in metres; convert it to metres")


def _in_degrees(name: str) -> bool:
    return bool(_tokens(name) & _DEGREES) or "\N{DEGREE SIGN}" in name
