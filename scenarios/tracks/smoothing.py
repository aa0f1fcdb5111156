"""Take the kinks out of a traced outline, and the rounding out of dense points."""

import math

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.sparse.linalg import splu

from .polyline import Array, chords, resample, stations, turns

OUTLINE_SPACING = 2.0
OUTLINE_BANDWIDTHS = (8.0, 3.5)  # metres: where the line allows it, and in the tightest corners
OUTLINE_TOLERANCE = 1.5

HARMLESS_CURVATURE = 0.002  # 1/m: the ripple that rounding may leave
MAX_ESTIMATED_ROUNDING = 0.1
MAX_SPACING_FOR_ESTIMATE = 3.0  # beyond it, corners would be mistaken for rounding
SPARSE_SPACING = 8.0  # points further apart are taken as exact, however round their numbers


def outline_resolution(points: Array) -> float:
    """Return the distance in metres under which an outline's steps are jitter, not shape."""
    zigzags = np.median(np.abs(turns(points))) > 0.5 and np.median(chords(points)) < 5
    return 8.0 if zigzags else 3.0


def smooth_outline(points: Array) -> Array:
    """Return evenly spaced points on a smooth line close to a closed polyline.

    The polyline's edges are data too, not just its corners, which keeps straights straight.
    """
    scale = min(1.0, chords(points).sum() / 1000)
    widest, narrowest = (scale * bandwidth for bandwidth in OUTLINE_BANDWIDTHS)
    samples = resample(points, scale * OUTLINE_SPACING)
    # A satellite trace scatters everywhere, and following the scatter would undo the smoothing.
    blurred = gaussian_filter1d(samples, 3, axis=0, mode="wrap")
    scatter = float(np.median(np.linalg.norm(samples - blurred, axis=1)))
    return _smooth_within(
        samples,
        along=scale * OUTLINE_SPACING * np.arange(len(samples) + 1.0),
        tolerance=scale * OUTLINE_TOLERANCE + 5 * scatter,
        bandwidth=widest,
        max_weight=(widest / narrowest) ** 6,
    )


def remove_rounding(points: Array) -> Array:
    """Move dense points by at most their rounding step, so that their curvature is smooth.

    An error e in points h apart bends a spline through them by about 2 e / h**2: centimetres
    at 20 cm make a radius of 2 m. Points for which that is harmless are returned as they are.
    """
    spacing = float(np.quantile(chords(points), 0.25))
    if len(points) < 20 or spacing > SPARSE_SPACING:
        return points
    step = max(_decimal_step(points), _estimated_step(points))
    if 2 * step / spacing**2 < HARMLESS_CURVATURE:
        return points
    along = stations(points)
    bandwidth = min(math.sqrt(step / HARMLESS_CURVATURE), 20 * spacing, along[-1] / 50)
    return _smooth_within(points, along=along, tolerance=step, bandwidth=bandwidth, max_weight=1e9)


def _decimal_step(points: Array) -> float:
    for step in (1.0, 0.1, 0.01, 0.001, 0.0001):
        multiples = (points - points[0]) / step
        if np.abs(multiples - np.round(multiples)).max() < 1e-3:
            return step
    return 0.0


def _estimated_step(points: Array) -> float:
    """Estimate a rounding that the digits no longer show, as after a rotation or a new unit."""
    if np.median(chords(points)) > MAX_SPACING_FOR_ESTIMATE:
        return 0.0
    differences = _derivative(stations(points), order=6)
    gain = np.sqrt(differences.power(2).sum(axis=1))
    # The upper quartile, at 1.15 sigma, as straights along an axis show no rounding at all.
    deviation = np.quantile(np.linalg.norm(differences @ points, axis=1) / gain, 0.75) / 1.15
    step = float(deviation * math.sqrt(12))
    return step if step <= MAX_ESTIMATED_ROUNDING else 0.0


def _derivative(along: Array, order: int) -> sparse.csr_array:
    """Return the matrix of periodic divided differences, scaled to estimate a derivative."""
    count = len(along) - 1
    forward = sparse.eye_array(count, k=1) + sparse.eye_array(count, k=1 - count)
    difference = forward - sparse.eye_array(count)
    two_laps = np.concatenate([along[:-1], along + along[-1]])
    matrix = sparse.eye_array(count)
    for k in range(1, order + 1):
        spans = two_laps[k : k + count] - two_laps[:count]
        matrix = sparse.diags_array(k / spans) @ difference @ matrix
    return sparse.csr_array(matrix)


def _smooth_within(
    points: Array, *, along: Array, tolerance: float, bandwidth: float, max_weight: float
) -> Array:
    """Penalise change of curvature, and hold on harder to points that move too far.

    Unlike a moving average, this leaves arcs their radius and so the lap its length.
    """
    third = _derivative(along, order=3)
    steps = np.diff(along)
    spans = (steps + np.roll(steps, -1) + np.roll(steps, -2)) / 3
    roughness = bandwidth**6 * third.T @ sparse.diags_array(spans) @ third
    share = (steps + np.roll(steps, 1)) / 2
    pull = roughness @ points
    weights = np.ones(len(points))
    while True:
        # Solving for the small shift, not the position, keeps the digits that matter.
        shift = splu(sparse.csc_array(roughness + sparse.diags_array(weights * share))).solve(pull)
        too_far = (np.linalg.norm(shift, axis=1) > tolerance) & (weights < max_weight)
        if not too_far.any():
            return points - shift
        tighten = maximum_filter1d(too_far, 5, mode="wrap")
        weights[tighten] = np.minimum(3 * weights[tighten], max_weight)
