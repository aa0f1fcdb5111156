"""Read a file as text, whatever its encoding and line ends."""

import codecs
import re
from pathlib import Path

from ..errors import TrackError, at_line

MAX_BYTES = 20_000_000
MAX_LINES = 1_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it has to come first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_LINE_END = re.compile(r"\r{0,2}\n|[\r\f\v\x85\u2028\u2029]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # comes along when text is pasted
# In East Asian code pages a character's second byte may be a backslash's, which would break JSON.
_FALSE_BACKSLASH = re.compile(rb'(?<=[\x81-\xfe])\\(?!"(?!\s*[,:}\]]))')
_INVISIBLE = re.compile(r"[\ufeff\u200b-\u200f\u2060]")


def read_text(path: Path) -> str:
    """Return the file's text with plain line feeds, or refuse what is not a text file."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TrackError(
            f"the file is over the limit of {MAX_BYTES // 10**6} MB; keep one lap, thinned out"
        )
    if data.startswith(_ARCHIVES):
        raise TrackError("this is a workbook or an archive; unpack it, or save the sheet as CSV")
    if max(data.count(b"\n"), data.count(b"\r")) > 2 * MAX_LINES:
        raise _too_many_lines()
    # DOS programs end a file with Ctrl-Z.
    text = _INVISIBLE.sub("", _LINE_END.sub("\n", _decode(data))).rstrip("\x1a\n")
    if text.count("\n") >= MAX_LINES:
        raise _too_many_lines()
    if control := _CONTROL.search(text):
        raise at_line(
            text.count("\n", 0, control.start()) + 1,
            "the file holds binary data, not text; save the track as CSV or GeoJSON",
        )
    text = _CODE_FENCE.sub("", text)
    if not text.strip():
        raise TrackError("the file is empty; it should list the points of the centre line")
    return text


def _too_many_lines() -> TrackError:
    return TrackError(f"the file is over the limit of {MAX_LINES:,} lines; thin the points out")


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if unmarked := _wide_encoding(data[:4096]):
        return data.decode(unmarked, errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and column names are ASCII in every code page, so a wrong guess is harmless.
        return _FALSE_BACKSLASH.sub(b"?", data).decode("cp1252", errors="replace")


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a mark by where ASCII characters leave zero bytes."""
    mostly_zero = tuple(head[i::4].count(0) > len(head) / 8 for i in range(4))
    encodings: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return encodings.get(mostly_zero)
