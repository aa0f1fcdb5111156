"""Read a circuit from delimited text: titles and comments, an optional header, then rows."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .csv_cells import (
    MISSING,
    comment_text,
    filled,
    find_decimal_mark,
    find_delimiter,
    is_number,
    split,
    to_number,
)
from .csv_columns import (
    HEADER_ADVICE,
    POSITIONAL,
    check_positional,
    header_names,
    is_units_row,
    named_columns,
)
from .errors import PointError, TrackError, at_line, excerpt
from .polyline import MAX_POINTS, TOO_MANY_POINTS, Array
from .track import Track

MAX_LINE_LENGTH = 10_000
MAX_LINES_ABOVE_DATA = 1000

_BLANK = re.compile(r"""[\s,;|"']*|[\s|+]*[-=*_]{3}[-=*_\s,;|+]*""")  # or a ruled line
_DATE_OR_TIME = re.compile(r"\b(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4}|\d\d?(:\d\d)+)")
_COMMENT_ADVICE = "correct the row, or start the line with # if it is not data"


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_csv(text: str, name: str) -> Track:
    """Build the track that a CSV file's text describes."""
    lines, comments = _content(text)
    delimiter = find_delimiter(list(lines.values()))
    rows = [_Row(number, split(line, delimiter)) for number, line in lines.items()]
    start = _first_data_row(rows)
    header = _find_header(rows[: start + 1], lines, comments, delimiter)
    if header and header.line in lines:
        header, rows = _below_header(header, rows)
    else:
        _check_titles(rows[:start], rows[start])
        titles, rows = rows[:start], rows[start:]
        if header is None:
            _check_unnamed_header(titles, rows[0])

    if header:
        with _blaming(header.line):
            columns = named_columns(header.cells)
    else:
        columns = _positional_columns(rows)
    _check_row_lengths(rows, header)
    values = _values(rows, columns)
    try:
        return Track(np.column_stack([values["x"], values["y"]]), _widths(values), name=name)
    except PointError as error:
        raise at_line(rows[error.index].line, error.cause) from None


@contextmanager
def _blaming(line: int) -> Iterator[None]:
    try:
        yield
    except TrackError as error:
        raise at_line(line, str(error)) from None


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


def _numbers_in(row: _Row) -> int:
    return sum(map(is_number, row.cells))


def _first_data_row(rows: list[_Row]) -> int:
    """Return the index of the first row that has numbers as the bulk of the rows do."""
    sample = rows[:: max(1, len(rows) // 200)]
    shares = [_numbers_in(row) / len(filled(row.cells)) for row in sample if _numbers_in(row) >= 2]
    for index, row in enumerate(rows[: MAX_LINES_ABOVE_DATA + 1] if shares else []):
        numbers = _numbers_in(row)
        if numbers >= 2 and numbers / len(filled(row.cells)) >= np.median(shares):
            return index
    cause = "found no rows of numbers; write x and y in metres, one point a line"
    if not rows:
        raise TrackError(cause)
    raise at_line(rows[0].line, f"{cause}, between commas, semicolons, tabs or spaces")


def _find_header(
    top: list[_Row], lines: dict[int, str], comments: dict[int, str], delimiter: str
) -> _Row | None:
    """Return the header above the first data row, which ends `top`. A comment comes second."""
    *above, first = top
    for row in reversed(above):
        if names := header_names(lines[row.line], delimiter, is_comment=False):
            return _Row(row.line, names)
    for number in [number for number in comments if number < first.line][:-100:-1]:
        if names := header_names(comments[number], delimiter, is_comment=True):
            return _Row(number, names)
    return None


def _below_header(header: _Row, rows: list[_Row]) -> tuple[_Row, list[_Row]]:
    """Return the header, joined with a row of units if there is one, and the data rows."""
    rows = [row for row in rows if row.line > header.line]
    if not is_units_row(rows[0].cells):
        return header, rows
    units = rows[0].cells + [""] * len(header.cells)
    names = [f"{name} {unit}".strip() for name, unit in zip(header.cells, units, strict=False)]
    return _Row(header.line, names), rows[1:]


def _check_titles(titles: list[_Row], first: _Row) -> None:
    """Refuse a line above the data that may be a damaged row rather than a title."""
    has_fractions = any(is_number(cell) and re.search("[.,]", cell) for cell in first.cells)
    for row in titles:
        cells = filled(row.cells)
        text = _DATE_OR_TIME.sub("", " ".join(cells))
        numbers = [cell for cell in cells if is_number(cell)]
        is_name_and_year = has_fractions and all(re.fullmatch(r"(19|20)\d\d", n) for n in numbers)
        starts_with_number = bool(cells) and is_number(cells[0]) and not is_name_and_year
        fits_columns = len(cells) == len(filled(first.cells))
        if (
            sum(map(str.isdigit, re.sub(r"(?<=[a-z] )(19|20)\d\d\b", "", text)))
            > sum(map(str.isalpha, text))
            or (fits_columns and numbers and not is_name_and_year)
            or (starts_with_number and len(numbers) > 1)
            or (cells and all(MISSING.fullmatch(cell) or cell in "-?" for cell in cells))
        ):
            raise at_line(
                row.line,
                f"{excerpt(', '.join(cells))} looks like a damaged row; {_COMMENT_ADVICE}",
            )


def _check_unnamed_header(titles: list[_Row], first: _Row) -> None:
    if titles and len(filled(titles[-1].cells)) == len(filled(first.cells)):
        with _blaming(titles[-1].line):
            check_positional([cell for cell in titles[-1].cells if cell])


def _usual_length(rows: list[_Row]) -> int:
    return Counter(len(filled(row.cells)) for row in rows).most_common(1)[0][0]


def _positional_columns(rows: list[_Row]) -> dict[str, int]:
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
            f"this may be a point or the columns' numbers; write 0.0 for a point, or {HEADER_ADVICE}",
        )
    return dict(zip(POSITIONAL, used, strict=False))


def _check_row_lengths(rows: list[_Row], header: _Row | None) -> None:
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
                f"{_COMMENT_ADVICE}",
            )


def _values(rows: list[_Row], columns: dict[str, int]) -> dict[str, Array]:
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
    return f"is {excerpt(cell)}, not a finite number; {_COMMENT_ADVICE}"


def _widths(values: dict[str, Array]) -> Array | None:
    if "right" in values:
        return np.column_stack([values["right"], values["left"]])
    half = values["width"] / 2 if "width" in values else values.get("half width")
    return None if half is None else np.column_stack([half, half])
