"""Noticing the damage that HDF5's Fletcher-32 lets through, such as a chunk of zeros."""

import zlib
from collections.abc import Sequence

import h5py
import numpy as np


def checksum(values: np.ndarray, so_far: int) -> int:
    """The CRC-32 of `values`, continued from `so_far`. Numbers count as doubles, with -0 as 0."""
    data = values if values.dtype.kind == "S" else np.asarray(values, dtype="<f8") + 0.0
    return zlib.crc32(data.tobytes(), so_far)


def add_to_checksums(
    table: np.ndarray, block: int, first: int, parts: Sequence[np.ndarray]
) -> None:
    """Continue the rows of `table`, one for each block, with the nodes from `first` on."""
    for row, start in enumerate(range(-(first % block), len(parts[0]), block)):
        for column, part in enumerate(parts):
            nodes = part[max(start, 0) : start + block]
            table[row, column] = checksum(nodes, int(table[row, column]))


def fresh_checksums(blocks: range, columns: int) -> np.ndarray:
    """Each begins at its block's number, so that a block in another's place shows too."""
    return np.repeat(np.array(blocks, dtype="<u4")[:, None], columns, axis=1)


def is_blank(dataset: h5py.Dataset, node: int) -> bool:
    """Whether the chunk with this node takes room in the file, and holds only zeros."""
    first = node - node % dataset.chunks[0]
    stored = dataset.id.get_chunk_info_by_coord((first, *[0] * (dataset.ndim - 1)))
    return stored.byte_offset is not None and not dataset[first : first + dataset.chunks[0]].any()


def impossible_content(parts: Sequence[np.ndarray], size: int) -> str:
    """What no build writes, in the leading fields of some records; empty if there is nothing."""
    counts, violations, *rest = parts
    if counts.min() < 1 or counts.max() > size:
        return "a node's count of plans is out of range"
    if not (violations >= 0).all():
        return "a violation is negative or not a number"
    if not rest:
        return ""
    plans, outcomes, penalties = rest
    usable = np.isfinite(violations)
    if not all(np.isfinite(part).all() for part in (plans, outcomes[usable], penalties[usable])):
        return "a plan or its outcome is not finite"
    if np.isfinite(outcomes[~usable]).any():
        return "a node without a plan has an outcome"
    if not plans[counts > 1].any(axis=(1, 2, 3)).all():
        return "a node's plans are all zero"
    return ""
