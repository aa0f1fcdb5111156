"""A closed circuit as a function of arc length."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .centre_line import CentreLine
from .errors import TrackError
from .geodesy import LocalFrame
from .polyline import Array, check_values, circuit_indices, closed
from .projection import Projector
from .smoothing import remove_rounding

MIN_SPACING = 0.2


class Track:
    """A closed centre line with continuous curvature, and optionally its widths.

    Arc length `s` is in metres, is 0 at the first point and grows in the points' order. Every
    method takes any real `s`: the track repeats with period `length`.

    Parameters
    ----------
    points : array_like, shape (n, 2)
        x and y in metres, once round the lap. The line passes through them, or within their
        rounding where they are dense. Repeated points and a closing point are ignored.
    widths : array_like, shape (n, 2), optional
        Distance from each point to the right and to the left edge, in metres.
    name : str, optional
        A label for plots and reports.
    frame : LocalFrame, optional
        The map projection that the points came through; `load_track` sets it for degrees.

    Attributes
    ----------
    name : str
        The label.
    length : float
        Length of a lap in metres.

    Raises
    ------
    TrackError
        If the points are not a closed circuit, or a value is not finite or out of range.
    """

    def __init__(
        self,
        points: ArrayLike,
        widths: ArrayLike | None = None,
        *,
        name: str = "track",
        frame: LocalFrame | None = None,
    ) -> None:
        xy = _as_table(points, "points")
        sides = None if widths is None else _as_table(widths, "widths")
        if sides is not None and sides.shape != xy.shape:
            raise TrackError(f"widths must have shape {xy.shape}, as points do, got {sides.shape}")
        check_values(xy, sides)
        kept = circuit_indices(xy, MIN_SPACING)

        # Working from the first point keeps full precision under offsets as large as UTM's.
        self._origin = xy[0].copy()
        self._line = CentreLine(remove_rounding(xy[kept] - self._origin))
        self._projector = Projector(self._line)
        self._widths = None if sides is None else closed(sides[kept])
        self._frame = frame
        self.name = name
        self.length = self._line.length

    def __repr__(self) -> str:
        return f"<Track {self.name!r}, {self.length:.0f} m>"

    def position(self, s: ArrayLike) -> Array:
        """Return x and y of the centre line at `s`, with shape (..., 2)."""
        return self._line.spline(np.asarray(s, dtype=float)) + self._origin

    def heading(self, s: ArrayLike) -> Array:
        """Return the direction of travel at `s`, in radians anticlockwise from the x axis.

        It is continuous in `s`, across laps too, so its difference quotient is mean curvature.
        """
        return self._line.heading(np.asarray(s, dtype=float))

    def curvature(self, s: ArrayLike) -> Array:
        """Return the curvature at `s` in 1/m, positive where the track turns left."""
        return self._line.curvature(np.asarray(s, dtype=float))

    def widths(self, s: ArrayLike) -> Array | None:
        """Return the (right, left) widths at `s` with shape (..., 2), or None if there are none."""
        if self._widths is None:
            return None
        within = np.asarray(s, dtype=float) % self.length
        sides = [np.interp(within, self._line.point_stations, side) for side in self._widths.T]
        return np.stack(sides, axis=-1)

    def project(self, point: ArrayLike, near: float | None = None) -> tuple[float, float]:
        """Return where a point lies relative to the centre line.

        Parameters
        ----------
        point : array_like, shape (2,)
            x and y in metres.
        near : float, optional
            The previous `s`. The result then stays on that branch, even where another one is
            closer. Without it, the result is the nearest point of the whole lap.

        Returns
        -------
        s : float
            Arc length: continuous with `near` and so not wrapped, or else in [0, length).
        d : float
            Distance from the centre line, positive to the left.

        Raises
        ------
        TrackError
            If `point` is not two finite numbers or `near` is not finite.
        """
        xy = _as_floats(point, "point")
        if xy.shape != (2,):
            raise TrackError(f"point must have shape (2,), got {xy.shape}")
        x, y = (xy - self._origin).tolist()
        if not math.isfinite(math.hypot(x, y)):
            raise TrackError(f"point must be finite, got {xy.tolist()}")
        if near is None:
            return self._projector.nearest(complex(x, y))
        if not math.isfinite(near):
            raise TrackError(f"near must be a finite arc length or None, got {near}")
        return self._projector.follow(complex(x, y), float(near))

    def to_file_coordinates(self, xy: ArrayLike) -> Array:
        """Map (..., 2) metres to the source's coordinates.

        These are longitude and latitude if the file had those, and else the same metres.
        """
        metres = _as_floats(xy, "xy")
        if metres.shape[-1:] != (2,):
            raise TrackError(f"xy must have shape (..., 2), got {metres.shape}")
        return metres if self._frame is None else self._frame.to_degrees(metres)


def _as_floats(values: ArrayLike, label: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise TrackError(f"{label} must be a regular array of numbers: {error}") from None


def _as_table(values: ArrayLike, label: str) -> Array:
    table = _as_floats(values, label)
    if table.ndim != 2 or table.shape[1] != 2:
        raise TrackError(f"{label} must have shape (n, 2), got {table.shape}")
    return table
