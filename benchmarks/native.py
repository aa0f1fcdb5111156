"""The native solver and the C lookup against IPOPT and CasADi's generated SQP, on a lap's states.

Every solver gets the same program and the same start. They take turns on short runs of states, so
that a change in the machine's load affects them alike, and they are timed by the CPU's clock.
"""

import argparse
import ctypes
import platform
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np

from explicit import ExplicitMPC, HybridMPC, Library, build_library, export_c
from ocp import Problem
from ocp.compiled.buffered import Buffered
from ocp.compiled.compiler import load_c
from ocp.solver import start_from
from ocp.transcription.horizon import Horizon, Integration
from ocp.transcription.situation import Situation
from robust.minmax.preference import Aim
from robust.native.solver import FLAGS, NativeSolver, Options
from scenarios import car, lap
from scenarios.tracks import BUILT_IN, load_track

TURN = 25
QUIET = {"print_time": False, "error_on_fail": False}
SQP = {
    "qpsol": "qrqp",
    "qpsol_options": {
        "print_iter": False,
        "print_header": False,
        "print_info": False,
        "error_on_fail": False,
        "max_iter": 50,
    },
    # With the exact Hessian, however it is convexified, it is slower and fails more often.
    "hessian_approximation": "limited-memory",
    "print_header": False,
    "print_iteration": False,
    "print_status": False,
}


@dataclass(frozen=True)
class Case:
    """One step of a lap, and the better of the hybrid's starts there."""

    situation: Situation
    aim: Aim
    start: np.ndarray


Solve = Callable[[Case], tuple[float, np.ndarray | None]]


def record_lap(problem: Problem, library: Library, track: str) -> list[Case]:
    cases = []

    class Recorder(HybridMPC):
        def _offered(self, situation, preference):
            offered = super()._offered(situation, preference)
            aim, starts = Aim(preference, self.setup.frame), list(offered.values())
            if self._last_good:
                starts.append(self._last_good.shifted(situation))
            decisions = (start.decision for start in starts)
            best = min(decisions, key=lambda decision: aim.rank(situation.roll_out(decision)))
            cases.append(Case(situation, aim, best))
            return offered

    lap.drive(Recorder(problem, library, solver="native"), load_track(track))
    return cases


def epigraph(case: Case) -> tuple[dict[str, ca.SX], Callable[[Case], list[np.ndarray]]]:
    """The reference-point problem, and a function that gives a case's arguments of `nlpsol`."""
    model, aim = case.situation.model, case.aim
    horizon = Horizon(model, case.situation.layout)
    plan, gaps, distance = ca.SX.sym("u", model.plan_size), ca.SX.sym("b", 2), ca.SX.sym("t")
    preference, added, reference, weight = np.split(aim.settings, 4)
    paths = horizon.unroll(plan, Integration(model))
    scaled = [(path.costs - reference) * weight for path in paths]
    rows = [row for path in paths for row in path.rows]
    above = ca.vertcat(*(gaps - own for own in scaled), distance - preference * gaps)
    data = ca.vertcat(horizon.conditions, horizon.offsets)
    nlp = {
        "x": ca.vertcat(plan, gaps, distance),
        "p": data,
        "f": distance + ca.dot(added, gaps),
        "g": ca.cse(ca.vertcat(above, *(row.value for row in rows))),
    }
    worst = ca.vertcat(*(ca.mmax(row) for row in ca.vertsplit(ca.horzcat(*scaled))))
    (lower, upper), free = horizon.decision_bounds(), np.full(3, np.inf)
    outputs = [
        ca.vertcat(plan, worst, ca.mmax(preference * worst)),
        data,
        ca.vertcat(lower, -free),
        ca.vertcat(upper, free),
        ca.vertcat(np.zeros(above.numel()), *(row.lower for row in rows)),
        ca.vertcat(np.full(above.numel(), np.inf), *(row.upper for row in rows)),
    ]
    arguments = Buffered(ca.Function("arguments", [plan, data], list(map(ca.densify, outputs))))
    return nlp, lambda case: arguments(case.start, case.situation.packed)


def casadi_solver(function: ca.Function, arguments: Callable[[Case], list[np.ndarray]]) -> Solve:
    solver = Buffered(function)

    def solve(case: Case) -> tuple[float, np.ndarray]:
        given = arguments(case)
        began = time.thread_time()
        variables = solver(*given)[0]
        return time.thread_time() - began, variables[: len(case.start)]

    return solve


