"""Tell a CSV file's titles and header from its data, without losing a damaged first row."""

import re

import numpy as np

from ..errors import TrackError, at_line, blaming_line, excerpt
from .csv_cells import MISSING, ROW_ADVICE, Row, filled, is_number
from .csv_columns import are_x_and_y, check_positional, header_names, is_units_row

MAX_LINES_ABOVE_DATA = 1000

_YEAR = r"(19|20)\d\d"
_YEAR_AFTER_WORD = re.compile(rf"(?<=[a-zA-Z] ){_YEAR}(?![\d.,])")
_DATE_OR_TIME = re.compile(r"\b(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4}|\d\d?(:\d\d)+)")


def header_and_data(
    rows: list[Row], lines: dict[int, str], comments: dict[int, str], delimiter: str
) -> tuple[Row | None, list[Row]]:
    """Return the header, if one names the coordinates, and the data rows.

    `lines` holds the text of `rows` and `comments` that of the comments, by line number.
    """
    start = _first_data_row(rows)
    header = _find_header(rows[: start + 1], lines, comments, delimiter)
    if header and header.line in lines:
        return _below_header(header, rows)
    _check_titles(rows[:start], rows[start])
    if header is None:
        _check_unnamed_header(rows[:start], rows[start])
    return header, rows[start:]


def _numbers_in(row: Row) -> int:
    return sum(map(is_number, row.cells))


def _first_data_row(rows: list[Row]) -> int:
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
    top: list[Row], lines: dict[int, str], comments: dict[int, str], delimiter: str
) -> Row | None:
    """Return the header above the first data row, which ends `top`. A comment comes second."""
    *above, first = top
    for row in reversed(above):
        if names := header_names(lines[row.line], delimiter, is_comment=False):
            return Row(row.line, names)
    for number in [number for number in comments if number < first.line][:-100:-1]:
        names = header_names(comments[number], delimiter, is_comment=True)
        if names and not names[0] and len(names) > len(first.cells):
            names = names[1:]  # a delimiter follows the comment mark
        # A remark such as "x, y in metres" need not list the widths that follow.
        if names and not (len(filled(first.cells)) == 4 and are_x_and_y(names)):
            return Row(number, names)
    return None


def _below_header(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Return the header, joined with a row of units if there is one, and the data rows."""
    rows = [row for row in rows if row.line > header.line]
    if not is_units_row(rows[0].cells):
        return header, rows
    units = rows[0].cells + [""] * len(header.cells)
    names = [f"{name} {unit}".strip() for name, unit in zip(header.cells, units, strict=False)]
    return Row(header.line, names), rows[1:]


def _check_titles(titles: list[Row], first: Row) -> None:
    for row in titles:
        cells = filled(row.cells)
        if cells and _may_be_data(cells, filled(first.cells)):
            raise at_line(
                row.line, f"{excerpt(', '.join(cells))} looks like a damaged row; {ROW_ADVICE}"
            )


def _may_be_data(cells: list[str], sound: list[str]) -> bool:
    """Tell whether a line above the `sound` first row may be a damaged row and not a title."""
    text = _YEAR_AFTER_WORD.sub("", _DATE_OR_TIME.sub("", " ".join(cells)))
    if sum(map(str.isdigit, text)) > sum(map(str.isalpha, text)):
        return True
    if all(MISSING.fullmatch(cell) or cell in ("", "-", "?") for cell in cells):
        return True
    numbers = [cell for cell in cells if is_number(cell)]
    if any(is_number(cell) and re.search("[.,]", cell) for cell in sound):
        # Among coordinates with fractions, a bare 2024 is a year.
        numbers = [cell for cell in numbers if not re.fullmatch(_YEAR, cell)]
    return bool(numbers) and (
        len(cells) == len(sound)
        or cells[0] in numbers
        or (len(numbers) > 1 and not is_number(sound[0]))
    )


def _check_unnamed_header(titles: list[Row], first: Row) -> None:
    if titles and len(filled(titles[-1].cells)) == len(filled(first.cells)):
        with blaming_line(titles[-1].line):
            check_positional([cell for cell in titles[-1].cells if cell])
