"""What a library's file holds, open for reading."""

import functools
from pathlib import Path
from typing import IO, Any

import numpy as np

from ocp.model import Model, Scheme

from ..symmetry import Reduction
from . import identity
from .domain import Domain
from .grid import Indices
from .library_file import Reader, Records, corrupted

_CACHE_BYTES = 64 * 2**20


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
            raise corrupted(self.reader.name, error) from None
        block, read = header.block, self.reader.read
        self._block = functools.lru_cache(1 + _CACHE_BYTES // (block * header.bytes_per_node))(
            lambda number: read(number * block, (number + 1) * block)
        )

    def as_built(self, model: Model) -> Model:
        """`model` with the integrator that gives the stored outcomes."""
        return identity.as_built(model, self.header.description)

    def records(self, nodes: Indices) -> Records:
        places = (divmod(node, self.header.block) for node in nodes.tolist())
        rows = ([part[row] for part in self._block(number)] for number, row in places)
        return Records(*map(np.array, zip(*rows, strict=True)))