def generated_sqp(nlp: dict[str, ca.SX]) -> ca.Function:
    """CasADi's SQP as generated C. The first run takes minutes to compile it."""
    generator = ca.CodeGenerator("sqp")
    generator.add(ca.nlpsol("sqp", "sqpmethod", nlp, QUIET | SQP))
    source = generator.dump()
    print(f"  CasADi's SQP is {len(source) / 1e6:.1f} MB of source")
    return ca.external("sqp", load_c(source, ("-O1",))._name)


def native_solver(case: Case) -> Solve:
    situation = case.situation
    solver = NativeSolver(
        situation.model, len(situation.offsets), "single_shooting", case.aim.frame, Options()
    )

    def solve(case: Case) -> tuple[float, np.ndarray]:
        start = start_from(case.situation, case.start)
        began = time.thread_time()
        decision, _ = solver.solve(case.situation, case.aim.preference, [start], lambda: start)
        return time.thread_time() - began, decision

    return solve


def explicit_in_c(problem: Problem, library: Library) -> dict[str, Solve]:
    """The exported explicit controller, timed from C since one call from Python costs as much."""
    with tempfile.TemporaryDirectory() as folder:
        export_c(ExplicitMPC(problem, library), folder, name="car")
        files = [Path(folder, name) for name in ("car.h", "car.c", "car_tables.c")]
        files.append(Path(__file__).with_name("native_timing.c"))
        source = "\n".join(file.read_text() for file in files).replace('#include "car.h"', "")
    timed = load_c(source, FLAGS).timed
    timed.restype, timed.argtypes = ctypes.c_double, [ctypes.c_void_p, ctypes.c_int]

    def solve(case: Case, evaluate: bool) -> tuple[float, None]:
        now = case.situation.conditions
        data = np.concatenate([now.state, now.parameters.ravel(), case.aim.preference])
        return timed(data.ctypes.data, evaluate), None

    return {
        "explicit lookup in C": lambda case: solve(case, False),
        "the same, and evaluating it": lambda case: solve(case, True),
    }


def compare(preset: str, track: str, with_sqp: bool) -> None:
    problem = car.problem(preset)
    library = build_library(
        problem, car.uncertainty(), car.grid(), symmetry=car.symmetry(), workers=1, progress=False
    )
    cases = record_lap(problem, library, track)
    print(f"{preset}: {len(cases)} steps of {Path(track).stem}")
    nlp, arguments = epigraph(cases[0])
    ipopt = ca.nlpsol("ipopt", "ipopt", nlp, QUIET | {"ipopt": {"print_level": 0, "sb": "yes"}})
    solvers = {"IPOPT, default options": casadi_solver(ipopt, arguments)}
    if with_sqp:
        solvers["CasADi's generated SQP"] = casadi_solver(generated_sqp(nlp), arguments)
    solvers |= {"native": native_solver(cases[0])} | explicit_in_c(problem, library)

    results: dict[str, list] = {name: [] for name in solvers}
    for first in range(0, len(cases), TURN):
        for name, solve in solvers.items():
            results[name] += map(solve, cases[first : first + TURN])

    def ranks(name: str) -> np.ndarray:
        pairs = zip(cases, results[name], strict=True)
        return np.array([c.aim.rank(c.situation.roll_out(plan)) for c, (_, plan) in pairs])

    def percentiles(name: str) -> np.ndarray:
        return 1e6 * np.percentile([seconds for seconds, _ in results[name]], [50, 99])

    baseline, oracle = percentiles("IPOPT, default options"), ranks("IPOPT, default options")
    print(f"  {'':28}{'median µs':>11}{'faster':>9}{'p99 µs':>11}{'faster':>9}  as good as IPOPT")
    for name in solvers:
        times, share = percentiles(name), ""
        if results[name][0][1] is not None:
            shortfall, merit = (ranks(name) - oracle).T
            as_good = np.where(
                oracle[:, 0] > 0, shortfall <= 1e-4, (shortfall == 0) & (merit <= 1e-4)
            )
            share = f"{as_good.mean():.1%}"
        cells = (
            f"{own:11,.1f}{slow / own:8,.1f}x" for own, slow in zip(times, baseline, strict=True)
        )
        print(f"  {name:28}{''.join(cells)}  {share}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--track", default=next(iter(BUILT_IN)), help="a circuit's name or file")
    parser.add_argument("--preset", choices=list(car.STEPS), help="by default both")
    parser.add_argument("--no-sqp", action="store_true", help="spare compiling CasADi's SQP")
    options = parser.parse_args()
    print(f"CasADi {ca.__version__} on {platform.machine()}")
    for preset in [options.preset] if options.preset else ["paper", "preview"]:
        compare(preset, options.track, not options.no_sqp)


if __name__ == "__main__":
    main()
