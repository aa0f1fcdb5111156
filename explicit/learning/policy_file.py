"""The policy's HDF5 file. docs/policy-format.md describes the layout."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ocp import atomic_write
from ocp.checks import Array

from ..library import FileKind, read_whole, write_whole, writing
from .coding import Coding, Shape
from .network import Familiar, Layer, Network, Scaling

POLICY = FileKind("policy", version=1, verb="learn", maker="learn_policy")


@dataclass(frozen=True, eq=False)
class Content:
    """All that a policy's file holds."""

    description: dict[str, Any]
    network: Network
    familiar: Familiar
    offsets: Array
    probe_points: Array
    probe_values: Array

    @cached_property
    def coding(self) -> Coding:
        return Coding(Shape.of(self.description["problem"]), self.description["coding"])


def write(path: Path, content: Content) -> None:
    """`path` keeps what it has until the new file is complete."""
    POLICY.require_writable(path)
    network = content.network
    description = content.description | {"activations": _activations(len(network.layers))}
    groups: dict[str, tuple[Any, str]] = {
        "features": (network.features, "<f8"),
        "outputs": (network.outputs, "<f8"),
        "familiar": (content.familiar, "<f4"),
        **{f"layers/{number}": (layer, "<f4") for number, layer in enumerate(network.layers)},
    }
    try:
        with atomic_write(path) as temporary, writing(temporary, new=True) as (file, _):
            POLICY.mark(file)
            text = json.dumps(description, allow_nan=False, separators=(",", ":"))
            write_whole(file, "description", np.array([text.encode()]))
            write_whole(file, "offsets", content.offsets)
            write_whole(file, "probes/points", content.probe_points)
            write_whole(file, "probes/values", content.probe_values)
            for group, (arrays, precision) in groups.items():
                for name, values in arrays._asdict().items():
                    write_whole(file, f"{group}/{name}", values.astype(precision))
    except OSError as error:
        raise OSError(f"{path} could not be written, perhaps for lack of room ({error}).") from None


def read(path: Path) -> Content:
    """The whole file, with every checksum verified."""
    with POLICY.open(path, str(path)) as file:
        try:
            POLICY.version_of(file, str(path))
            content = _content(file)
            _require_consistent(content)
        except Exception as error:
            raise POLICY.unreadable(str(path), error) from None
    return content


def _activations(layers: int) -> list[str]:
    return ["tanh"] * (layers - 1) + ["linear"]


def _content(file: h5py.File) -> Content:
    def group(name: str, kind: Any) -> Any:
        return kind(*(read_whole(file, f"{name}/{part}").astype(float) for part in kind._fields))

    description = json.loads(read_whole(file, "description")[0])
    activations = description.pop("activations")
    if activations != _activations(len(activations)):
        raise ValueError(f"it has the activations {activations}")
    layers = [group(f"layers/{number}", Layer) for number in range(len(activations))]
    network = Network(group("features", Scaling), layers, group("outputs", Scaling))
    others = (read_whole(file, name) for name in ("offsets", "probes/points", "probes/values"))
    return Content(description, network, group("familiar", Familiar), *others)


def _require_consistent(content: Content) -> None:
    """Refuse what has valid checksums, but was never written by `learn_policy`."""
    network, familiar, shape = content.network, content.familiar, content.coding.shape
    features, inputs = len(content.coding.labels), len(network.features.centre)
    outputs, balls = shape.plan_size + shape.free_time, len(familiar.radii)
    widths = [inputs, *(len(layer.biases) for layer in network.layers[:-1]), outputs]
    expected = [
        (network.features, [(features,), (features,), (min(inputs, features),), (inputs,)]),
        (network.outputs, [(outputs,)] * 4),
        (familiar, [(inputs, inputs), (balls, inputs), (balls,)]),
        ([content.offsets], [(max(len(content.offsets), 1), shape.givens)]),
        *(
            (layer, [(before, after), (after,)])
            for layer, before, after in zip(network.layers, widths, widths[1:], strict=False)
        ),
    ]
    for arrays, shapes in expected:
        if [array.shape for array in arrays] != shapes:
            raise ValueError("its datasets do not fit each other")
        if not all(np.isfinite(array).all() for array in arrays):
            raise ValueError("some of its numbers are not finite")
    if not (network.features.scale > 0).all():
        raise ValueError("a scale of its features is not positive")
    if missing := {"integration", "teacher", "training", "report"} - content.description.keys():
        raise ValueError(f"its description has no {min(missing)}")
