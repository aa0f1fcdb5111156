"""How much of a blend's error is due to each axis of the grid, from the stored plans alone."""

import numpy as np

from ocp.checks import Array
from robust.minmax import Aim, Frame

from .blending import worst_cases
from .grid import Indices
from .store import Store

_SAMPLES = 128


def axis_errors(store: Store) -> dict[str, float]:
    """As `Library.error_by_axis`."""
    grid, rng = store.header.grid, np.random.default_rng(0)
    misses, seen = {}, []
    for axis, (name, values) in enumerate(grid.axes.items()):
        if len(values) < 2:
            continue
        width = min(len(values), 3)
        room = np.array(grid.shape) - (width - 1) * (np.arange(len(grid.shape)) == axis)
        count = int(room.prod())
        firsts = np.unravel_index(rng.choice(count, min(count, _SAMPLES), replace=False), room)
        along = firsts[axis][:, None] + np.arange(width)
        index = [along if at == axis else own[:, None] for at, own in enumerate(firsts)]
        inputs, feasible = _first_inputs(store, np.ravel_multi_index(index, grid.shape))
        # Where there are feasible plans, the others are not what a controller should meet.
        kept = feasible.all(axis=1) | (not feasible.all(axis=1).any())
        misses[name] = _miss_midway(values[along[kept]], inputs[kept])
        seen.append(inputs[kept].reshape(-1, inputs.shape[-1]))
    if not misses:
        return {}
    spread = np.ptp(np.vstack(seen), axis=0)
    spread = np.where(spread > 0, spread, 1.0)
    return {name: float((miss / spread).max(axis=1).mean()) for name, miss in misses.items()}


def _first_inputs(store: Store, nodes: Indices) -> tuple[Array, np.ndarray]:
    """Of the plans for equal preference, (..., control), and whether those are feasible."""
    records, model = store.records(nodes.ravel()), store.skeleton
    outcomes = worst_cases(store, records)[:, :, None]
    aim = Aim(np.ones(len(model.objectives)), Frame.read(model).spanning(outcomes))
    inputs = records.plans[np.arange(nodes.size), aim.merit(outcomes).argmin(axis=1), 0]
    return inputs.reshape(*nodes.shape, -1), (records.violations == 0).reshape(nodes.shape)


def _miss_midway(places: Array, inputs: Array) -> Array:
    """For runs of three nodes, how far chords are from the parabola. For two, a bound on that."""
    if places.shape[1] == 2:
        return np.asarray(np.abs(inputs[:, 1] - inputs[:, 0]) / 2)
    widths = np.diff(places)[..., None]
    slopes = np.diff(inputs, axis=1) / widths
    curvature = 2 * np.abs(slopes[:, 1] - slopes[:, 0]) / widths.sum(axis=1)
    return np.asarray(curvature * (widths**2).mean(axis=1) / 8)
