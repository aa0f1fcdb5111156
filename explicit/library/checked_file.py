"""What the HDF5 files of libraries and policies share: a mark, a version and checksums."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from . import damage

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_WHOLE_BYTES = 64 * 2**20
_LOCKED = re.compile("unable to lock|file locking|already open for write")


class LibraryError(ValueError):
    """A library or a policy cannot be read, written or used as asked. The message says why."""


@dataclass(frozen=True)
class FileKind:
    """A format with its newest `version`, and the words in which messages speak of it."""

    noun: str
    version: int
    verb: str
    maker: str

    @property
    def format(self) -> str:
        return f"paretompc-{self.noun}"

    def mark(self, file: h5py.File, version: int | None = None) -> None:
        """With the newest version, unless the file needs only an older one."""
        file.attrs["format"] = np.bytes_(self.format)
        file.attrs["version"] = version or self.version

    def is_at(self, path: Path) -> bool:
        """Whether `path` is a file of this kind, even a damaged one."""
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(4096)
        return start.startswith(_HDF5_SIGNATURE) and self.format.encode() in start

    def require_writable(self, path: Path) -> None:
        """Refuse a place that cannot be written, or that holds anything of another kind."""
        if path.is_dir():
            raise LibraryError(f"{path} is a folder. Give a file's name, such as {self.noun}.h5.")
        is_empty = not path.exists() or (path.is_file() and not path.stat().st_size)
        if not (is_empty or self.is_at(path)):
            raise LibraryError(
                f"{path} exists and is not a {self.noun}. Choose another path, or delete it."
            )
        folder = next(one for one in path.resolve().parents if one.exists())
        if not folder.is_dir():
            raise NotADirectoryError(f"{path} cannot be written: {folder} is not a folder.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(f"{path} cannot be written: {folder} is read-only.")

    def open(self, source: Path | IO[bytes], name: str) -> h5py.File:
        if isinstance(source, Path):
            self._require_hdf5(source, name)
        try:
            try:
                return h5py.File(source, "r")
            except OSError as error:
                if not _LOCKED.search(str(error)):
                    raise
            # We replace a file and never change one, and the checksums show if others do.
            return h5py.File(source, "r", locking=False)
        except (OSError, RuntimeError) as error:
            is_stub = isinstance(source, Path) and source.stat().st_size < 64
            if "truncated" in str(error) or is_stub:
                raise LibraryError(
                    f"{name} is truncated: its end is missing. Copy it again, or {self.verb} it "
                    "again."
                ) from None
            raise self.unreadable(name, error) from None

    def version_of(self, file: h5py.File, name: str) -> int:
        mark = file.attrs.get("format")
        if not (isinstance(mark, bytes | str) and mark in (self.format, self.format.encode())):
            raise LibraryError(f"{name} is an HDF5 file, but not a paretompc {self.noun}.")
        if (version := int(file.attrs["version"])) > self.version:
            raise LibraryError(
                f"{name} has the newer format version {version}, and this paretompc reads "
                f"up to {self.version}. Upgrade paretompc."
            )
        return version

    def corrupted(self, name: str, cause: object) -> LibraryError:
        return LibraryError(f"{name} is corrupted ({cause}). Restore it, or {self.verb} it again.")

    def unreadable(self, name: str, error: Exception) -> Exception:
        """Only a fault in the file's own bytes is corruption."""
        if isinstance(error, LibraryError):
            return error
        if _LOCKED.search(str(error)):
            return OSError(
                f"{name} cannot be opened while another program has it open for writing, or where "
                f"HDF5_USE_FILE_LOCKING demands locks that the file system lacks ({error}). Close "
                "that program, or unset the variable."
            )
        if getattr(error, "errno", None):
            return OSError(f"{name} cannot be read just now ({error}).")
        return self.corrupted(name, error)

    def _require_hdf5(self, path: Path, name: str) -> None:
        if not path.exists():
            raise FileNotFoundError(
                f"There is no {self.noun} at {name}. {self.verb.capitalize()} it with {self.maker}."
            )
        if not path.is_file():
            raise LibraryError(f"{name} is not a file, so not a paretompc {self.noun}.")
        with path.open("rb") as file:
            start = file.read(len(_HDF5_SIGNATURE))
        if not _HDF5_SIGNATURE.startswith(start):
            if path.suffix == ".unfinished":
                raise LibraryError(f"{name} is an unfinished build. Repeat the build to resume it.")
            raise LibraryError(f"{name} is not a paretompc {self.noun}: it is not an HDF5 file.")


def write_whole(file: h5py.File, name: str, values: np.ndarray) -> None:
    """A dataset that is read in one piece, with both checksums."""
    dataset = file.create_dataset(name, data=values, fletcher32=True, track_times=False)
    dataset.attrs["crc32"] = damage.checksum(values, 0)


def read_whole(file: h5py.File, name: str, *, has_crc: bool = True) -> np.ndarray:
    if (dataset := own_dataset(file, name)).nbytes > _MOST_WHOLE_BYTES:
        raise ValueError(f"{name} is too large")
    values = dataset[()]
    if has_crc and damage.checksum(values, 0) != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {name} does not match")
    return values


def own_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    dataset = file[name]
    # HDF5 can link to other files, and ours have no business reading those.
    if dataset.file != file or dataset.is_virtual or dataset.external:
        raise ValueError(f"{name} points outside the file")
    return dataset
