"""The car's learned policy beside the other controllers: laps, and the time of a step in C.

Give track files as arguments; by default it drives the built-in circuit. A policy and a library
that are not in the cache are made first.
"""

import ctypes
import sys
import tempfile
from pathlib import Path

import numpy as np

from explicit import export_c
from ocp.compiled import load_c
from ocp.model import model_of, read_conditions
from scenarios import car, car_controllers, car_policy, lap
from scenarios.tracks import BUILT_IN, load_track

FLAGS = ("-O2", "-ftree-vectorize", "-fno-math-errno", "-fno-trapping-math")  # the Makefile's
NOW = {"vy": 0, "r": 0, "xi": 0, "d": 0.5}
TIMER = """
#include <time.h>
/* The CPU seconds of `count` calls in a row. Each row is a state and the parameters. */
double timed(const double *rows, int count, int whole_step) {
    static car_workspace workspace;
    car_input input;
    car_output output;
    car_status (*volatile call)(car_workspace *, const car_input *, car_output *) = car_step;
#if CAR_HAS_LIBRARY
    if (!whole_step) call = car_lookup;
#endif
    car_init(&workspace);
    car_default_input(&input);
    const clock_t began = clock();
    for (int k = 0; k < count; ++k, rows += (CAR_STEPS + 1) * CAR_PARAMETERS) {
        memcpy(input.state, rows, sizeof input.state);
        memcpy(input.parameters, rows += CAR_STATES, sizeof input.parameters);
        input.has_time = 1, input.time = 0.15 * k;
        if (call(&workspace, &input, &output) == CAR_BAD_INPUT) return NAN;
    }
    return (double)(clock() - began) / CLOCKS_PER_SEC;
}
"""


def states_of_a_lap(controller, track):
    model, rows = model_of(controller.problem), []

    def record(time, now):
        conditions = read_conditions(model, now)
        rows.append(np.append(conditions.state, conditions.parameters))
        return car.PREFERENCE

    lap.drive(controller, track, preference=record)
    return np.array(rows)


def in_c(controller):
    """The export's report, and a function (rows, whole step) -> microseconds for each row."""
    with tempfile.TemporaryDirectory() as folder:
        report = export_c(controller, folder, name="car", now=NOW)
        units = [Path(folder, name).read_text() for name in report.files[:-4]]
    library = load_c("\n".join([*units, TIMER]).replace('#include "car.h"', ""), FLAGS)
    library.timed.restype = ctypes.c_double

    def timed(rows, whole_step):
        data = rows.ctypes.data_as(ctypes.c_void_p)
        return 1e6 * library.timed(data, len(rows), whole_step) / len(rows)

    return report, timed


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

    rows = states_of_a_lap(controllers["online"], tracks[0])
    exports = {name: in_c(controller) for name, controller in controllers.items()}
    calls = [(name, True) for name in exports] + [("learned", False)]
    times = np.median(
        [[exports[n][1](rows, whole) for n, whole in calls] for _ in range(7)], axis=0
    )
    print("In C: flash (kB), and the mean time of a call (µs)")
    for (name, whole), time in zip(calls, times, strict=True):
        call = "car_step" if whole else "car_lookup"
        print(f"  {name:22}{call:12}{exports[name][0].flash_bytes / 1e3:8.0f}{time:8.1f}")


if __name__ == "__main__":
    main()
