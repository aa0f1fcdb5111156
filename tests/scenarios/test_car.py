import json

import casadi as ca
import moocore
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import shared

from explicit import Evolution, HybridMPC, build_library
from robust import RobustMPC, audit, efficient_set, evaluate
from scenarios import car
from scenarios.car_controllers import controller
from scenarios.lap import drive
from scenarios.tracks import Track, load_track

PAPER, PREVIEW = car.problem("paper"), car.problem("preview")


def world(t, state, u):
    """The single-track model, with its coefficients multiplied out."""
    _, _, heading, vy, r = state
    c, cr, lf, lr, m, iz, vx = 65100 * np.cos(u), 54100, 1, 1.45, 1275, 1627, 30
    return [
        vx * np.cos(heading) - vy * np.sin(heading),
        vx * np.sin(heading) + vy * np.cos(heading),
        r,
        -(c + cr) / (m * vx) * vy + ((lr * cr - lf * c) / (m * vx) - vx) * r + c / m * u,
        (lr * cr - lf * c) / (iz * vx) * vy
        - (lf**2 * c + lr**2 * cr) / (iz * vx) * r
        + lf * c / iz * u,
    ]


def one_step(state, u):
    return solve_ivp(world, (0, 0.05), state, args=(u,), rtol=1e-10, atol=1e-10).y[:, -1]


def test_the_car_is_stable():
    state = ca.SX.sym("state", 2)
    matrix = ca.evalf(ca.jacobian(ca.vertcat(*car.lateral_dynamics(state[0], state[1], 0)), state))
    assert np.sort_complex(np.linalg.eigvals(matrix.full())) == pytest.approx(
        [-3.390 - 2.834j, -3.390 + 2.834j], abs=1e-3
    )


def test_progress_on_an_arc_matches_the_geometry():
    plan, state = np.random.default_rng(0).uniform(-0.5, 0.5, 10), [0, 2, 0.2, 1, -1]
    for u in plan:
        state = one_step(state, u)
    front = evaluate(PAPER, None, {"d": 2, "xi": 0.2, "vy": 1, "r": -1, "kappa": 0.05}, plan)
    assert front.worst_case[0, 1] == pytest.approx(
        20 * np.arctan2(state[0], 20 - state[1]), rel=1e-4
    )


def test_nothing_is_nan_at_the_centre_of_the_arc_or_on_a_straight():
    for kappa in (0.1, 0.0):
        now = {"d": 10, "xi": 0.7, "vy": 3, "r": 6, "kappa": kappa}
        front = evaluate(PAPER, car.uncertainty(), now, np.zeros(10))
        assert np.isfinite(front.outcomes).all()
        assert np.isfinite(front.violation).all()
    assert car.grid("paper").size == 223_587


def hypervolume_ratios(front_at):
    ratios = []
    for node in json.loads(shared("reference", "car_fronts.json").read_text()):
        exact = evaluate(PAPER, car.uncertainty(), node["state"], node["plans"]).worst_case * (
            1,
            -1,
        )
        # The reference integrates d² by the trapezoid rule.
        assert exact == pytest.approx(np.array(node["worst_case"]), rel=0.03, abs=0.02)
        front = front_at(node["state"])
        assert front.feasible.all()
        scaled = [
            (p - exact.min(axis=0)) / np.ptp(exact, axis=0)
            for p in (front.worst_case * (1, -1), exact)
        ]
        ratios.append(
            np.divide(*(moocore.hypervolume(points, ref=[1.1, 1.1]) for points in scaled))
        )
    return np.array(ratios)


def test_the_search_reaches_the_reference_fronts():
    search = Evolution(1000)
    ratios = hypervolume_ratios(
        lambda now: efficient_set(PAPER, car.uncertainty(), now, search=search)
    )
    assert np.median(ratios) >= 0.965
    assert ratios.min() >= 0.93


@pytest.mark.slow
def test_the_whole_paper_library_reaches_them_and_drives_a_lap(tmp_path):
    library = build_library(
        PAPER,
        car.uncertainty(),
        car.grid("paper"),
        symmetry=car.symmetry(),
        path=tmp_path / "car.h5",
    )
    ratios = hypervolume_ratios(library.front)
    assert np.median(ratios) >= 0.965
    assert ratios.min() >= 0.93
    assert drive(HybridMPC(PAPER, library), load_track("heron-park")).lap_time


@pytest.mark.slow
def test_the_preference_trades_distance_for_time_and_the_plant_is_the_world_model():
    track, mpc = load_track("paddock"), RobustMPC(PREVIEW, car.uncertainty())
    laps = [drive(mpc, track, preference=(safety, 1 - safety)) for safety in (0.9, 0.5, 0.1)]
    results = [lap.summary() for lap in laps]
    assert results[0]["lap_time"] > results[1]["lap_time"] > results[2]["lap_time"]
    assert results[0]["mean_distance"] < results[1]["mean_distance"] < results[2]["mean_distance"]
    assert results[0]["mean_distance"] <= 0.12
    assert results[0]["steering_rms"] <= 0.2
    assert results[0]["failed_steps"] == 0
    rows, line = laps[2].rows, track.position(np.linspace(0, track.length, 100_000))
    for row, following in zip(rows[::40], rows[1::40], strict=False):
        assert one_step(row[1:6], row[6]) == pytest.approx(following[1:6], abs=1e-6)
        assert abs(row[7]) == pytest.approx(np.linalg.norm(line - row[1:3], axis=1).min(), abs=3e-3)


@pytest.mark.slow
def test_only_the_robust_car_stays_in_a_corridor_that_binds():
    now = {"d": 0, "xi": 0.14, "vy": -4.3, "r": 0.6, "kappa": 0.02, "left": 1, "right": 1}
    mpc = RobustMPC(PREVIEW, car.uncertainty(), preference=(0.2, 0.8))
    report = audit(PREVIEW, car.uncertainty(), now, mpc, samples=3, duration=1.5, apply=3)
    assert report.violation_rate == 0
    assert report.nominal.violation_rate >= 0.5


def test_a_car_that_is_lost_ends_its_lap():
    mpc = RobustMPC(PAPER, car.uncertainty())
    straight = mpc.step({"d": 0, "xi": 0, "vy": 0, "r": 0})
    straight.plan[:] = 0
    mpc.step = lambda *arguments, **options: straight
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    lap = drive(mpc, Track(100 * np.column_stack([np.cos(angles), np.sin(angles)])))
    assert (lap.summary()["completed"], lap.summary()["lap_time"]) == (False, None)
    assert lap.plot().get_suptitle().count("not completed") == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Catalunya", "Melbourne", "MexicoCity", "YasMarina", "Suzuka"])
def test_real_circuits(name):
    result = drive(controller(), load_track(shared("tracks", f"{name}.csv"))).summary()
    assert (result["completed"], result["failed_steps"]) == (True, 0)
    assert result["mean_distance"] <= 0.12
    assert result["max_distance"] <= 2
    assert result["steering_rms"] <= 0.2


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["Catalunya", "Melbourne"])
def test_real_circuits_with_the_estimator(name):
    track = load_track(shared("tracks", f"{name}.csv"))
    result = drive(controller(), track, estimator=car.estimator()).summary()
    assert (result["completed"], result["failed_steps"]) == (True, 0)
    assert result["mean_distance"] <= 0.045
    assert result["max_distance"] <= 1
    assert result["steering_rms"] <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Shanghai.csv", "es-1991.geojson", "mx-1962.geojson"])
def test_harder_circuits_are_completed(name):
    assert drive(controller(), load_track(shared("tracks", name))).lap_time
