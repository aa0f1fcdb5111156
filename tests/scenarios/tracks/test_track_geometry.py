"""The centre line against circles, ellipses and stadiums."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipe

from scenarios.tracks import BUILT_IN, Track, TrackError, load_track


def ellipse(a, b, count):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([a * np.cos(angle), b * np.sin(angle)])


def whole_lap(track):
    return np.linspace(0, track.length, 4001)


@pytest.mark.parametrize("sense", [1, -1])
def test_circle_over_several_laps(sense):
    track = Track(ellipse(50, sense * 50, 200))
    s = np.linspace(-700, 900, 600).reshape(20, 30)
    assert track.length == pytest.approx(100 * np.pi, rel=1e-8)
    expected = 50 * np.stack([np.cos(s / 50), sense * np.sin(s / 50)], axis=-1)
    np.testing.assert_allclose(track.position(s), expected, atol=1e-5)
    np.testing.assert_allclose(track.heading(s), sense * (np.pi / 2 + s / 50), atol=1e-5)
    np.testing.assert_allclose(track.curvature(s), sense / 50, rtol=1e-3)


def test_ellipse_has_its_length_and_curvature_and_unit_speed():
    track = Track(ellipse(200, 80, 400))
    s = whole_lap(track)
    x, y = track.position(s).T
    assert track.length == pytest.approx(800 * ellipe(1 - 0.4**2), rel=1e-8)
    expected = (x**2 / 200**4 + y**2 / 80**4) ** -1.5 / (200 * 80) ** 2
    np.testing.assert_allclose(track.curvature(s), expected, rtol=2e-3)
    step = track.position(s + 1e-3) - track.position(s)
    np.testing.assert_allclose(np.linalg.norm(step, axis=1), 1e-3, rtol=1e-7)


def test_scalars_give_scalars_and_metres_stay_metres():
    track = Track(ellipse(50, 50, 40))
    assert track.position(3).shape == (2,)
    assert np.shape(track.heading(3)) == np.shape(track.curvature(3)) == ()
    assert track.widths(3) is None
    assert track.to_file_coordinates([[1, 2]]).tolist() == [[1, 2]]


def test_widths_are_interpolated_round_the_lap():
    track = Track(ellipse(50, 50, 4), [[1, 5], [2, 6], [3, 7], [4, 8]])
    s = track.length * np.array([0, 0.25, -0.125, 1.5])
    np.testing.assert_allclose(track.widths(s), [[1, 5], [2, 6], [2.5, 6.5], [3, 7]])


def test_line_passes_through_its_points_at_a_utm_offset():
    points = (ellipse(200, 80, 150) + np.array([431_000, 4_601_000])).round(6)
    track = Track(points)
    assert track.position(0).tolist() == points[0].tolist()
    assert max(abs(track.project(point)[1]) for point in points) < 1e-6


def test_repeated_and_nearly_repeated_points_change_nothing():
    points = ellipse(200, 80, 60)
    messy = np.vstack([np.repeat(points, 2, axis=0), points[:1] + 1e-3, points[:1]])
    assert Track(messy).length == Track(points).length


@pytest.mark.parametrize(("count", "turned"), [(1000, 0), (3000, 0), (20_000, 0), (3000, 0.4)])
def test_centimetre_rounding_does_not_become_curvature(count, turned):
    rotation = np.array([[np.cos(turned), np.sin(turned)], [-np.sin(turned), np.cos(turned)]])
    track = Track(ellipse(100, 100, count).round(2) @ rotation)
    s = whole_lap(track)
    np.testing.assert_allclose(track.curvature(s), 0.01, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(track.position(s), axis=1), 100, atol=0.01)


def test_straights_given_by_their_ends_stay_straight():
    angle = np.linspace(-np.pi / 2, np.pi / 2, 20)
    bend = np.column_stack([250 + 30 * np.cos(angle), 30 * np.sin(angle)])
    track = Track(np.vstack([bend, -bend]))
    x, y = track.position(whole_lap(track)).T
    np.testing.assert_allclose(np.hypot(np.maximum(np.abs(x) - 250, 0), y), 30, atol=0.1)
    assert np.abs(track.curvature(whole_lap(track))).max() < 1.3 / 30


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(st.integers(0, 10_000))
def test_unevenly_spaced_points_on_a_circle_give_the_circle(seed):
    gaps = np.random.default_rng(seed).choice([1, 3, 20], 100)
    angle = 2 * np.pi * np.cumsum(gaps) / gaps.sum()
    track = Track(100 * np.column_stack([np.cos(angle), np.sin(angle)]))
    radius = np.linalg.norm(track.position(whole_lap(track)), axis=1)
    np.testing.assert_allclose(radius, 100, atol=0.02)


@pytest.mark.parametrize(
    ("points", "widths", "message"),
    [
        ([1, 2, 3], None, r"shape \(n, 2\)"),
        ([[1, 2], [3]], None, "array of numbers"),
        (ellipse(50, 50, 3), None, "at least 4"),
        (np.ones((9, 2)), None, "at least 4"),
        (np.zeros((200_001, 2)), None, "at most 200,000"),
        ([[0, 0], [50, 0], [50, np.nan], [0, 50]], None, "point 3: .*finite"),
        (ellipse(50, 50, 9), np.ones((8, 2)), "widths must have shape"),
        (ellipse(50, 50, 9), -np.ones((9, 2)), "negative"),
        (ellipse(50, 50, 60)[:45], None, "not a closed circuit"),
        ([[x, 0] for x in range(0, 100, 10)], None, "not a closed circuit"),
        (np.vstack([ellipse(50, 50, 60), ellipse(50, 50, 60)[:3]]), None, "point 63: .*back"),
        (ellipse(1e5, 1e5, 60), None, "100 km"),
        (ellipse(0.01, 0.01, 60) + 45, None, "longitude and latitude"),
    ],
)
def test_bad_arrays_are_refused(points, widths, message):
    with pytest.raises(TrackError, match=message):
        Track(points, widths)


@pytest.mark.parametrize(
    ("name", "shortest", "longest", "windings"),
    [("heron-park", 1500, 2500, 1), ("figure-eight", 1000, 1500, 0), ("paddock", 500, 700, 1)],
)
def test_built_in_circuits(name, shortest, longest, windings):
    track = load_track(name)
    s = whole_lap(track)
    assert track.name in BUILT_IN
    assert shortest < track.length < longest
    assert np.abs(track.curvature(s)).max() < 1 / 25
    assert track.widths(s).min() > 5
    assert track.heading(track.length) - track.heading(0) == pytest.approx(2 * np.pi * windings)
