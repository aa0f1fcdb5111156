"""The least-squares problem of a linearised chain, solved in time linear in its length.

Each node is what the step before it reaches, plus a disturbance `noise @ force`. The cost is
`force @ noise @ force` at each node, plus the squared misfits. So no covariance is inverted, and
one may be singular or zero. The conditions of optimality are banded, and pivoting keeps their
solution stable even where the steps are not.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks import Array

# Bounds that take this many times their own violation to keep are taken to be out of reach.
_OUT_OF_REACH = 1e6


class Linearization(NamedTuple):
    """A chain at some nodes. The slopes may have further columns after those of the nodes.

    Attributes
    ----------
    reached, slopes
        Where the step into each node ends, and its slopes by the node before. A node that has no
        step before it has its prior mean, and zero.
    misfits, sight
        Each reading less its outputs, and the slopes of these, in units of the noise.
    """

    reached: Array
    slopes: Array
    misfits: Array
    sight: Array

    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)


class Chain(NamedTuple):
    """Nodes that steps connect, and readings of them.

    Attributes
    ----------
    noise
        The covariance of each node's disturbance.
    read_at
        The node of each reading.
    scale
        The size of an uncertain change in each component of a node.
    bounds
        The lower and the upper bounds of every node.
    """

    linearize: Callable[[Array], Linearization]
    noise: Array
    read_at: NDArray[np.intp]
    scale: Array
    bounds: Array | None = None


class LinearSmoother:
    """The factored conditions of optimality. `scale` has no zeros."""

    def __init__(self, chain: Chain, here: Linearization, scale: Array) -> None:
        from scipy.linalg.lapack import dgbtrf

        self._count, self._size = count, size = here.reached.shape
        self._read_at, self._scale, self._sight = chain.read_at, scale, here.sight[..., :size]
        self._width = width = max(2 * size - 1, 0)
        sight = self._sight * scale
        information = np.zeros((count, size, size))
        np.add.at(information, chain.read_at, sight.swapaxes(1, 2) @ sight)
        slopes = (here.slopes[1:, :, :size] * scale / -scale[:, None]).ravel()
        noise = (chain.noise / scale / -scale[:, None]).ravel()
        band = np.zeros((2 * count * size, 3 * width + 1))
        band.ravel()[_places(count, size)] = np.concatenate(
            [noise, information.ravel(), slopes, slopes, np.ones(2 * count * size)]
        )
        if size:
            self._factors, self._pivots, _ = dgbtrf(band.T, width, width, overwrite_ab=True)

    def solve(self, jumps: Array, misfits: Array) -> tuple[Array, Array]:
        """The moves of the nodes and their forces, for each case along the last axis.

        `jumps` are how far the step into each node ends from it.
        """
        pulls = np.zeros_like(jumps)
        np.add.at(pulls, self._read_at, self._sight.swapaxes(1, 2) @ misfits)
        return self._response(jumps, pulls)

    def last_covariance(self) -> Array:
        """The covariance of the last node, whatever the bounds."""
        pulls = np.zeros((self._count, self._size, self._size))
        pulls[-1] = np.eye(self._size)
        covariance = self._response(0 * pulls, pulls)[0][-1]
        return (covariance + covariance.T) / 2

    def bounded(self, moves: Array, forces: Array, room: Array) -> tuple[Array, Array] | None:
        """The best `moves` and `forces` within the lower and upper `room`; None if there are none.

        Bounds join as they are broken. Each pulls on its node, by as much as the dual problem says.
        """
        signs = np.array([1.0, -1.0])[:, None, None]
        excess, taken = signs * (room - moves), np.zeros(room.shape, dtype=bool)
        found = moves, forces
        while (broken := (signs * (room - found[0]) > 0) & ~taken).any():
            taken |= broken
            side, node, entry = np.nonzero(taken)
            sign, pulls = signs[side, 0, 0], np.zeros((self._count, self._size, len(side)))
            pulls[node, entry, np.arange(len(side))] = sign
            by_moves, by_forces = self._response(0 * pulls, pulls)
            amounts = _least_pulls(sign[:, None] * by_moves[node, entry], excess[taken])
            if amounts is None:
                return None
            found = moves + by_moves @ amounts, forces + by_forces @ amounts
        return found

    def _response(self, jumps: Array, pulls: Array) -> tuple[Array, Array]:
        from scipy.linalg.lapack import dgbtrs

        if not self._size:
            return jumps, pulls
        scale, size = self._scale[:, None], self._size
        right = np.concatenate([jumps / scale, pulls * scale], axis=1)
        flat = right.reshape(-1, right.shape[2])
        found = dgbtrs(self._factors, self._width, self._width, flat, self._pivots)[0]
        found = found.reshape(right.shape)
        return found[:, size:] * scale, found[:, :size] / scale


def _least_pulls(covariance: Array, excess: Array) -> Array | None:
    """The pulls, none negative, with `covariance @ pulls >= excess` at the least cost.

    This is Lawson and Hanson's least-distance problem, which also tells when there are none.
    """
    from scipy.optimize import nnls

    variances = covariance.diagonal()
    spread = np.sqrt(np.where(variances > 0, variances, np.inf))
    if not np.isfinite(covariance).all() or (excess[np.isinf(spread)] > 0).any():
        return None
    values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    roots = np.sqrt(np.where(values > 1e-13, values, 0))
    worst = (excess / spread).max()
    needed = excess / spread / worst
    matrix = np.vstack([(vectors * roots).T, needed])
    shares, residual = nnls(matrix, np.eye(len(matrix))[-1], maxiter=30 * len(matrix))
    return worst * shares / spread / residual**2 if residual > 1 / _OUT_OF_REACH else None


@functools.lru_cache(32)
def _places(count: int, size: int) -> NDArray[np.intp]:
    """Where the blocks lie in LAPACK's band, with each node's forces before its moves."""
    width = 2 * size - 1
    force = 2 * size * np.arange(count)[:, None] + np.arange(size)
    move = force + size
    blocks = [
        (force[:, :, None], force[:, None]),
        (move[:, :, None], move[:, None]),
        (force[1:, :, None], move[:-1, None]),
        (move[:-1, None], force[1:, :, None]),
        (force, move),
        (move, force),
    ]
    return np.concatenate(
        [(3 * width * column + 2 * width + row).ravel() for row, column in blocks]
    )
