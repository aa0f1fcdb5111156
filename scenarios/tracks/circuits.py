"""The built-in circuits, each drawn as a polygon with rounded corners."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .polyline import Array, resample, turns
from .track import Track

# x, y and radius of each corner, in metres. A lap starts midway from the last to the first.
_CORNERS = {
    "heron-park": [
        (370, 0, 32),
        (245, 125, 70),
        (315, 235, 60),
        (245, 335, 48),
        (130, 300, 75),
        (120, 150, 45),
        (30, 85, 42),
        (-45, 150, 60),
        (-45, 235, 55),
        (-170, 310, 90),
        (-400, 230, 30),
        (-200, 160, 32),
        (-290, 70, 50),
        (-225, 0, 50),
    ],
    "figure-eight": [
        (135, 100, 70),
        (255, 35, 60),
        (225, -85, 55),
        (115, -85, 70),
        (-110, 85, 60),
        (-220, 55, 48),
        (-200, -70, 45),
        (-90, -70, 70),
    ],
    "paddock": [
        (110, 0, 36),
        (118, 110, 34),
        (35, 120, 40),
        (-20, 80, 45),
        (-110, 85, 36),
        (-105, 0, 36),
    ],
}

BUILT_IN: tuple[str, ...] = tuple(_CORNERS)
"""Names of the built-in circuits. The first is the default."""


def built_in_track(name: str) -> Track:
    """Build the circuit `name`, one of `BUILT_IN`."""
    outline = resample(_rounded_polygon(np.array(_CORNERS[name], dtype=float)), spacing=0.5)
    # Blurring over a few metres eases straights into arcs, as a road's transition curves do.
    points = gaussian_filter1d(outline, 10, axis=0, mode="wrap")[::8]
    # Corners are wider than straights, most of all on their outside.
    left_turn = np.tanh(gaussian_filter1d(turns(points), 4, mode="wrap") / 0.1)
    widths = 5.5 + left_turn[:, None] ** 2 + 0.5 * np.outer(left_turn, [1, -1])
    return Track(points, widths, name=name)


def _rounded_polygon(corners: Array) -> Array:
    vertices = corners[:, 0] + 1j * corners[:, 1]
    incoming = vertices - np.roll(vertices, 1)
    path = [(vertices[-1] + vertices[0]) / 2]
    for vertex, direction, turn, radius in zip(
        vertices, incoming / np.abs(incoming), turns(corners[:, :2]), corners[:, 2], strict=True
    ):
        entry = vertex - direction * radius * np.tan(abs(turn) / 2)
        to_centre = 1j * direction * radius * np.sign(turn)
        path.extend(entry + to_centre * (1 - np.exp(1j * np.linspace(0, turn, 200))))
    return np.column_stack([np.real(path), np.imag(path)])
