"""A periodic spline through points, parametrised by its own arc length."""

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from .polyline import Array, Indices, chords, closed, stations, turns

MAX_PIECE_LENGTH = 2.0
MAX_PIECE_TURN = 0.03
MAX_SWING = 1.0  # metres by which the line may leave a straight at its ends


class CentreLine:
    """A chord-length cubic spline, restated as short quintic pieces in arc length.

    The pieces match the cubic's position, tangent and curvature at their ends, so the line
    keeps its continuous curvature and no query has to invert an arc-length integral.

    Attributes
    ----------
    spline : PPoly
        Position as a periodic function of arc length.
    breaks, nodes, tangents : ndarray
        Arc length, position and unit tangent where pieces meet, both ends of the lap included.
    point_stations : ndarray
        Arc length of each given point, followed by the length of the lap.
    """

    def __init__(self, points: Array) -> None:
        knots, given = _pin_straights(points)
        cubic = CubicSpline(stations(knots), closed(knots), bc_type="periodic")
        parameters, knot_nodes = _subdivide(cubic)
        velocity, acceleration = cubic(parameters, 1), cubic(parameters, 2)
        speed = np.linalg.norm(velocity, axis=1, keepdims=True)

        self.breaks = _arc_lengths(cubic, parameters)
        self.length = float(self.breaks[-1])
        self.point_stations = np.append(self.breaks[knot_nodes[given]], self.length)
        self.nodes: Array = cubic(parameters)
        self.tangents: Array = velocity / speed
        forward = np.sum(acceleration * self.tangents, axis=1, keepdims=True)
        bends = (acceleration - forward * self.tangents) / speed**2
        self.spline = _quintic_hermite(self.breaks, self.nodes, self.tangents, bends)
        self._headings = np.unwrap(_direction(self.tangents))

    def heading(self, s: Array) -> Array:
        """Return the tangent's angle, continuous in `s` across laps."""
        laps, within = np.divmod(s, self.length)
        rough = np.interp(within, self.breaks, self._headings)
        rough = rough + laps * (self._headings[-1] - self._headings[0])
        angle = _direction(self.spline(within, 1))
        return angle + 2 * np.pi * np.round((rough - angle) / (2 * np.pi))

    def curvature(self, s: Array) -> Array:
        """Return the curvature, positive to the left."""
        first, second = self.spline(s, 1), self.spline(s, 2)
        cross = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
        return cross / np.linalg.norm(first, axis=-1) ** 3


def _direction(vectors: Array) -> Array:
    return np.arctan2(vectors[..., 1], vectors[..., 0])


def _pin_straights(points: Array) -> tuple[Array, list[int]]:
    """Add knots along straights given by their ends alone, where a spline would bulge.

    Returns the knots and the index of each given point among them.
    """
    steps = chords(points)
    before, after = np.roll(steps, 1), np.roll(steps, -1)
    angles = np.abs(turns(points)) + 1e-12
    bend = 2 * angles / (before + steps)
    at_ends = np.maximum(bend, np.roll(bend, -1))
    beyond_ends = np.maximum(np.roll(bend, 1), np.roll(bend, -2))
    # A long step may also be a gap in a curve: then it bends as its neighbours do, and not far.
    is_curve = (at_ends > 0.5 * beyond_ends) & (at_ends * steps < 0.8)
    is_straight = (steps > 3 * np.minimum(before, after)) & ~is_curve

    def lead_in(angle: Array, neighbour: Array) -> Array:
        # Room to turn on to the straight no more sharply than the track does nearby, but not so
        # much that the line swings out (by about 0.15 * angle * room).
        room = np.minimum(4 * angle / beyond_ends, MAX_SWING / (0.15 * angle))
        return np.maximum(neighbour, room) / steps

    first, last = lead_in(angles, before), lead_in(np.roll(angles, -1), after)

    knots: list[Array] = []
    given = []
    for i, point in enumerate(points):
        given.append(len(knots))
        knots.append(point)
        if is_straight[i]:
            from_start, from_end = _doubling(first[i]), _doubling(last[i])
            step = points[(i + 1) % len(points)] - point
            knots.extend(point + f * step for f in [*from_start, *(1 - from_end[::-1])])
    return np.array(knots), given


def _doubling(first: float) -> Array:
    """Return fractions of a step, short of its middle, whose gaps start at `first` and double."""
    fractions = first * (2.0 ** np.arange(1, 30) - 1)
    return fractions[fractions < 0.4]


def _subdivide(cubic: CubicSpline) -> tuple[Array, Indices]:
    """Return the parameters of the pieces' ends, and which of them are the cubic's knots."""
    steps = np.diff(cubic.x)
    probes = cubic.x[:-1, None] + steps[:, None] * np.linspace(0, 1, 5)
    speed = np.linalg.norm(cubic(probes, 1), axis=-1).min(axis=1)
    turn_rate = np.linalg.norm(cubic(probes, 2), axis=-1).max(axis=1) / np.maximum(speed, 0.02)
    counts = np.ceil(steps * np.maximum(1 / MAX_PIECE_LENGTH, turn_rate / MAX_PIECE_TURN))
    knot_nodes = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    return np.interp(np.arange(knot_nodes[-1] + 1), knot_nodes, cubic.x), knot_nodes


def _arc_lengths(cubic: CubicSpline, parameters: Array) -> Array:
    abscissae, weights = np.polynomial.legendre.leggauss(4)
    halves = np.diff(parameters) / 2
    samples = parameters[:-1, None] + halves[:, None] * (abscissae + 1)
    lengths = halves * (np.linalg.norm(cubic(samples, 1), axis=-1) @ weights)
    return np.concatenate([[0.0], np.cumsum(lengths)])


def _quintic_hermite(breaks: Array, value: Array, first: Array, second: Array) -> PPoly:
    # BPoly.from_derivatives does the same, but loops over the pieces in Python.
    h = np.diff(breaks)[:, None]
    p, v, a = value[:-1], first[:-1], second[:-1]
    miss_p = value[1:] - p - v * h - a * h**2 / 2
    miss_v = (first[1:] - v - a * h) * h
    miss_a = (second[1:] - a) * h**2
    leading = [
        (6 * miss_p - 3 * miss_v + miss_a / 2) / h**5,
        (-15 * miss_p + 7 * miss_v - miss_a) / h**4,
        (10 * miss_p - 4 * miss_v + miss_a / 2) / h**3,
    ]
    return PPoly(np.array([*leading, a / 2, v, p]), breaks, extrapolate="periodic")
