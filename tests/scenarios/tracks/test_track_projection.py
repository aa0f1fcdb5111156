"""Projection against closed forms and brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.tracks import Track, TrackError, load_track

EIGHT = load_track("figure-eight")
EIGHT_SAMPLES = EIGHT.position(np.arange(0, EIGHT.length, 0.02))


def beside(track, s, d):
    heading = track.heading(s)
    return track.position(s) + d * np.stack([-np.sin(heading), np.cos(heading)], axis=-1)


@pytest.fixture(scope="module")
def circle():
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    return Track(15 * np.column_stack([np.cos(angle), np.sin(angle)]))


def test_left_is_positive(circle):
    assert circle.project([0, 10]) == pytest.approx((7.5 * np.pi, 5), abs=1e-6)
    assert circle.project([0, -20]) == pytest.approx((22.5 * np.pi, -5), abs=1e-6)
    assert circle.project([0, -20], near=0) == pytest.approx((-7.5 * np.pi, -5), abs=1e-6)


def test_the_start_is_at_zero():
    assert EIGHT.project(beside(EIGHT, 0, 2))[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("point", [(0, 0), (1e-9, 0), (-0.01, 0.001), (-3, 0.1)])
@pytest.mark.parametrize("near", [None, 0.0, -1e-20, 500.0])
def test_at_and_beyond_the_centre_of_curvature(circle, point, near):
    s, d = circle.project(point, near)
    assert d == pytest.approx(15 - np.hypot(*point), abs=1e-6)
    np.testing.assert_allclose(beside(circle, s, d), point, atol=1e-6)


@pytest.mark.parametrize(("offset", "step"), [(20, 1.5), (-20, 1.5), (3, -1.5)])
def test_following_keeps_its_branch_through_the_crossing_and_the_start(offset, step):
    truth = step * np.arange(1200)
    s, found = 0.0, []
    for point in beside(EIGHT, truth, offset):
        s, d = EIGHT.project(point, near=s)
        found.append((s, d))
    np.testing.assert_allclose(found, [(s, offset) for s in truth], atol=1e-6)


def test_following_ignores_a_closer_leg_of_a_hairpin():
    angle = np.linspace(-np.pi / 2, np.pi / 2, 20)
    bend = np.column_stack([100 + 8 * np.cos(angle), 8 * np.sin(angle)])
    track = Track(np.vstack([bend, -bend]))
    assert track.project([90, 6], near=-11) == pytest.approx((-10, 14), abs=0.1)
    assert track.project([90, 6])[1] == pytest.approx(2, abs=0.1)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.floats(-300, 300), st.floats(-150, 150))
def test_global_projection_matches_brute_force(x, y):
    s, d = EIGHT.project((x, y))
    nearest = np.linalg.norm(EIGHT_SAMPLES - (x, y), axis=1).min()
    assert 0 <= s < EIGHT.length
    assert nearest - 0.011 <= abs(d) <= nearest + 1e-6
    np.testing.assert_allclose(beside(EIGHT, s, d), (x, y), atol=1e-6)


@pytest.mark.parametrize(("point", "near"), [((np.nan, 0), 0), ((0, 0), np.inf), ((1, 2, 3), 0)])
def test_bad_arguments_raise(point, near):
    with pytest.raises(TrackError, match="must"):
        EIGHT.project(point, near)
