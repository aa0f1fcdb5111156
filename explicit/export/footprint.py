"""Measuring what an exported controller needs, by compiling it."""

import re
import struct
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from ocp.compiled import require_compiler

# A size in a string can be read from the object file, so nothing has to be linked or run.
_PROBE = """
#define DIGIT(size, unit) (char)('0' + (size) / (unit) % 10)
#define THREE(size, unit) DIGIT(size, 100 * (unit)), DIGIT(size, 10 * (unit)), DIGIT(size, unit)
#define DIGITS(size) THREE(size, 1000000000ULL), THREE(size, 1000000), THREE(size, 1000), \\
    THREE(size, 1)
const char measured[] = {{'<', '#', DIGITS(sizeof(Controller)), '#',
    DIGITS(sizeof({name}_input) + sizeof({name}_output)), '#', '>'}};
"""
# The header that is measured has a workspace of this size, since the real one is not yet known.
AMPLE_WORKSPACE = 2**31 - 8


class Footprint(NamedTuple):
    """Sizes in bytes. `arguments` are one input and one output."""

    workspace: int
    arguments: int
    code: int
    stack: int


def measure(name: str, header: str, source: str) -> Footprint:
    """Compile `source` for size, as firmware would."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / f"{name}.h").write_text(header, encoding="ascii")
        (folder / "probe.c").write_text(source + _PROBE.format(name=name), encoding="ascii")
        flags = ["-std=c99", "-Os", "-fstack-usage", "-fno-asynchronous-unwind-tables"]
        files = ["-xc", "-c", str(folder / "probe.c"), "-o", str(folder / "probe.o")]
        command = [*require_compiler(), *flags, "-w", *files]
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if result.returncode:
            raise OSError(f"The C compiler could not compile the export: {result.stderr[-2000:]}")
        binary = (folder / "probe.o").read_bytes()
        frames = re.findall(r"\t(\d+)\t", (folder / "probe.su").read_text(errors="replace"))
    sizes = re.search(rb"<#(\d{12})#(\d{12})#>", binary)
    if sizes is None:
        raise OSError("The C compiler wrote no ordinary object file. Take -flto out of CC.")
    workspace = -(-int(sizes[1]) // 8) * 8
    return Footprint(workspace, int(sizes[2]), _loaded_bytes(binary), sum(map(int, frames)))


def _loaded_bytes(binary: bytes) -> int:
    """The size of the sections that end up in memory; of the whole file if it is not ELF64."""
    if not binary.startswith(b"\x7fELF\x02\x01"):
        return len(binary)
    start, stride, count = struct.unpack_from("<Q10xHH", binary, 0x28)
    sections = (struct.unpack_from("<8xQ16xQ", binary, start + k * stride) for k in range(count))
    allocated = 0x2
    return sum(size for flags, size in sections if flags & allocated)
