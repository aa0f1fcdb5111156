"""How a lap ends, and which tracks suit the car, with drivers that hold the wheel still."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import shared

from scenarios import car
from scenarios.lap import drive
from scenarios.suitability import objections
from scenarios.tracks import BUILT_IN, Track, TrackWarning, load_track

PAPER = car.problem("paper")


def holding(steering):
    step = SimpleNamespace(plan=np.full((10, 1), steering), success=True, seconds=1e-3)
    return SimpleNamespace(problem=PAPER, reset=lambda: None, step=lambda *_, **__: step)


def circle(radius, widths=None, scatter=0.0):
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    points = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    points += np.random.default_rng(0).normal(0, scatter, points.shape)
    return Track(points, widths and np.tile(widths, (120, 1)))


def test_a_car_that_turns_round_ends_its_lap():
    lap = drive(holding(0.5), circle(1000))
    assert (lap.summary()["completed"], lap.summary()["given_up"]) == (False, "turned round")
    assert lap["t"][-1] < 8 + 2.4  # within one more circle


def test_a_car_that_goes_straight_on_leaves_the_road_where_the_tangent_does():
    result = drive(holding(0.0), circle(100, widths=(5, 40))).summary()
    assert result["given_up"] == "lost the track"
    on_road, in_all = np.sqrt(np.array([105, 150]) ** 2 - 100**2)
    assert result["off_road_share"] == pytest.approx(1 - on_road / in_all, abs=0.015)


def test_the_estimator_gives_the_controller_a_far_better_distance():
    def errors(estimator):
        told, driver = [], holding(0.046)
        answer = driver.step()
        driver.step = lambda now, *_, **__: told.append(now["d"]) or answer
        lap = drive(driver, circle(100), estimator=estimator)
        return np.abs(told - lap["d"][::3])[20:]

    assert errors(car.estimator()).mean() < 0.045 < 0.1 < errors(None).mean()


def test_a_completed_lap_says_how_much_of_it_was_off_the_road():
    lap = drive(holding(0.046), circle(100, widths=(2, 2)))
    outside = np.mean(np.abs(np.hypot(lap["x"], lap["y"]) - 100) > 2)
    assert lap.summary()["completed"]
    assert 0.5 < outside == lap.summary()["off_road_share"]
    assert f"{outside:.0%} off the road" in lap.plot().get_suptitle()


@pytest.mark.parametrize(
    ("track", "fault"),
    [
        (circle(8), "too small"),
        (circle(100, scatter=0.15), "too noisy"),
        (circle(100, widths=(0.2, 0.2)), "too narrow"),
    ],
)
def test_a_track_that_does_not_suit_the_car_gets_one_warning(track, fault):
    with pytest.warns(TrackWarning, match=fault) as caught:
        drive(holding(0.0), track)
    assert len(caught) == 1


def test_too_small_means_tighter_than_the_car_turns_at_full_lock():
    radius = car.SPEED / drive(holding(0.5), circle(1000))["r"][-1]
    assert objections(circle(0.85 * radius))
    assert not objections(circle(1.15 * radius))


@pytest.mark.parametrize("name", [*BUILT_IN, "Shanghai.csv", "YasMarina.csv", "mx-1962.geojson"])
def test_sound_circuits_get_no_warning(name):
    assert objections(load_track(name if name in BUILT_IN else shared("tracks", name))) == []
