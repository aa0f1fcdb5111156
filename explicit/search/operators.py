"""Variation operators for control sequences.

Every child is `keep * parent + mix * (mate - parent) + shift`, in units where each gene's range
is [-1/2, 1/2]. The draws do not depend on the node, so one recipe breeds at all nodes at once.
"""

from typing import NamedTuple

import numpy as np

from ocp.checks import Array

_SHARES = {
    "point": 3.0,  # one value: moves the switch of a bang-bang plan
    "block": 1.5,
    "transfer": 1.5,  # from one step to a near one: changes timing, not the total
    "bump": 2.0,
    "wave": 2.0,
    "white": 0.5,
    "saturate": 0.7,  # a head or a tail goes to a bound
    "line": 3.0,  # between and beyond neighbours on the front
    "splice": 0.8,
    "uniform": 0.2,  # full support: every plan can be reached
}
# A larger budget can afford finer steps: the finest is about this over the budget.
_FINENESS = 4.0
# Parents are drawn evenly along the front, and this much more often at each end.
_END_SHARE = 0.08


class Recipes(NamedTuple):
    """How to make each of a row of children."""

    parent: Array
    """Its place along the archive, in [0, 1)."""
    mate: Array
    """Likewise; or -1 and -2 for the entries after and before the parent."""
    keep: Array
    mix: Array
    shift: Array


def first_population(
    rng: np.random.Generator, count: int, shape: tuple[int, int], genes: int
) -> Array:
    """Bang-bang, constant, ramp and uniform plans, in equal parts."""
    time = _times(shape, genes)
    control = np.arange(genes) % shape[1]
    level, slope = (rng.uniform(-0.5, 0.5, (count, shape[1]))[:, control] for _ in range(2))
    switches = (
        np.sort(rng.uniform(-0.2, 1.2, (2, count, shape[1])), axis=0)[..., control] * shape[0]
    )
    bang = np.where((time >= switches[0]) & (time < switches[1]), 0.5, -0.5) * np.sign(level)
    ramp = level + 2 * slope * (time / shape[0] - 0.5)
    uniform = rng.uniform(-0.5, 0.5, (count, genes))
    plans = np.choose(np.arange(count)[:, None] % 4, [bang, level, ramp, uniform])
    plans[:, shape[0] * shape[1] :] = uniform[:, shape[0] * shape[1] :]
    return plans


def draw_recipes(
    rng: np.random.Generator,
    count: int,
    shape: tuple[int, int],
    genes: int,
    spent: int,
    budget: int,
) -> Recipes:
    """`count` recipes for plans of `shape`. Steps get finer as the `budget` is spent."""
    shares = np.array(list(_SHARES.values()))
    drawn = rng.choice(len(shares), (count, 1), p=shares / shares.sum())
    kind = {name: drawn == at for at, name in enumerate(_SHARES)}
    time, rows = _times(shape, genes), shape[0]

    def column(low: float = 0.0, high: float = 1.0) -> Array:
        return rng.uniform(low, high, (count, 1))

    progress = (spent + np.arange(count)[:, None]) / budget
    size = min(_FINENESS / budget, 0.01) ** (column() * (0.6 + 0.6 * progress))
    size *= np.sign(column(-1, 1))
    centre = np.floor(column(0, rows))
    offset = time - centre
    width = np.exp(column(np.log(0.7), np.log(max(rows, 1.5))))
    side = (offset >= 0) ^ (column() < 0.4)
    shapes = {
        "point": offset == 0,
        "block": np.abs(offset) <= width / 2,
        "transfer": (offset == 0)
        - column(0.5, 1.5) * (offset == np.round(column(-2.4, 2.4) + 0.01)),
        "bump": np.exp(-((offset / width) ** 2)),
        "wave": np.cos(
            np.pi * np.floor(np.exp(column(0, np.log(rows + 1)))) * (time + 0.5) / rows
            + column(-0.8, 0.8)
        )
        / 2,
        "white": rng.normal(0, 0.5, (count, genes)),
        "saturate": side / np.abs(size),
    }
    shift = size * sum(kind[name] * values for name, values in shapes.items())
    # Half the moves touch one control, and half all, in a random direction. A free duration
    # counts as one more control.
    channel = np.where(np.arange(genes) < rows * shape[1], np.arange(genes) % shape[1], shape[1])
    channels = channel.max() + 1
    alone = np.arange(channels) == np.floor(column(0, channels))
    direction = np.where(alone, 1.0, (column() < 0.5) * rng.normal(size=(count, channels)))
    shift = np.where(channel == shape[1], size, shift) * direction[:, channel]
    shift = np.where(kind["uniform"], rng.uniform(-0.5, 0.5, (count, genes)), shift)
    shift *= ~(kind["line"] | kind["splice"])

    along = kind["line"] | (~kind["uniform"] & (column() < 0.3))
    mix = np.where(kind["splice"], side, along * column(-0.8, 0.8))
    far = column() < np.where(kind["splice"], 0.5, 0.15)
    mate = np.where(far, column(), -1.0 - (column() < 0.5))
    parent = np.clip(column(-_END_SHARE, 1 + _END_SHARE), 0, 1 - 1e-9)
    return Recipes(parent[:, 0], mate[:, 0], 1.0 - kind["uniform"], mix, shift)


def _times(shape: tuple[int, int], genes: int) -> Array:
    return (np.arange(genes) // shape[1]).astype(float)
