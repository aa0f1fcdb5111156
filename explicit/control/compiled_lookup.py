"""The lookup in C: its source, and the form in which a native step in Python calls it."""

import ctypes
import math
from typing import Any

import casadi as ca
import numpy as np

from ocp.compiled import load_c, package_source
from ocp.model import Model
from robust.native import FLAGS, Design, core_source, emit, shipped

from ..library import NEAR_TIE, TIE, closed_axes
from .lookup import Lookup, clamping_remarks
from .records import encode

_HELD_BYTES = 64 * 2**20


def lookup_source(lookup: Lookup) -> str:
    """c/lookup.c for this grid and symmetry. The function `records_with` has to follow it."""
    library = lookup.library
    grid, domain = library.grid, library.store.domain
    (lower, upper), axes = domain.covered, closed_axes(grid)
    strides = [math.prod(grid.shape[axis + 1 :]) for axis in range(len(grid.shape))]
    now = ca.SX.sym("now", domain.model.givens.size)
    inputs = ca.SX.sym("inputs", domain.model.controls.size)
    restored = domain.reduction.restorer(now, inputs)
    return "".join(
        [
            emit.defines(
                AXES=len(grid.shape),
                HAS_PERIODS=bool(grid.periodic),
                STORED=domain.model.moving_size,
                MOST_ENTRIES=library.size,
                VALUE_BYTES=np.dtype(lookup.tables).itemsize,
                MULTILINEAR=lookup.blend != "inverse_distance",
                HAS_RIVALS=lookup.blend == "best",
                TIE=TIE,
                NEAR_TIE=NEAR_TIE,
            ),
            emit.table("int", "move_of_row", domain.model.move_of_row),
            emit.table("double", "covered_from", lower),
            emit.table("double", "covered_to", upper),
            emit.table("double", "axis_values", np.concatenate(axes)),
            emit.table("uint32_t", "axis_start", np.cumsum([0, *map(len, axes)])),
            emit.table("int", "axis_wraps", [int(name in grid.periodic) for name in grid.axes]),
            emit.table("uint32_t", "axis_stride", strides),
            emit.table("int", "axis_given", domain.columns),
            emit.formula("reduce_givens", {"now": now}, domain.reduction.reducer(now, now)),
            emit.formula("restore_inputs", {"now": now, "inputs": inputs}, restored),
            package_source("explicit.control", "lookup.c"),
        ]
    )


class CompiledLookup:
    """The `Offer` of a library. It holds the blocks of nodes that steps have asked for."""

    def __init__(self, lookup: Lookup, model: Model) -> None:
        self._lookup, self._model, header = lookup, model, lookup.library.store.header
        count = -(-header.grid.size // header.block)
        parts = [
            shipped("prelude.h"),
            core_source(Design(model, 1, None)),
            lookup_source(lookup),
            emit.defines(NODE_BLOCKS=count, NODES_IN_A_BLOCK=header.block),
            package_source("explicit.control", "blocks.c"),
        ]
        self._library = load_c("\n".join(parts), FLAGS)
        self._source = np.zeros(3 * count + model.givens.size, np.uintp)
        self._pointers = self._source[: 2 * count].reshape(2, count)
        self._wanted, self._outside = np.split(self._source[2 * count :], [count])
        self._held: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledLookup, (self._lookup, self._model)

    @property
    def addresses(self) -> tuple[int, int]:
        function = ctypes.cast(self._library.offer_plans, ctypes.c_void_p)
        return function.value or 0, self._source.ctypes.data

    def fetch(self) -> None:
        store, block = self._lookup.library.store, self._lookup.library.store.header.block
        wanted = set(np.flatnonzero(self._wanted).tolist())
        if len(self._held) * block * store.header.bytes_per_node > _HELD_BYTES:
            for number in self._held.keys() - wanted:
                self._pointers[:, number] = 0
                del self._held[number]
        for number in wanted - self._held.keys():
            first = number * block
            data, places, _ = encode(store, first, first + block, self._lookup.tables)
            self._held[number] = held = data, np.append(places, len(data)).astype(np.uint32)
            self._pointers[:, number] = [part.ctypes.data for part in held]

    def remarks(self) -> str:
        pairs = zip(self._model.givens.labels, self._outside.tolist(), strict=True)
        return clamping_remarks([label for label, is_outside in pairs if is_outside])
