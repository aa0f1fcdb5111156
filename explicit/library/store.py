"""What a library's file holds, open for reading."""

import functools
from pathlib import Path
from typing import IO, Any

import numpy as np

from ocp.checks import Array
from ocp.model import Model, Scheme

from ..symmetry import Reduction
from . import identity
from .checked_file import LibraryError
from .domain import Domain
from .grid import Indices, node_values, spread_nodes
from .library_file import LIBRARY, Reader, Records

_CACHE_BYTES = 64 * 2**20
_REPLAYED_NODES = 12


class Store:
    """The header, the domain, and the records of the nodes, which are read as they are needed.

    Attributes
    ----------
    skeleton
        A model with the problem's names and sizes, and no equations.
    """

    def __init__(self, source: Path | IO[bytes]) -> None:
        self.reader = Reader(source)
        self.header = header = self.reader.header
        try:
            self.size: int = header.description["size"]
            self.skeleton = identity.skeleton(header.description["problem"])
            reduction = Reduction(self.skeleton, header.description["symmetry"])
            self.domain = Domain(self.skeleton, header.grid, reduction, header.fixed)
            self.domain.outside(reduction.reduce(header.fixed + header.offsets[0]))
            self.settings: dict[str, Any] = header.description["search"] | {
                "uncertainty": header.description["uncertainty"],
                "symmetry": header.description["symmetry"]["text"],
            }
            if integration := header.description.get("integration"):
                implicit, substeps = Scheme(**integration["used"])
                name = None if integration["discrete"] else "implicit" if implicit else "rk4"
                self.settings |= {"integrator": name, "substeps": substeps}
        except Exception as error:
            self.reader.close()
            raise LIBRARY.corrupted(self.reader.name, error) from None
        self._accepted: Model | None = None
        block, read = header.block, self.reader.read
        self._block = functools.lru_cache(1 + _CACHE_BYTES // (block * header.bytes_per_node))(
            lambda number: read(number * block, (number + 1) * block)
        )

    def as_built(self, model: Model) -> Model:
        """`model` with the integrator that gives the stored outcomes."""
        return identity.as_built(model, self.header.description)

    def require_built_for(self, stated: Model) -> None:
        """Raise `LibraryError` unless the plans are those of this model."""
        if reason := identity.time_dependence(stated):
            raise LibraryError(reason)
        model, header = self.as_built(stated), self.header
        if self._accepted is model:
            return
        nodes = spread_nodes(header.grid, _REPLAYED_NODES)
        sample = self._givens(nodes), header.offsets, self.records(nodes)
        measured = "integration" in header.description
        tolerance = (
            identity.TOLERANCE
            if measured
            else identity.tolerance_of_format_1(model, header.probe_values)
        )
        if difference := (
            identity.outline_difference(model, header.description)
            or identity.probe_difference(model, header.probe_points, header.probe_values, tolerance)
            or identity.replay_difference(model, *sample, tolerance)
        ):
            raise LibraryError(
                f"{self.reader.name} was built for another problem: {difference}. "
                "Build a library for this one."
            )
        unchecked_rk4 = not measured and model.scheme_is_open and not model.implicit
        if unchecked_rk4 and identity.wrongly_integrated(model, *sample):
            raise LibraryError(
                f"{self.reader.name} was built with an integrator that fails on this problem, so "
                "its plans are wrong. Build it again: a build now chooses the integrator."
            )
        self._accepted = model
        self.reader.replays = lambda first, records: (
            not identity.replay_difference(
                model,
                self._givens(first + np.arange(len(records.counts))),
                header.offsets,
                records,
                tolerance,
            )
        )
        self._block.cache_clear()

    def _givens(self, nodes: Indices) -> Array:
        return self.domain.givens(node_values(self.header.grid, nodes))

    def records(self, nodes: Indices) -> Records:
        places = (divmod(node, self.header.block) for node in nodes.tolist())
        rows = ([part[row] for part in self._block(number)] for number, row in places)
        return Records(*map(np.array, zip(*rows, strict=True))).with_every_row(
            self.skeleton.move_of_row
        )
