"""A feed-forward network with the scaling of its inputs and outputs, in NumPy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocp.checks import Array


class Scaling(NamedTuple):
    """The range to which values are clamped, and the units in which the network has them."""

    lower: Array
    upper: Array
    centre: Array
    scale: Array

    def clamped(self, values: Array) -> Array:
        return np.fmin(np.fmax(values, self.lower), self.upper)  # also a NaN

    def standardised(self, values: Array) -> Array:
        """Values past the end of `centre` are only watched, and are left out."""
        return (values[..., : len(self.centre)] - self.centre) / self.scale


class Layer(NamedTuple):
    """`weights` is (input, output). They are single-precision numbers, held as doubles."""

    weights: Array
    biases: Array


@dataclass(frozen=True, eq=False)
class Network:
    """Features to outputs. Every layer but the last ends in tanh."""

    features: Scaling
    layers: list[Layer]
    outputs: Scaling

    @property
    def size(self) -> int:
        return sum(layer.weights.size + layer.biases.size for layer in self.layers)

    def inputs(self, features: Array) -> Array:
        return self.features.standardised(self.features.clamped(features))

    def __call__(self, inputs: Array) -> Array:
        for weights, biases in self.layers[:-1]:
            inputs = np.tanh(inputs @ weights + biases)
        weights, biases = self.layers[-1]
        outputs = self.outputs
        return outputs.clamped(outputs.centre + outputs.scale * (inputs @ weights + biases))


class Familiar(NamedTuple):
    """Balls that hold the training data, once the network's inputs are decorrelated."""

    whitening: Array
    centres: Array
    radii: Array

    def holds(self, inputs: Array) -> bool:
        gaps = inputs @ self.whitening - self.centres
        return bool((np.einsum("ij,ij->i", gaps, gaps) <= self.radii**2).any())


def single(values: Array) -> Array:
    """Rounded as the file and the export store them."""
    return np.asarray(values, dtype=np.float32).astype(float)
