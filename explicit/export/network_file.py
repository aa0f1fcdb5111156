"""A policy's network as a C file."""

import textwrap

import numpy as np

from robust.native import emit, shipped

from ..learning import Policy
from .sources import render

_HEAD = """\
/* The network of {name}.h, written by paretompc. */
{prelude}
#include "{name}.h"

/* `arguments` are the state, the parameters node by node, the last input, 1 for each component of
 * that which is known, the time and the preference. `decision` gets the plan, and then the length
 * of a free horizon. Returns 1 if the arguments are unlike the training data, and else 0. */
int {name}_network(const double *arguments, double *decision);
"""


def network_source(policy: Policy, name: str) -> tuple[str, int]:
    """One translation unit, and how many of its bytes are tables."""
    network, familiar, coding = (
        policy.content.network,
        policy.content.familiar,
        policy.content.coding,
    )
    widths = [len(policy.inputs), *(len(layer.biases) for layer in network.layers)]
    doubles = {
        f"{group}_{part}": values
        for group, scaling in (("features", network.features), ("outputs", network.outputs))
        for part, values in scaling._asdict().items()
    }
    singles = {
        "layer_weights": np.concatenate([layer.weights.ravel() for layer in network.layers]),
        "layer_biases": np.concatenate([layer.biases for layer in network.layers]),
        **{f"familiar_{part}": values.ravel() for part, values in familiar._asdict().items()},
    }
    (arguments,), (now, inputs) = coding.encoder.sx_in(), coding.restorer.sx_in()
    parts = [
        _HEAD.format(name=name, prelude=shipped("prelude.h")),
        emit.defines(
            NETWORK_FEATURES=len(coding.labels),
            NETWORK_INPUTS=widths[0],
            NETWORK_LAYERS=len(network.layers),
            NETWORK_WIDEST=max(widths),
            NETWORK_OUTPUTS=widths[-1],
            NETWORK_PLAN=coding.shape.plan_size,
            NETWORK_BALLS=len(familiar.radii),
        ),
        emit.table("int", "layer_widths", widths),
        *(emit.table("double", *table) for table in doubles.items()),
        *(_single_table(*table) for table in singles.items()),
        emit.formula("encode_features", {"arguments": arguments}, coding.encoder(arguments)),
        emit.formula("restore_input", {"now": now, "inputs": inputs}, coding.restorer(now, inputs)),
        render("network.c", name),
    ]
    size = 8 * sum(map(len, doubles.values())) + 4 * sum(map(len, [*singles.values(), widths]))
    return "\n".join(parts), size


def _single_table(name: str, values: np.ndarray) -> str:
    """Each in the fewest digits that give the same single-precision number."""
    numbers = ", ".join(f"{value!s}f" for value in values.astype(np.float32))
    rows = textwrap.fill(
        numbers, 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"static const float {name}[] = {{\n{rows}}};\n"
