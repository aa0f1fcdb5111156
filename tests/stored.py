"""Libraries as earlier versions stored them."""

import json
import shutil

import h5py
import numpy as np


def as_format_1(path):
    """A copy of the library at `path`, without all that format 2 added."""
    copy = shutil.copy(path, path.with_name(f"format-1-{path.name}"))
    with h5py.File(copy, "r+", libver=("v110", "v110")) as file:
        description = json.loads(file["description"][0])
        del description["integration"], file["checksums"]
        arrays = {name: file[name][:48] for name in ("probes/points", "probes/values")}
        arrays["description"] = np.array([json.dumps(description).encode()])
        for name, array in arrays.items():
            del file[name]
            file.create_dataset(name, data=array, fletcher32=True)
        file.attrs["version"] = 1
    return copy
