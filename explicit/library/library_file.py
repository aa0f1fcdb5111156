"""The library's HDF5 file. docs/library-format.md describes the layout."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np

from ocp.checks import Array

from .grid import Grid
from .guarded_file import writing

FORMAT = "paretompc-library"
VERSION = 1
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BLOCK_BYTES = 32_768
_MOST_HEADER_BYTES = 64 * 2**20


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
        for name, array in {"description": text, **header.arrays}.items():
            file.create_dataset(name, data=array, fletcher32=True, track_times=False)
        file.create_dataset("interpolation", data=np.zeros(4), fletcher32=True, track_times=False)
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
        first = 0
        for records in runs:
            for dataset, values in zip(datasets, records, strict=True):
                if values.any():  # what is never written reads as zero, and takes no room
                    dataset[first : first + len(values)] = values
            first += len(records.counts)
            check_writes()


def add_interpolation_loss(target: Path | IO[bytes], loss: Array) -> None:
    """Complete a file with what can only be measured on the library itself."""
    with writing(target, new=False) as (file, _):
        file["interpolation"][:] = loss


class Reader:
    """An open library file. Records are read when they are asked for."""

    def __init__(self, source: Path | IO[bytes]) -> None:
        self.name = str(source) if isinstance(source, Path) else "The library"
        self._file = _open(source, self.name)
        try:
            self._require_known_format()
            self.header = self._header()
            self.interpolation_loss = self._dataset("interpolation")[:4].reshape(4)
            self._datasets = [self._dataset(name) for name in Records._fields]
            shapes = [(self.header.grid.size, *one) for one in self.header.record_shapes.values()]
            if [dataset.shape for dataset in self._datasets] != shapes:
                raise ValueError("its datasets do not fit its grid")
        except Exception as error:
            self._file.close()
            raise (
                error if isinstance(error, LibraryError) else corrupted(self.name, error)
            ) from None

    def close(self) -> None:
        self._file.close()

    def read(self, first: int, stop: int, fields: int = len(Records._fields)) -> list[np.ndarray]:
        """The first `fields` of the records of a run of nodes."""
        if not self._file:
            raise LibraryError(f"{self.name} has been closed. Open it again.")
        try:
            parts = [dataset[first:stop] for dataset in self._datasets[:fields]]
        except (OSError, RuntimeError) as error:
            raise corrupted(self.name, error) from None
        if parts[0].min() < 1 or parts[0].max() > self.header.description["size"]:
            raise corrupted(self.name, "a node's count of plans is out of range")
        if fields > 2 and not np.isfinite(parts[2]).all():
            raise corrupted(self.name, "a plan is not finite")
        return parts

    def _require_known_format(self) -> None:
        if not has_format_mark(self._file):
            raise LibraryError(f"{self.name} is an HDF5 file, but not a paretompc library.")
        if (version := int(self._file.attrs["version"])) > VERSION:
            raise LibraryError(
                f"{self.name} has the newer format version {version}, and this paretompc reads "
                f"up to {VERSION}. Upgrade paretompc."
            )

    def _header(self) -> Header:
        def whole(name: str) -> np.ndarray:
            if (dataset := self._dataset(name)).nbytes > _MOST_HEADER_BYTES:
                raise ValueError(f"{name} is too large")
            return dataset[()]

        description = json.loads(whole("description")[0])
        axes = {name: whole(f"grid/{axis}") for axis, name in enumerate(description["grid"])}
        arrays = map(whole, ("fixed", "offsets", "probes/points", "probes/values"))
        return Header(description, Grid(axes), *arrays)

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
            raise LibraryError(f"{name} is not a paretompc library: it is not an HDF5 file.")
    try:
        return h5py.File(source, "r")
    except (OSError, RuntimeError) as error:
        if "truncated" in str(error) or (isinstance(source, Path) and source.stat().st_size < 64):
            raise LibraryError(
                f"{name} is truncated: its end is missing. Copy it again, or build it again."
            ) from None
        raise corrupted(name, error) from None
