"""A policy's network as C."""

import textwrap
from typing import NamedTuple

import numpy as np

from ocp.compiled import package_source
from robust.native import emit

from .policy import Policy


class NetworkSource(NamedTuple):
    """The tables that are floats in any precision, and all the rest, which is in doubles."""

    weights: str
    code: str
    floats: int
    doubles: int
    """How many numbers the tables of each have."""


def network_source(policy: Policy) -> NetworkSource:
    """c/network.c with the policy's numbers and formulas. It needs the export's header."""
    network, coding = policy.content.network, policy.content.coding
    widths = [len(policy.inputs), *(len(layer.biases) for layer in network.layers)]
    doubles = {
        f"{group}_{part}": values
        for group, scaling in (("features", network.features), ("outputs", network.outputs))
        for part, values in scaling._asdict().items()
    }
    familiar = policy.content.familiar._asdict()
    floats = {
        "layer_weights": np.concatenate([layer.weights.ravel() for layer in network.layers]),
        "layer_biases": np.concatenate([layer.biases for layer in network.layers]),
        **{f"familiar_{part}": values.ravel() for part, values in familiar.items()},
    }
    (arguments,), (now, inputs) = coding.encoder.sx_in(), coding.restorer.sx_in()
    code = [
        emit.defines(
            NETWORK_FEATURES=len(coding.labels),
            NETWORK_INPUTS=widths[0],
            NETWORK_LAYERS=len(network.layers),
            NETWORK_WIDEST=max(widths),
            NETWORK_OUTPUTS=widths[-1],
            NETWORK_PLAN=coding.shape.plan_size,
            NETWORK_BALLS=len(familiar["radii"]),
        ),
        emit.table("int", "layer_widths", widths),
        *(emit.table("double", *table) for table in doubles.items()),
        emit.formula("encode_features", {"arguments": arguments}, coding.encoder(arguments)),
        emit.formula("restore_input", {"now": now, "inputs": inputs}, coding.restorer(now, inputs)),
        package_source("explicit.learning", "network.c"),
    ]
    weights = "\n".join(_float_table(*table) for table in floats.items())
    counts = (sum(map(len, tables.values())) for tables in (floats, doubles))
    return NetworkSource(weights, "\n".join(code), *counts)


def _float_table(name: str, values: np.ndarray) -> str:
    """Each in the fewest digits that give the same single-precision number."""
    numbers = ", ".join(f"{value!s}f" for value in values.astype(np.float32))
    rows = textwrap.indent(textwrap.fill(numbers, 96, break_on_hyphens=False), "    ")
    return f"static const float {name}[] = {{\n{rows}}};\n"
