"""Where points of a front leave gaps, and which of them cover it evenly. Rows are points."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from ocp.checks import Array

# Among more points than this, exchanges take long and gain little.
_MOST_EXCHANGED = 600
# A high power of the distances makes a small piece that is left out count.
_POWER = 4
_TIE = 1e-4


def neighbours(points: Array) -> NDArray[np.intp]:
    """The pairs of points that have no other between them, (pair, 2)."""
    pairs = set()
    for index, point in enumerate(points):
        others = np.argsort(np.linalg.norm(points - point, axis=1))[1:]
        while len(others):
            nearest = others[0]
            pairs.add((min(index, nearest), max(index, nearest)))
            others = others[(points[others] - points[nearest]) @ (point - points[nearest]) > 0]
    return np.array(sorted(pairs), dtype=np.intp).reshape(-1, 2)


def parts(lengths: Array, cuts: int) -> NDArray[np.intp]:
    """Into how many equal parts to cut each of `lengths`, so that all come out most alike."""
    counts = np.ones(len(lengths), dtype=np.intp)
    for _ in range(cuts):
        counts[np.argmax(lengths / (counts + 0.5))] += 1
    return counts


def even_subset(points: Array, size: int) -> list[int]:
    """Up to `size` rows: the extremes, and then those that leave no point far from a chosen one."""
    if len(points) <= size:
        return list(range(len(points)))
    chosen = _extremes(points)[:size]
    pinned, distance = len(chosen), cdist(points, points[chosen]).min(axis=1)
    while len(chosen) < size:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    if len(points) > _MOST_EXCHANGED:
        return chosen
    costs, before = cdist(points, points) ** _POWER, None
    while chosen != before:
        before = list(chosen)
        for place in range(pinned, size):
            without = costs[chosen[:place] + chosen[place + 1 :]].min(axis=0)
            totals = np.minimum(costs, without).sum(axis=1)
            if totals.min() < (1 - _TIE) * totals[chosen[place]]:
                chosen[place] = int(totals.argmin())
    return chosen


def _extremes(points: Array) -> list[int]:
    """The best point in each objective, then the worst. Where a whole edge ties, its corner."""
    outward = _TIE * np.linalg.norm(points - points.mean(axis=0), axis=1, keepdims=True)
    best, worst = (outward - points).argmax(axis=0), (outward + points).argmax(axis=0)
    return list(dict.fromkeys([*best.tolist(), *worst.tolist()]))
