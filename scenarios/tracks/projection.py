"""Find the point of a centre line that is nearest to a given point."""

from bisect import bisect_right

import numpy as np
from scipy.optimize import brentq

from .centre_line import CentreLine


class Projector:
    """Projects points, given as complex numbers x + iy, on a centre line.

    A query touches a few pieces, for which plain Python numbers are faster than arrays.
    """

    def __init__(self, line: CentreLine) -> None:
        as_complex = np.array([1, 1j])
        self._length = line.length
        self._breaks: list[float] = line.breaks.tolist()
        self._pieces: list[list[complex]] = (line.spline.c @ as_complex).T.tolist()
        self._nodes = line.nodes @ as_complex
        self._tangents = line.tangents @ as_complex
        self._longest_piece = float(np.diff(line.breaks).max())

    def follow(self, point: complex, near: float) -> tuple[float, float]:
        """Slide from `near` along the line for as long as the distance to `point` falls.

        The distance rises on the way to any other branch, so the result cannot jump to one.
        Unlike Newton's method, this also holds at and beyond a corner's centre of curvature.
        """
        start = near % self._length
        count = len(self._pieces)
        piece = min(bisect_right(self._breaks, start), count) - 1
        forward = self._slope(start, point) < 0
        behind = start
        for step in range(count + 1):
            laps, node = divmod(piece + 1 + step if forward else piece - step, count)
            s = self._breaks[node] + laps * self._length
            if (self._slope(s, point) < 0) != forward:
                s = brentq(self._slope, behind, s, args=(point,), xtol=1e-10, disp=False)
                break
            behind = s
        position, tangent = self._evaluate(s)
        return near + (s - start), ((point - position) * tangent.conjugate()).imag / abs(tangent)

    def nearest(self, point: complex) -> tuple[float, float]:
        """Return the projection on the nearest of all branches, with s in [0, length)."""
        offsets = self._nodes - point
        distances = np.abs(offsets)
        falling = (offsets * self._tangents.conj()).real < 0
        close = distances[:-1] <= distances.min() + self._longest_piece
        starts = [np.argmin(distances), *np.flatnonzero(close & falling[:-1] & ~falling[1:])]
        s, d = min(
            (self.follow(point, self._breaks[node]) for node in starts),
            key=lambda found: abs(found[1]),
        )
        s %= self._length
        # Rounding must not put the start line at the end of the lap.
        return (0.0 if self._length - s < 1e-8 else s), d

    def _evaluate(self, s: float) -> tuple[complex, complex]:
        s %= self._length
        piece = min(bisect_right(self._breaks, s), len(self._pieces)) - 1
        u = s - self._breaks[piece]
        position = tangent = 0j
        for coefficient in self._pieces[piece]:
            tangent = tangent * u + position
            position = position * u + coefficient
        return position, tangent

    def _slope(self, s: float, point: complex) -> float:
        """Return the derivative in s of half the squared distance to `point`."""
        position, tangent = self._evaluate(s)
        return ((position - point) * tangent.conjugate()).real
