"""Putting an export's files in the user's folder: all of them, or none."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path


def check_folder(folder: Path, files: Sequence[str], overwrite: bool) -> None:
    """Refuse a `folder` in which writing `files` would cost the user something unasked."""
    if not os.path.lexists(folder):
        return
    if not folder.is_dir():
        raise FileExistsError(f"{folder} exists and is not a folder. Choose another path.")
    if not overwrite and any(folder.iterdir()):
        raise FileExistsError(
            f"{folder} is not empty. Choose another folder, or allow the export to overwrite its "
            f"own files there ({', '.join(files)}) with overwrite=True."
        )
    for file in files:
        if (folder / file).is_dir():
            raise FileExistsError(f"{folder / file} is a folder, and the export needs its name.")


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to `folder` once the block has finished."""
    existed = folder.is_dir()
    stage = (folder if existed else folder.parent) / f".export-{uuid.uuid4().hex}"
    try:
        stage.mkdir(parents=True)
    except OSError as error:
        raise type(error)(f"Cannot write to {folder}: {error.strerror}.") from None
    try:
        yield stage
        if existed:
            for file in sorted(stage.iterdir()):
                file.replace(folder / file.name)
        else:
            stage.rename(folder)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
