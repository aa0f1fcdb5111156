"""Policies at full size: the car, a pendulum and a quadrotor. These take minutes."""

import runpy

import numpy as np
import pytest
from native.native_exports import InC, compiled
from support import ROOT, shared

from explicit import LearnedMPC, export_c, learn_policy
from ocp import simulate
from robust import RobustMPC
from scenarios import car_controllers, lap
from scenarios.tracks import load_track

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def drivers():
    online = car_controllers.controller("online", solver="native")
    return car_controllers.controller("learned"), online


@pytest.mark.parametrize("name", ["Catalunya", "Melbourne", "MexicoCity", "YasMarina", "Suzuka"])
def test_the_car_drives_circuits_that_it_never_saw(name, request):
    track = load_track(shared("tracks", f"{name}.csv"))
    learned, online = (
        lap.drive(one, track).summary() for one in request.getfixturevalue("drivers")
    )
    assert learned["completed"]
    assert learned["mean_distance"] <= 1.15 * online["mean_distance"]
    assert learned["max_distance"] <= 2.5


def test_the_preference_moves_the_lap_as_it_does_online(drivers):
    track, weights = load_track("paddock"), [(0.9, 0.1), (0.5, 0.5), (0.2, 0.8)]
    learned, online = (
        np.diff([lap.drive(one, track, preference=pair).lap_time for pair in weights])
        for one in drivers
    )
    assert (online < -0.1).all()
    np.testing.assert_allclose(learned, online, rtol=0.15)


def test_the_cars_export_is_small_and_drives_the_same_lap(drivers, tmp_path):
    python, track = drivers[0], load_track("paddock")
    assert export_c(python, tmp_path, name="it").flash_bytes < 100_000
    with InC(python.problem, compiled(tmp_path, "cc", "-O2")) as c:
        np.testing.assert_allclose(
            lap.drive(c, track).rows, lap.drive(python, track).rows, atol=1e-6
        )


def test_a_weak_pendulum_swings_up_and_stays():
    case = runpy.run_path(str(shared("cases", "plants", "weak_pendulum.py")))
    problem, starts = case["make"](), {"a": (-np.pi, np.pi), "w": (-3, 3)}
    teacher = RobustMPC(problem, preference=case["PREFERENCE"], solver="native")
    policy = learn_policy(teacher, starts, 6.0, periodic={"a": 2 * np.pi})
    count = case["upright_runs"](LearnedMPC(problem, policy))
    print(count, policy.report)
    assert count >= 18


def test_a_quadrotor_costs_little_more_than_its_teacher():
    def situation(rng):
        turn = rng.normal(size=3)
        turn *= rng.uniform(0, 0.5) / np.linalg.norm(turn)
        place, speed, spin = (rng.uniform(-size, size, 3) for size in (2.2, 1.2, 1.0))
        return {"x": np.concatenate([place, [np.sqrt(1 - turn @ turn)], turn, speed, spin])}

    def cost(run):
        misses = run["x"][:-1] - plant.target[0], run["u"] - plant.target[1]
        return sum(
            (miss**2 @ weight).sum() for miss, weight in zip(misses, plant.weights, strict=True)
        )

    plant = runpy.run_path(str(ROOT / "benchmarks" / "native_plants.py"))["quadrotor"](20)
    problem, noise = plant.problem, {"x": plant.noise}
    teacher = RobustMPC(problem, solver="native")
    policy = learn_policy(teacher, situation, 2.0, noise=noise, samples=10_000)
    for start in plant.starts:
        learned, taught = (
            cost(simulate(one, {"x": start}, 2.0, noise=noise))
            for one in (LearnedMPC(problem, policy), teacher)
        )
        assert learned <= 1.1 * taught
        print(learned / taught, policy.report)
