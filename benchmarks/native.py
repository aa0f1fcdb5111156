"""The car's hybrid and explicit controllers on a lap's states: in Python, and as exported C.

They take turns by laps. Whole steps are timed, with their lookup and their checks of success.
"""

import argparse
import time

import numpy as np
from exported import LOOK_UP, RESET, STEP, Exported

from explicit import ExplicitMPC, HybridMPC, build_library
from robust import RobustMPC
from robust.minmax import Aim
from scenarios import car, lap
from scenarios.tracks import BUILT_IN, Track, load_track

ROUNDS = 3


def record_lap(mpc: RobustMPC, track: Track) -> list[tuple[dict, float]]:
    """The `now` and the time of each step, with the input that was applied last."""
    calls = []

    def note(time: float, now: dict) -> tuple[float, float]:
        calls.append((dict(now), time))
        return car.PREFERENCE

    steps = lap.drive(mpc, track, preference=note).steps
    for (now, _), step in zip(calls[1:], steps, strict=False):
        now["u"] = float(step.plan[lap.INPUTS_PER_SOLVE - 1, 0])
    return calls


def in_python(mpc: HybridMPC, calls: list, ranks: list) -> list[float]:
    mpc.reset()
    aim, seconds, steps = Aim(mpc.setup.preference, mpc.setup.frame), [], []
    for now, moment in calls:
        began = time.perf_counter()
        steps.append(mpc.step(now, time=moment))
        seconds.append(time.perf_counter() - began)
    ranks[:] = [(one.violation, aim.merit(mpc.setup.model.signs * one.outcomes)) for one in steps]
    return seconds


def in_c(export: Exported, calls: list, request: int = STEP) -> list[float]:
    export.call(*calls[0], RESET)
    return [export.call(*call, request)[0] for call in calls]


def compare(preset: str, track: str) -> None:
    problem, ranks = car.problem(preset), ([], [])
    library = build_library(
        problem, car.uncertainty(), car.grid(), symmetry=car.symmetry(), workers=1, progress=False
    )
    ipopt, native = (
        HybridMPC(problem, library, preference=car.PREFERENCE, solver=solver)
        for solver in ("ipopt", "native")
    )
    calls, hybrid = record_lap(native, load_track(track)), Exported(native)
    single = Exported(native, precision="float32")
    explicit = Exported(ExplicitMPC(problem, library, preference=car.PREFERENCE))
    rivals = {
        "mpc.step with IPOPT": lambda: in_python(ipopt, calls, ranks[0]),
        "mpc.step, native": lambda: in_python(native, calls, ranks[1]),
        "car_step": lambda: in_c(hybrid, calls),
        "car_step, float32": lambda: in_c(single, calls),
        "car_step, explicit": lambda: in_c(explicit, calls),
        "car_lookup": lambda: in_c(explicit, calls, LOOK_UP),
    }
    rounds = [[replay() for replay in rivals.values()] for _ in range(ROUNDS)]
    times = 1e6 * np.median(np.nanpercentile(rounds, [50, 99], axis=2), axis=1).T
    print(f"{preset}: {len(calls)} steps")
    print(f"  {'':24}{'median µs':>11}{'faster':>9}{'p99 µs':>11}{'faster':>9}")
    for name, row in zip(rivals, times, strict=True):
        cells = (
            f"{own:11,.1f}{slow / own:8,.1f}x" for own, slow in zip(row, times[0], strict=True)
        )
        print(f"  {name:24}{''.join(cells)}")
    shortfall, merit = (np.array(ranks[1]) - ranks[0]).T
    as_good = np.where(
        np.array(ranks[0])[:, 0] > 0, shortfall <= 1e-4, (shortfall == 0) & (merit <= 1e-4)
    )
    print(f"  {as_good.mean():.1%} of the native steps are as good as IPOPT's")
    for export in (hybrid, single, explicit):
        print(export.report)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--track", default=next(iter(BUILT_IN)), help="a circuit's name or file")
    parser.add_argument("--preset", choices=list(car.STEPS), help="by default both")
    options = parser.parse_args()
    for preset in [options.preset] if options.preset else ["paper", "preview"]:
        compare(preset, options.track)


if __name__ == "__main__":
    main()
