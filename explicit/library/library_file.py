"""The library's HDF5 file. docs/library-format.md describes the layout."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np

from ocp.checks import Array

from . import damage
from .grid import Grid
from .guarded_file import writing

FORMAT = "paretompc-library"
VERSION = 2
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BLOCK_BYTES = 32_768
_MOST_HEADER_BYTES = 64 * 2**20
_LOCKED = re.compile("unable to lock|file locking|already open for write")


class LibraryError(ValueError):
    """A library cannot be read, written or used as asked. The message says why."""


class Records(NamedTuple):
    """What is stored for a run of nodes. Rows past a node's count repeat its last entry."""

    counts: np.ndarray
    violations: Array
    plans: Array
    outcomes: Array
    penalties: Array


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
        return {
            "counts": (),
            "violations": (),
            "plans": (size, rows, sum(width for _, width in problem["controls"])),
            "outcomes": (size, len(self.offsets), len(problem["objectives"])),
            "penalties": (size, len(self.offsets)),
        }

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
        file.attrs["format"], file.attrs["version"] = np.bytes_(FORMAT), VERSION
        text = np.array([json.dumps(header.description).encode()])
        for name, array in {
            "description": text,
            **header.arrays,
            "interpolation": np.zeros(4),
        }.items():
            dataset = file.create_dataset(name, data=array, fletcher32=True, track_times=False)
            dataset.attrs["crc32"] = damage.checksum(array, 0)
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
        self._file = _open(source, self.name)
        try:
            self._checksums = self._dataset("checksums") if self._version() > 1 else None
            self.header = self._header()
            self.interpolation_loss = self._whole("interpolation").reshape(4)
            if not np.isfinite(self.interpolation_loss[3]):
                raise ValueError("its interpolation loss has no count of states")
            self._datasets = [self._dataset(name) for name in Records._fields]
            shapes = [(self.header.grid.size, *one) for one in self.header.record_shapes.values()]
            if [dataset.shape for dataset in self._datasets] != shapes:
                raise ValueError("its datasets do not fit its grid")
        except Exception as error:
            self._file.close()
            raise (
                error if isinstance(error, LibraryError) else _unreadable(self.name, error)
            ) from None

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
            raise _unreadable(self.name, error) from None
        if stored is not None:
            own = damage.fresh_checksums(blocks, fields)
            damage.add_to_checksums(own, block, start, parts)
            if not np.array_equal(own, stored):
                raise corrupted(self.name, "a checksum of its plans does not match")
        if fault := damage.impossible_content(parts, self.header.description["size"]):
            raise corrupted(self.name, fault)
        for at in range(0, len(parts[0]), block) if stored is None else ():
            if self._has_hole(start + at, [part[at : at + block] for part in parts]):
                raise corrupted(self.name, "a part of it has been overwritten with zeros")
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

    def _version(self) -> int:
        if not has_format_mark(self._file):
            raise LibraryError(f"{self.name} is an HDF5 file, but not a paretompc library.")
        if (version := int(self._file.attrs["version"])) > VERSION:
            raise LibraryError(
                f"{self.name} has the newer format version {version}, and this paretompc reads "
                f"up to {VERSION}. Upgrade paretompc."
            )
        return version

    def _header(self) -> Header:
        description = json.loads(self._whole("description")[0])
        axes = {name: self._whole(f"grid/{axis}") for axis, name in enumerate(description["grid"])}
        arrays = map(self._whole, ("fixed", "offsets", "probes/points", "probes/values"))
        header = Header(description, Grid(axes), *arrays)
        if not np.isfinite(np.vstack([header.fixed, header.offsets])).all():
            raise ValueError("its fixed values or its scenarios are not finite")
        if len(header.offsets) > 1 and not header.offsets.any():
            raise ValueError("its scenarios are all zero")
        return header

    def _whole(self, name: str) -> np.ndarray:
        if (dataset := self._dataset(name)).nbytes > _MOST_HEADER_BYTES:
            raise ValueError(f"{name} is too large")
        values = dataset[()]
        if self._checksums is not None and damage.checksum(values, 0) != dataset.attrs["crc32"]:
            raise ValueError(f"the checksum of {name} does not match")
        return values

    def _dataset(self, name: str) -> h5py.Dataset:
        dataset = self._file[name]
        # HDF5 can link to other files, and a library has no business reading those.
        if dataset.file != self._file or dataset.is_virtual or dataset.external:
            raise ValueError(f"{name} points outside the file")
        return dataset


def has_format_mark(file: h5py.File) -> bool:
    mark = file.attrs.get("format")
    return isinstance(mark, bytes | str) and mark in (FORMAT, FORMAT.encode())


def corrupted(name: str, cause: object) -> LibraryError:
    return LibraryError(f"{name} is corrupted ({cause}). Restore it, or build it again.")


def require_replaceable(path: Path) -> None:
    """Refuse to put a library in the place of anything but a library, even a damaged one."""
    if path.is_dir():
        raise LibraryError(f"{path} is a folder. Give a file's name, such as library.h5.")
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(4096)
        if start.startswith(_HDF5_SIGNATURE) and FORMAT.encode() in start:
            return
    raise LibraryError(f"{path} exists and is not a library. Choose another path, or delete it.")


def _open(source: Path | IO[bytes], name: str) -> h5py.File:
    if isinstance(source, Path):
        if not source.exists():
            raise FileNotFoundError(f"There is no library at {name}. Build it with build_library.")
        if not source.is_file():
            raise LibraryError(f"{name} is not a file, so not a paretompc library.")
        with source.open("rb") as file:
            start = file.read(len(_HDF5_SIGNATURE))
        if not _HDF5_SIGNATURE.startswith(start):
            if source.suffix == ".unfinished":
                raise LibraryError(f"{name} is an unfinished build. Repeat the build to resume it.")
            raise LibraryError(f"{name} is not a paretompc library: it is not an HDF5 file.")
    try:
        try:
            return h5py.File(source, "r")
        except OSError as error:
            if not _LOCKED.search(str(error)):
                raise
        # A build replaces a library and never changes one, and the checksums show if others do.
        return h5py.File(source, "r", locking=False)
    except (OSError, RuntimeError) as error:
        if "truncated" in str(error) or (isinstance(source, Path) and source.stat().st_size < 64):
            raise LibraryError(
                f"{name} is truncated: its end is missing. Copy it again, or build it again."
            ) from None
        raise _unreadable(name, error) from None


def _unreadable(name: str, error: Exception) -> Exception:
    """Only a fault in the file's own bytes is corruption."""
    if _LOCKED.search(str(error)):
        return OSError(
            f"{name} cannot be opened while another program has it open for writing, or where "
            f"HDF5_USE_FILE_LOCKING demands locks that the file system lacks ({error}). Close that "
            "program, or unset the variable."
        )
    if getattr(error, "errno", None):
        return OSError(f"{name} cannot be read just now ({error}).")
    return corrupted(name, error)
