"""Gauss-Newton on a chain, with every node an unknown, so that unstable steps do no harm."""

from typing import NamedTuple

import numpy as np

from ...checks import Array
from .linear_smoother import Chain, Linearization, LinearSmoother

# The length of a step, in deviations of the estimate, to put up with where there is a kink.
_NEGLIGIBLE = 0.1
_ROUNDING = 1e-11
_SHORTEST = 1e-4
# The scale of what is known to be exactly zero, so that rounding leaves it there.
_TINY = 1e-40


class Smoothed(NamedTuple):
    """The result of `smooth`.

    Attributes
    ----------
    around, here, system
        The nodes before the last, small step, with what was computed there.
    """

    nodes: Array
    forces: Array
    misfits: Array
    around: Array
    here: Linearization
    system: LinearSmoother
    cost: float
    converged: bool = False
    within_bounds: bool = True


class _Iterate(NamedTuple):
    nodes: Array
    forces: Array
    here: Linearization
    disturbances: Array
    cost: float
    defects: Array

    def result(self, system: LinearSmoother) -> Smoothed:
        nodes, here = self.nodes, self.here
        return Smoothed(nodes, self.forces, here.misfits, nodes, here, system, self.cost)


def smooth(
    chain: Chain, nodes: Array, forces: Array, tolerance: float, iterations: int
) -> Smoothed | None:
    """The likeliest nodes, sought from these. None if the chain is not finite there.

    The search ends with a step of at most `tolerance` deviations of the estimate.
    """
    with np.errstate(all="ignore"):
        start = _iterate(chain, nodes, forces)
        if start is None:
            return None
        found = _descend(chain, start, tolerance, iterations)
        if found.within_bounds or chain.bounds is None:
            return found
        free = _descend(chain._replace(bounds=None), start, tolerance, iterations)
        return free._replace(nodes=inside(free.nodes, *chain.bounds), within_bounds=False)


def inside(nodes: Array, lower: Array, upper: Array) -> Array:
    """`nodes` clipped to a hair inside their bounds, on which a square root has no slope."""
    hair = np.minimum(0.1 * _ROUNDING * np.abs(nodes).max(axis=0), (upper - lower) / 2)
    return np.minimum(np.maximum(nodes, lower + hair), upper - hair)


def _descend(chain: Chain, now: _Iterate, tolerance: float, iterations: int) -> Smoothed:
    prices, length = np.zeros_like(now.nodes), np.inf
    for _ in range(iterations):
        nodes, here, size = now.nodes, now.here, np.abs(now.nodes).max(axis=0)
        scale = chain.scale + 1e-6 * size + _TINY
        system = LinearSmoother(chain, here, scale)
        free = system.solve((here.reached - nodes)[..., None], here.misfits[..., None])
        moves, forces = free[0][..., 0], free[1][..., 0]
        if chain.bounds is not None:
            slack = _ROUNDING * (size + np.abs(moves).max(axis=0)) + _TINY
            room = chain.bounds - nodes + np.array([-slack, slack])[:, None]
            if (bounded := system.bounded(moves, forces, room)) is None:
                return now.result(system)._replace(within_bounds=False)
            moves, forces = bounded
        seen = _times(here.sight[..., : len(size)], moves[chain.read_at])
        change = forces - now.forces
        squared = np.vdot(seen, seen) + abs(np.vdot(change, _times(chain.noise, change)))
        length = np.maximum(np.sqrt(squared), np.abs(moves / scale).max(initial=0))
        if length <= tolerance:
            nodes = nodes + moves if chain.bounds is None else inside(nodes + moves, *chain.bounds)
            misfits = here.misfits - seen
            cost = float(np.vdot(forces, _times(chain.noise, forces)) + np.vdot(misfits, misfits))
            return Smoothed(nodes, forces, misfits, now.nodes, here, system, cost, True)
        # Powell's prices of the defects. They have the units that make the merit free of any.
        prices = np.maximum(1.5 * np.abs(forces), (prices + 1.5 * np.abs(forces)) / 2)
        slope = np.vdot(now.disturbances, change) - np.vdot(here.misfits, seen)
        better = _search(chain, now, moves, change, prices, float(slope))
        if better is None:
            break
        now = better
    return now.result(system)._replace(converged=bool(length <= _NEGLIGIBLE))


def _search(
    chain: Chain, now: _Iterate, moves: Array, change: Array, prices: Array, slope: float
) -> _Iterate | None:
    """A point along a step where half the cost plus the priced defects is low enough."""
    penalty = np.vdot(prices, now.defects)
    merit, slope, share = now.cost / 2 + penalty, min(slope - float(penalty), 0), 1.0
    while share >= _SHORTEST:
        trial = _iterate(chain, now.nodes + share * moves, now.forces + share * change)
        if trial is None:
            share /= 4
            continue
        rise = trial.cost / 2 + np.vdot(prices, trial.defects) - merit
        if rise <= 0.2 * share * slope + 1e-12 * (1 + merit):
            return trial
        # The least of the parabola through what is known.
        share *= float(np.fmin(np.fmax(-slope * share / (2 * (rise - slope * share)), 0.1), 0.6))
    return None


def _iterate(chain: Chain, nodes: Array, forces: Array) -> _Iterate | None:
    if chain.bounds is not None:
        nodes = inside(nodes, *chain.bounds)
    if not (here := chain.linearize(nodes)).is_finite():
        return None
    disturbances = _times(chain.noise, forces)
    cost = np.vdot(forces, disturbances) + np.vdot(here.misfits, here.misfits)
    defects = np.abs(here.reached + disturbances - nodes) - _ROUNDING * np.abs(nodes).max(axis=0)
    return _Iterate(nodes, forces, here, disturbances, float(cost), np.maximum(defects, 0))


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
