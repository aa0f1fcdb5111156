"""The delayed inputs of a log, as they reach the plant."""

from collections.abc import Container

import numpy as np

from ...checks import Array
from ...model import Model

# Times that differ by less than this share of a delay are the same.
_SAME_TIME = 1e-9


def with_arrivals(
    model: Model, times: Array, controls: Array
) -> tuple[Array, np.ndarray, np.ndarray]:
    """The times, with those at which a change arrives; the row that holds at each; each row's."""
    further = np.empty(0)
    for name, delay in _in_time(model).items():
        sent = controls[:, model.controls.slices[name]]
        changes = times[np.append(True, np.diff(sent, axis=0).any(axis=1))] + delay
        known = np.union1d(times, further)
        sides = (np.searchsorted(known, changes + way * _SAME_TIME * delay) for way in (-1, 1))
        further = np.union1d(further, changes[np.equal(*sides) & (changes < times[-1])])
    order = np.argsort(np.append(times, further), kind="stable")
    is_logged = order < len(times)
    return np.append(times, further)[order], np.cumsum(is_logged) - 1, np.flatnonzero(is_logged)


def arriving(model: Model, times: Array, controls: Array, before: dict[str, Array]) -> Array:
    """The queues at each row, full of the input that acts then: at first the one `before`."""
    queues = []
    for name, delay in _in_time(model).items():
        own = model.delays[name]
        sent = np.vstack([before.get(name, own.rest), controls[:, own.control]])
        rows = np.searchsorted(times, times - (1 - 2 * _SAME_TIME) * delay, side="right")
        queues.append(np.tile(sent[rows], own.steps))
    return np.hstack([np.empty((len(times), 0)), *queues])


def longest_delay(model: Model, known: Container[str]) -> float:
    """Of the controls whose past is not `known`."""
    return max((delay for name, delay in _in_time(model).items() if name not in known), default=0.0)


def _in_time(model: Model) -> dict[str, float]:
    return {one.name: one.delay * model.first_step for one in model.controls if one.delay}
