"""Read a circuit from delimited text: titles and comments, an optional header, then rows."""

import re
from collections import Counter

import numpy as np

from ..errors import PointError, TrackError, at_line, blaming_line, excerpt
from ..geodesy import earth_centred
from ..polyline import MAX_POINTS, TOO_MANY_POINTS, Array, check_values
from ..track import Track
from .cone_maps import refuse_flags, refuse_labelled_edges, refuse_zigzag
from .csv_cells import (
    ROW_ADVICE,
    Row,
    comment_text,
    filled,
    find_decimal_mark,
    find_delimiter,
    is_number,
    split,
    to_number,
)
from .csv_columns import HEADER_ADVICE, POSITIONAL, named_columns
from .csv_preamble import MAX_LINES_ABOVE_DATA, header_and_data
from .geographic import track_from_degrees

MAX_LINE_LENGTH = 10_000

_BLANK = re.compile(r"""[\s,;|"']*|[\s|+]*[-=*_]{3}[-=*_\s,;|+]*""")  # or a ruled line


def read_csv(text: str, name: str) -> Track:
    """Build the track that a CSV file's text describes."""
    lines, comments = _content(text)
    delimiter = find_delimiter(list(lines.values()))
    rows = [Row(number, split(line, delimiter)) for number, line in lines.items()]
    header, rows = header_and_data(rows, lines, comments, delimiter)
    try:
        values = _values(rows, _columns(header, rows))
    except TrackError:
        refuse_labelled_edges(header, rows, None)  # that is the cause, whatever else is amiss
        raise
    widths = _widths(values)
    refuse_flags(widths)
    axes = ("x", "y") if "x" in values else ("longitude", "latitude")
    points = np.column_stack([values[axis] for axis in axes])
    refuse_labelled_edges(header, rows, points if "x" in values else earth_centred(points))
    if "x" not in values:
        return track_from_degrees(points, name, lambda index: rows[index].line, widths=widths)
    try:
        check_values(points, widths)
        refuse_zigzag(points)
        return Track(points, widths, name=name)
    except PointError as error:
        cause = error.cause
        if delimiter == "," and len(values) == 4 and "." not in lines[rows[-1].line]:
            cause += "; if some commas are decimal marks, separate the columns with semicolons"
        raise at_line(rows[error.index].line, cause) from None


def _content(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """Return the lines that hold something, and the comments, each by line number."""
    lines, comments = {}, {}
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise at_line(
                number, f"the line is over {MAX_LINE_LENGTH:,} characters; write one point a line"
            )
        if (comment := comment_text(line)) is not None:
            comments[number] = comment
        elif not _BLANK.fullmatch(line):
            lines[number] = line
        if len(lines) > MAX_POINTS + MAX_LINES_ABOVE_DATA:
            raise TrackError(TOO_MANY_POINTS)
    return lines, comments


def _columns(header: Row | None, rows: list[Row]) -> dict[str, int]:
    if header:
        with blaming_line(header.line):
            columns = named_columns(header.cells)
    else:
        columns = _positional_columns(rows)
    _check_row_lengths(rows, header)
    return columns


def _usual_length(rows: list[Row]) -> int:
    return Counter(len(filled(row.cells)) for row in rows).most_common(1)[0][0]


def _positional_columns(rows: list[Row]) -> dict[str, int]:
    used = [c for c in range(_usual_length(rows)) if any(any(r.cells[c : c + 1]) for r in rows)]
    if len(used) not in (2, 4):
        raise at_line(
            rows[0].line,
            f"{len(used)} columns without names are ambiguous, as only x, y and x, y, right, left "
            f"go by position; {HEADER_ADVICE}",
        )
    leading = ["".join(row.cells[used[0] : used[0] + 1]) for row in rows]
    if any(leading == [str(i + first) for i in range(len(rows))] for first in (0, 1)):
        raise at_line(rows[0].line, f"the first column counts the rows; {HEADER_ADVICE}")
    numbered = [str(i) for i in range(len(used))]
    if filled(rows[0].cells) == numbered and not all(cell.isdigit() for cell in leading[1:3]):
        raise at_line(
            rows[0].line,
            "this may be a point or the columns' numbers; write a point's 0 as 0.0, or "
            + HEADER_ADVICE,
        )
    return dict(zip(POSITIONAL, used, strict=False))


def _check_row_lengths(rows: list[Row], header: Row | None) -> None:
    usual = _usual_length(rows)
    named = len(header.cells) if header else usual
    if header and (usual > named or all(len(row.cells) < named for row in rows)):
        raise at_line(
            header.line,
            f"the header names {named} columns but the rows have {usual}; name every column, "
            "and separate them with semicolons if the numbers have decimal commas",
        )
    for row in rows:
        cells = filled(row.cells)
        # A named column may be empty in most rows, as one for notes is.
        has_surplus = len(cells) > named or (
            len(row.cells) != len(rows[0].cells) and any(map(is_number, cells[usual:]))
        )
        if len(row.cells) < usual or has_surplus:
            raise at_line(
                row.line,
                f"expected {usual} values but found {len(cells)} in {excerpt(', '.join(cells))}; "
                f"{ROW_ADVICE}",
            )


def _values(rows: list[Row], columns: dict[str, int]) -> dict[str, Array]:
    table = [[row.cells[c] if c < len(row.cells) else "" for c in columns.values()] for row in rows]
    mark = find_decimal_mark([cell for cells in table for cell in cells])
    values = []
    for row, cells in zip(rows, table, strict=True):
        for role, cell in zip(columns, cells, strict=True):
            value = to_number(cell, mark)
            if value is None:
                raise at_line(row.line, f"{role} {_why_no_number(cell, mark)}")
            values.append(value)
    return dict(zip(columns, np.reshape(values, (len(rows), -1)).T, strict=True))


def _why_no_number(cell: str, mark: str) -> str:
    if not cell:
        return "is empty; fill it in or delete the row"
    if is_number(cell):
        return f"is {excerpt(cell)}, but the decimal mark elsewhere is {mark!r}; use one throughout"
    return f"is {excerpt(cell)}, not a finite number; {ROW_ADVICE}"


def _widths(values: dict[str, Array]) -> Array | None:
    if "right" in values:
        return np.column_stack([values["right"], values["left"]])
    half = values["width"] / 2 if "width" in values else values.get("half width")
    return None if half is None else np.column_stack([half, half])
