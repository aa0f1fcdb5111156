"""Convert between WGS 84 longitude and latitude and a local plane in metres."""

import numpy as np

from .polyline import Array

EQUATORIAL_RADIUS = 6_378_137.0
FLATTENING = 1 / 298.257223563
SEMI_AXES = EQUATORIAL_RADIUS * np.array([1, 1, 1 - FLATTENING])


class LocalFrame:
    """The plane that touches the ellipsoid at `origin`, with x east and y north.

    It shortens distances by about a millionth 10 km from the origin, and is as good at the
    poles and across the 180th meridian as anywhere else.
    """

    def __init__(self, origin: Array) -> None:
        longitude = np.radians(origin[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        self._up = _vertical(origin)
        self._axes = np.array([east, np.cross(self._up, east)])
        self._origin = earth_centred(origin)

    def to_metres(self, degrees: Array) -> Array:
        """Map (..., 2) longitude and latitude to x and y."""
        return (earth_centred(degrees) - self._origin) @ self._axes.T

    def to_degrees(self, metres: Array) -> Array:
        """Map (..., 2) x and y to longitude and latitude."""
        # Scaled by the semi-axes the ellipsoid is a unit sphere; drop from the plane on to it.
        above, up = (self._origin + metres @ self._axes) / SEMI_AXES, self._up / SEMI_AXES
        half_slope, excess = above @ up, np.sum(above**2, axis=-1) - 1
        drop = excess / (half_slope + np.sqrt(half_slope**2 - (up @ up) * excess))
        x, y, z = np.moveaxis((above - drop[..., None] * up) / SEMI_AXES, -1, 0)
        return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))


def earth_centred(degrees: Array) -> Array:
    """Map (..., 2) longitude and latitude to (..., 3) metres from the Earth's centre."""
    stretched = _vertical(degrees) * SEMI_AXES
    return SEMI_AXES * stretched / np.linalg.norm(stretched, axis=-1, keepdims=True)


def _vertical(degrees: Array) -> Array:
    lon, lat = np.moveaxis(np.radians(degrees), -1, 0)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
