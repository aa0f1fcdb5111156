"""Uneven steps, held inputs, levels and delays, as the tables that the files in c/ read."""

from itertools import accumulate

import casadi as ca
import numpy as np

from ocp.model import Limit, Model

from . import emit


def holds_of(model: Model) -> dict[Limit, int]:
    """For each block over which an input is held: that its change is 0, and the control's column.

    The solver's stages keep all their variables, so these tie them together.
    """
    holds, zero = {}, ca.SX(0.0)
    for control, label in enumerate(model.controls.labels):
        for rows in model.blocks_of(control):
            if nodes := range(
                rows.start + 1 - model.linear_inputs, rows.stop - model.linear_inputs
            ):
                rate = model.rates.symbols[control]
                holds[Limit(f"moves of {label!r}", rate, zero, zero, nodes, rigid=True)] = control
    return holds


def plan_tables(model: Model) -> str:
    """Those that a model has no use for have one unused element."""
    levels = [model.levels.get(column, ()) for column in range(model.controls.size)]
    queued = [
        (delay.control.start + at, delay.steps - step, delay.size, float(delay.rest[at]))
        for delay in model.delays.values()
        for step, at in np.ndindex(delay.steps, delay.size)
    ]
    controls, ages, strides, rests = zip(*queued or [(0, 0, 0, 0.0)], strict=True)
    tables = [
        ("double", "node_places", [] if model.is_even else model.places),
        ("int", "plan_held", model.held.ravel() if model.held.any() else []),
        ("double", "control_guesses", model.guesses),
        ("int", "level_start", list(accumulate(map(len, levels), initial=0))),
        ("double", "level_values", np.concatenate(levels)),
        ("int", "queue_controls", controls),
        ("int", "queue_ages", ages),
        ("int", "queue_strides", strides),
        ("double", "queue_rests", rests),
    ]
    return "".join(emit.table(*table) for table in tables)
