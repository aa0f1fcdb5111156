"""A library's records as a C file, in the layout that c/lookup.c reads."""

from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from robust.native import emit

from ..library import Library, Records, Stored, worst_cases

_ROW_BYTES = 512
_RUN_BYTES = 16 * 2**20
_UNUSABLE = 1 << 31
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
        records = Records(*library.store.reader.read(first, first + run))
        data, sizes, run_errors = _encoded(library, records, kind)
        flags = np.where(np.isfinite(records.violations), 0, _UNUSABLE)
        places.append(total + np.cumsum(sizes) - sizes + flags)
        total, errors = total + len(data), np.maximum(errors, run_errors)
        if total >= _UNUSABLE:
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


def _encoded(
    library: Library, records: Records, kind: str
) -> tuple[NDArray[np.uint8], NDArray[np.int64], list[float]]:
    """The records end to end, the size of each, and the errors in plans and in worst cases."""
    nodes, corners = len(records.counts), worst_cases(library.store, records)
    plans, cases = Stored.of(records.plans, kind), Stored.of(corners, kind)
    present = np.arange(library.size) < records.counts[:, None]
    parts, kept = [], []
    for array, by_entry in (
        (cases.ranges, False),
        (plans.ranges, False),
        (cases.codes, True),
        (plans.codes, True),
    ):
        little = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
        parts.append(part := little.reshape(nodes, array[0].size).view(np.uint8))
        width = part.shape[1] // library.size
        kept.append(np.repeat(present, width, axis=1) if by_entry else np.ones(part.shape, bool))
    mask = np.hstack(kept)
    errors = [np.abs(plans.values - records.plans).max(), np.abs(cases.values - corners).max()]
    return np.hstack(parts)[mask], mask.sum(axis=1, dtype=np.int64), errors


def _rows(data: NDArray[np.uint8]) -> bytes:
    escaped = _ESCAPES[data].reshape(-1, 4 * _ROW_BYTES)
    return b"".join(b'"' + row.tobytes() + b'",\n' for row in escaped)
