"""A library's records as a C file."""

from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from robust.native import emit

from ..control import UNUSABLE, encode
from ..library import Library

_ROW_BYTES = 512
_RUN_BYTES = 16 * 2**20
_ESCAPES = np.array([list(f"\\{byte:03o}".encode()) for byte in range(256)], dtype=np.uint8)


@dataclass(frozen=True)
class Tables:
    """What was written: its C declarations, its size, and the largest errors of its format."""

    declarations: str = ""
    size: int = 0
    plan_error: float = 0.0
    outcome_error: float = 0.0


def write_tables(file: IO[bytes], library: Library, kind: str, name: str) -> Tables:
    """Write the arrays of `library`, a run of nodes at a time."""
    run = max(_RUN_BYTES // library.store.header.bytes_per_node, 1)
    places, total, errors, pending = [], 0, np.zeros(2), np.empty(0, dtype=np.uint8)
    file.write(f"const unsigned char {name}_node_records[][{_ROW_BYTES}] = {{\n".encode())
    for first in range(0, library.grid.size, run):
        data, own_places, run_errors = encode(library.store, first, first + run, kind)
        places.append(total + own_places)
        total, errors = total + len(data), np.maximum(errors, run_errors)
        if total >= UNUSABLE:
            raise ValueError(
                "The tables would exceed 2 GiB, which linkers do not take. Use tables='int16', or "
                "a library with a coarser grid or a smaller size."
            )
        pending = np.concatenate([pending, data])
        whole = len(pending) - len(pending) % _ROW_BYTES
        file.write(_rows(pending[:whole]))
        pending = pending[whole:]
    file.write(_rows(np.pad(pending, (0, -len(pending) % _ROW_BYTES))) + b"};\n\n")

    records_array = f"const unsigned char {name}_node_records[{-(-total // _ROW_BYTES)}]"
    places_array = f"const uint32_t {name}_node_places[{library.grid.size + 1}]"
    file.write(
        f"{places_array} = {emit.initialiser(np.concatenate([*places, [total]]))};\n".encode()
    )
    return Tables(
        f"extern {records_array}[{_ROW_BYTES}];\nextern {places_array};\n",
        total + -total % _ROW_BYTES + 4 * (library.grid.size + 1),
        *errors.tolist(),
    )


def _rows(data: NDArray[np.uint8]) -> bytes:
    escaped = _ESCAPES[data].reshape(-1, 4 * _ROW_BYTES)
    return b"".join(b'"' + row.tobytes() + b'",\n' for row in escaped)
