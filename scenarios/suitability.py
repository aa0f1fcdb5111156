"""Whether a track suits a car that cannot slow down."""

import numpy as np

from . import car
from .tracks import Track

# The car's steady circle at full lock, in metres. It gets round a tighter hairpin by cutting it.
_TURNING_RADIUS = 11.4
_MOST_TOO_TIGHT = 0.02  # of a lap; Grand Prix circuits stay under 0.005
# Curvature that changes within this many steps is too quick to follow.
_BEND_STEPS = 10
_MOST_RIPPLE = 0.006  # 1/m, in the median; surveyed circuits stay under 0.0005


def objections(track: Track) -> list[str]:
    """What makes `track` too small, too noisy or too narrow for the car, each with its fix."""
    stride = car.SPEED * car.STEP
    s = np.arange(0, track.length, stride)
    seen, bends = (_mean_curvature(track, s, steps * stride) for steps in (1, _BEND_STEPS))
    too_tight = np.mean(np.abs(bends) > 1 / _TURNING_RADIUS)
    ripple = np.median(np.abs(seen - bends))
    found = []
    if too_tight > _MOST_TOO_TIGHT:
        found.append(
            f"{track.name} is too small for the car: {too_tight:.0%} of its {track.length:.0f} m "
            f"bends tighter than the radius of {_TURNING_RADIUS:.0f} m that the car can hold at "
            f"{car.SPEED:g} m/s. Scale it up"
            + (", or smooth its points if they are noisy." if ripple > _MOST_RIPPLE else ".")
        )
    elif ripple > _MOST_RIPPLE:
        found.append(
            f"{track.name} is too noisy for the car: its curvature ripples by {ripple:.2g} 1/m, "
            "which the car will try to follow. Smooth its points, or thin them out."
        )
    widths = track.widths(s)
    if widths is not None and (narrowest := widths.sum(axis=1).min()) < 2 * car.NOISE:
        found.append(
            f"{track.name} is too narrow for the car: the road is {narrowest:.2g} m wide in "
            f"places, and the car knows its place to ±{car.NOISE:g} m. Widen it."
        )
    return found


def _mean_curvature(track: Track, s: np.ndarray, span: float) -> np.ndarray:
    return (track.heading(s + span / 2) - track.heading(s - span / 2)) / span
