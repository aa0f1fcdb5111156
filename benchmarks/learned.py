"""The car's learned policy beside the other controllers: laps, and the time of a step in C.

Give track files as arguments; by default it drives the built-in circuit. A policy and a library
that are not in the cache are made first.
"""

import sys

import numpy as np
from exported import LOOK_UP, STEP, Exported
from native import in_c, record_lap

from scenarios import car_controllers, car_policy, lap
from scenarios.tracks import BUILT_IN, load_track

NOW = {"vy": 0, "r": 0, "xi": 0, "d": 0.5}


def main():
    tracks = [load_track(source) for source in sys.argv[1:] or BUILT_IN[:1]]
    policy = car_policy.cached_policy()
    controllers = {
        "online": car_controllers.controller("online", solver="native"),
        "lookup": car_controllers.controller("explicit"),
        "learned": car_controllers.controller("learned", policy=policy),
        "hybrid on the policy": car_controllers.controller(
            "hybrid", solver="native", policy=policy
        ),
    }
    print("Mean and largest distance (m), failed steps, and a step in Python (ms)")
    for track in tracks:
        for name, controller in controllers.items():
            result = lap.drive(controller, track).summary()
            figures = "{mean_distance:7.3f}{max_distance:7.2f}{failed_steps:5}".format(**result)
            print(f"  {track.name:16}{name:22}{figures}{result['step_ms_median']:7.2f}")

    print(f"The weight of progress on {tracks[0].name}: lap time (s) and mean distance (m)")
    for weight in (0.1, 0.3, 0.5, 0.7, 0.9):
        laps = [
            lap.drive(controllers[name], tracks[0], preference=(1 - weight, weight)).summary()
            for name in ("online", "learned")
        ]
        pairs = ("{lap_time:9.2f}{mean_distance:7.3f}".format(**one) for one in laps)
        print(f"  {weight}", *map("{}{}".format, ("online", "learned"), pairs), sep="   ")

    states = record_lap(controllers["online"], tracks[0])
    exports = {name: Exported(controller, now=NOW) for name, controller in controllers.items()}
    calls = [(name, STEP) for name in exports] + [("learned", LOOK_UP)]
    rounds = [[in_c(exports[name], states, call) for name, call in calls] for _ in range(7)]
    print("In C: flash (kB), and the median time of a call that succeeds (µs)")
    for (name, call), time in zip(calls, np.nanmedian(rounds, axis=(0, 2)), strict=True):
        function, flash = (
            "car_step" if call == STEP else "car_lookup",
            exports[name].report.flash_bytes,
        )
        print(f"  {name:22}{function:12}{flash / 1e3:8.0f}{1e6 * time:8.1f}")


if __name__ == "__main__":
    main()
