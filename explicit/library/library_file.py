"""The library's HDF5 file. docs/library-format.md describes the layout."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ocp.checks import Array

from . import damage
from .checked_file import FileKind, LibraryError, own_dataset, read_whole, write_whole
from .grid import Grid
from .guarded_file import writing

LIBRARY = FileKind("library", version=4, verb="build", maker="build_library")
OPTIONAL_OUTLINE = ("times", "moves", "levels", "delays")
"""What a problem's outline has only if the problem uses it."""
_BLOCK_BYTES = 32_768


class Records(NamedTuple):
    """What is stored for a run of nodes. Rows past a node's count repeat its last entry."""

    counts: np.ndarray
    violations: Array
    plans: Array
    outcomes: Array
    penalties: Array

    def with_every_row(self, move_of_row: np.ndarray) -> "Records":
        """Stored plans have only the rows in which some control may change."""
        return self._replace(plans=self.plans[:, :, move_of_row])


@dataclass(frozen=True, eq=False)
class Header:
    """All of a library but its records."""

    description: dict[str, Any]
    grid: Grid
    fixed: Array
    offsets: Array
    probe_points: Array
    probe_values: Array

    @property
    def arrays(self) -> dict[str, Array]:
        """By the name of their dataset."""
        return {
            **{f"grid/{axis}": values for axis, values in enumerate(self.grid.axes.values())},
            "fixed": self.fixed,
            "offsets": self.offsets,
            "probes/points": self.probe_points,
            "probes/values": self.probe_values,
        }

    @property
    def record_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one node's part of each dataset."""
        problem, size = self.description["problem"], self.description["size"]
        rows = problem["steps"] + (problem["inputs"] == "linear")
        if all(name in problem.get("moves", ()) for name, _ in problem["controls"]):
            rows = len(set().union(*problem["moves"].values()))
        return {
            "counts": (),
            "violations": (),
            "plans": (size, rows, sum(width for _, width in problem["controls"])),
            "outcomes": (size, len(self.offsets), len(problem["objectives"])),
            "penalties": (size, len(self.offsets)),
        }

    @property
    def version(self) -> int:
        """The oldest format that can hold it."""
        if self.description["problem"].keys() & OPTIONAL_OUTLINE:
            return 4
        return 3 if self.grid.periodic else 2

    @property
    def always_costs(self) -> bool:
        """Whether some objective has a cost at every probe."""
        problem = self.description["problem"]
        costs = self.probe_values[:, sum(size for _, size in problem["states"]) :]
        return bool(costs[:, : 2 * len(problem["objectives"])].all(axis=0).any())

    @property
    def bytes_per_node(self) -> int:
        return 8 * sum(int(np.prod(shape)) for shape in self.record_shapes.values())

    @property
    def block(self) -> int:
        """How many nodes are read and checksummed together: a power of two."""
        return 1 << max(_BLOCK_BYTES // self.bytes_per_node, 1).bit_length() - 1


def write(target: Path | IO[bytes], header: Header, runs: Iterable[Records]) -> None:
    """Write `header`, and the `runs` of records in the order of the nodes."""
    nodes = header.grid.size
    with writing(target, new=True) as (file, check_writes):
        LIBRARY.mark(file, header.version)
        text = np.array([json.dumps(header.description).encode()])
        for name, array in {
            "description": text,
            **header.arrays,
            "interpolation": np.zeros(4),
        }.items():
            write_whole(file, name, array)
        datasets = [
            file.create_dataset(
                name,
                (nodes, *shape),
                "i4" if name == "counts" else "f8",
                fletcher32=True,
                chunks=(min(header.block if shape else 1024, nodes), *shape),
                track_times=False,
            )
            for name, shape in header.record_shapes.items()
        ]
        first, block = 0, header.block
        checksums = damage.fresh_checksums(range(-(-nodes // block)), len(datasets))
        for records in runs:
            for dataset, values in zip(datasets, records, strict=True):
                if values.any():  # what is never written reads as zero, and takes no room
                    dataset[first : first + len(values)] = values
            damage.add_to_checksums(checksums[first // block :], block, first, records)
            first += len(records.counts)
            check_writes()
        chunks = min(len(checksums), 256), len(datasets)
        file.create_dataset(
            "checksums", data=checksums, chunks=chunks, fletcher32=True, track_times=False
        )


def add_interpolation_loss(target: Path | IO[bytes], loss: Array) -> None:
    """Complete a file with what can only be measured on the library itself."""
    with writing(target, new=False) as (file, _):
        file["interpolation"][:] = loss
        file["interpolation"].attrs.modify("crc32", damage.checksum(loss, 0))


class Reader:
    """An open library file. Records are read when they are asked for.

    Attributes
    ----------
    replays
        (first node, records) -> whether the problem gives these outcomes; None until it is known.
    """

    def __init__(self, source: Path | IO[bytes]) -> None:
        self.name = str(source) if isinstance(source, Path) else "The library"
        self.replays: Callable[[int, Records], bool] | None = None
        self._file = LIBRARY.open(source, self.name)
        try:
            version = LIBRARY.version_of(self._file, self.name)
            self._checksums = own_dataset(self._file, "checksums") if version > 1 else None
            self.header = self._header()
            self.interpolation_loss = self._whole("interpolation").reshape(4)
            if not np.isfinite(self.interpolation_loss[3]):
                raise ValueError("its interpolation loss has no count of states")
            self._datasets = [own_dataset(self._file, name) for name in Records._fields]
            shapes = [(self.header.grid.size, *one) for one in self.header.record_shapes.values()]
            if [dataset.shape for dataset in self._datasets] != shapes:
                raise ValueError("its datasets do not fit its grid")
        except Exception as error:
            self._file.close()
            raise LIBRARY.unreadable(self.name, error) from None

    def close(self) -> None:
        self._file.close()

    def read(self, first: int, stop: int, fields: int = len(Records._fields)) -> list[np.ndarray]:
        """The first `fields` of the records of a run of nodes."""
        if not self._file:
            raise LibraryError(f"{self.name} has been closed. Open it again.")
        block = self.header.block
        blocks = range(first // block, -(-min(stop, self.header.grid.size) // block))
        start, end = blocks.start * block, blocks.stop * block
        try:
            parts = [dataset[start:end] for dataset in self._datasets[:fields]]
            stored = (
                None
                if self._checksums is None
                else self._checksums[blocks.start : blocks.stop, :fields]
            )
        except (OSError, RuntimeError) as error:
            raise LIBRARY.unreadable(self.name, error) from None
        if stored is not None:
            own = damage.fresh_checksums(blocks, fields)
            damage.add_to_checksums(own, block, start, parts)
            if not np.array_equal(own, stored):
                raise LIBRARY.corrupted(self.name, "a checksum of its plans does not match")
        if fault := damage.impossible_content(parts, self.header.description["size"]):
            raise LIBRARY.corrupted(self.name, fault)
        for at in range(0, len(parts[0]), block) if stored is None else ():
            if self._has_hole(start + at, [part[at : at + block] for part in parts]):
                raise LIBRARY.corrupted(self.name, "a part of it has been overwritten with zeros")
        return [part[first - start : stop - start] for part in parts]

    def _has_hole(self, first: int, parts: list[np.ndarray]) -> bool:
        """For a block of format 1, in which zeros may be true and pass the checksum either way."""
        blank = {
            name
            for name, dataset, part in zip(Records._fields, self._datasets, parts, strict=False)
            if not part.any() and damage.is_blank(dataset, first)
        }
        # Zeros are written only beside other values, and a chunk of violations has whole runs.
        if not blank or "violations" in blank:
            return bool(blank)
        if self.replays:
            return not self.replays(first, Records(*parts))
        return "outcomes" in blank and parts[0].max() > 1 and self.header.always_costs

    def _header(self) -> Header:
        description = json.loads(self._whole("description")[0])
        axes = {name: self._whole(f"grid/{axis}") for axis, name in enumerate(description["grid"])}
        arrays = map(self._whole, ("fixed", "offsets", "probes/points", "probes/values"))
        header = Header(description, Grid(axes, periodic=description.get("periodic")), *arrays)
        if not np.isfinite(np.vstack([header.fixed, header.offsets])).all():
            raise ValueError("its fixed values or its scenarios are not finite")
        if len(header.offsets) > 1 and not header.offsets.any():
            raise ValueError("its scenarios are all zero")
        return header

    def _whole(self, name: str) -> np.ndarray:
        return read_whole(self._file, name, has_crc=self._checksums is not None)
