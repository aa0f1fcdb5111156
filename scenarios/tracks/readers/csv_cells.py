"""Split delimited lines into cells, and read numbers as they are written in any locale."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

ROW_ADVICE = "correct the row, or start the line with # if it is not data"

WHITESPACE = " "
# In order of preference: a comma may also be a decimal mark, and a space mere padding.
DELIMITERS = (";", "\t", "|", ",", WHITESPACE)

# What programs write for a missing number. Those with '#' must not pass for comments.
MISSING = re.compile(
    r"[+-]?(nan|inf|infinity)|n/?a|null|none|#(n/?[av]|div/0!|name\?|[a-z]+!)", re.IGNORECASE
)
_COMMENT = re.compile(r"""\s*["']?(#+|//+|%+)""")
_ERROR_CELL = re.compile(
    rf"""\s*"?(?=#)({MISSING.pattern})"?\s*($|[,;\t| ][^a-z]*$|[,;\t|])""", re.I
)
_TRAILING_COMMENT = re.compile(r"(?<=\d)#.*|\s+(#|//).*|(?<=[,;|])#\s.*")
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"} | dict.fromkeys("\xa0\u202f\u2009", " ")
)


class Row(NamedTuple):
    """The cells of a line, and its number in the file."""

    line: int
    cells: list[str]


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+"
    # "1," is a cell with its delimiter attached, whereas "1." is how NumPy writes one.
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:{fraction})?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def comment_text(line: str) -> str | None:
    """Return what follows the comment mark, or None if the line is no comment."""
    mark = _COMMENT.match(line)
    if not mark or _ERROR_CELL.match(line):
        return None
    return line[mark.end() :] if '"' not in mark[0] else line.replace(mark[1], "", 1)


def split(line: str, delimiter: str) -> list[str]:
    """Return the line's cells, without quotes, padding or a comment at the end."""
    if not line.isascii():
        line = line.translate(_PLAIN)
    if ("#" in line or "//" in line) and '"' not in line:
        line = _TRAILING_COMMENT.sub(_unless_error_cell, line)
    if delimiter == WHITESPACE:
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def _unless_error_cell(comment: re.Match[str]) -> str:
    return comment[0] if _ERROR_CELL.match(comment[0]) else ""


def filled(cells: list[str]) -> list[str]:
    """Drop the empty cells with which spreadsheets pad the end of a row."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def find_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that cuts the lines most cleanly into numbers."""
    sample = lines[:: max(1, len(lines) // 200)]

    def score(delimiter: str) -> tuple[int, float]:
        rows, share = 0, 0.0
        for line in sample:
            cells = [cell for cell in split(line, delimiter) if cell]
            numbers = sum(map(is_number, cells))
            if numbers >= 2:
                rows += 1
                share += numbers / len(cells)
        return rows, share

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    most_rows = max(rows for rows, _ in scores.values())
    fitting = [delimiter for delimiter in DELIMITERS if scores[delimiter][0] >= 0.7 * most_rows]
    if fitting[0] == ",":  # "1,5 2,5" also splits at commas, but leaves "5 2"
        return max(fitting, key=lambda delimiter: scores[delimiter][1])
    return fitting[0]


def find_decimal_mark(cells: Sequence[str]) -> str:
    """Return the decimal mark with which more of the cells are numbers.

    Where both fit, as for 1,234 alone, the mark is taken as decimal: were it a thousands
    separator, the lap would come out a thousand times too short and be refused.
    """
    with_comma = [cell for cell in cells if "," in cell]
    if not with_comma:
        return "."
    marked = with_comma + [cell for cell in cells if "." in cell and "," not in cell]
    fits = {mark: sum(1 for c in marked if _NUMBER[mark].fullmatch(c)) for mark in _NUMBER}
    if fits["."] == fits[","]:
        return "," if 2 * len(with_comma) > len(marked) else "."
    return max(fits, key=lambda mark: fits[mark])


def to_number(cell: str, decimal_mark: str) -> float | None:
    """Return the cell's value, or None if it is no number with this decimal mark."""
    if not _NUMBER[decimal_mark].fullmatch(cell):
        return None
    grouping = "," if decimal_mark == "." else "."
    return float(cell.replace(grouping, "").replace(" ", "").replace("'", "").replace(",", "."))
