"""A library's records as bytes, in the layout that c/lookup.c reads."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..library import Records, Store, Stored, worst_cases

UNUSABLE = 1 << 31
"""The flag in the place of a node at which every plan gave NaN."""


class Encoded(NamedTuple):
    """Records end to end, where each starts, and the errors in plans and in worst cases."""

    data: NDArray[np.uint8]
    places: NDArray[np.int64]
    errors: list[float]


def encode(store: Store, first: int, stop: int, tables: str) -> Encoded:
    """The records of a run of nodes, in the format `tables`."""
    records = Records(*store.reader.read(first, stop))
    nodes, corners = len(records.counts), worst_cases(store, records)
    plans, cases = Stored.of(records.plans, tables), Stored.of(corners, tables)
    present = np.arange(store.size) < records.counts[:, None]
    parts, kept = [], []
    for array, by_entry in (
        (cases.ranges, False),
        (plans.ranges, False),
        (cases.codes, True),
        (plans.codes, True),
    ):
        little = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
        parts.append(part := little.reshape(nodes, array[0].size).view(np.uint8))
        width = part.shape[1] // store.size
        kept.append(np.repeat(present, width, axis=1) if by_entry else np.ones(part.shape, bool))
    mask = np.hstack(kept)
    sizes = mask.sum(axis=1, dtype=np.int64)
    places = np.cumsum(sizes) - sizes + np.where(np.isfinite(records.violations), 0, UNUSABLE)
    errors = [np.abs(plans.values - records.plans).max(), np.abs(cases.values - corners).max()]
    return Encoded(np.hstack(parts)[mask], places, errors)
