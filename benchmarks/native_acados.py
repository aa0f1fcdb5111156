"""The native solver beside acados, on nine problems.

IPOPT closes each loop once. Every solver then gets those states in order, and starts from the last
solution, shifted. They take turns by episodes, and the cold first step of each is not counted.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from acados_plants import Acados, variants
from exported import PREPARE, RESET, Exported
from native_plants import PLANTS, Car, Plant, close_loops

ROUNDS, SCREENED = 5, 12
REAL_TIME = {"solver": "native", "options": {"iterations": 1}}


class Visit(NamedTuple):
    """A state of IPOPT's loop, with its solution."""

    state: np.ndarray
    step: int
    states: np.ndarray
    plan: np.ndarray


def loop_of_ipopt(plant: Plant | Car) -> tuple[list[Visit], list[float]]:
    """Each episode starts from our plan. From rest, IPOPT's swing-ups cost twice as much."""
    visits, controllers = [], []

    def decide(state, step):
        if not step:
            guess = {"u": plant.controller(solver="native").step(plant.now(state, 0)).plan}
            settings = {"method": "multiple_shooting", "options": {"tol": 1e-9}}
            controllers.append(plant.controller(**settings, guess=guess))
        plan = controllers[-1].step(plant.now(state, step)).plan
        visits.append(Visit(state, step, controllers[-1]._last.variables[0], plan))
        return plan[0]

    return visits, close_loops(plant, decide)


def loop_of_ours(plant: Plant | Car, mpc) -> list[float]:
    def decide(state, step):
        if not step:
            mpc.reset()
        return mpc.step(plant.now(state, step)).u

    return close_loops(plant, decide)


def loop_of_acados(acados: Acados, visits: list[Visit]) -> list[float]:
    """Each episode begins from IPOPT's solution, as ours begins with a full solve."""
    firsts = (visit for visit in visits if not visit.step)

    def decide(state, step):
        if step:
            acados.solve(state, step, *acados.solution(), shift=True)
        else:
            acados.begin(*next(firsts))
        return np.clip(np.nan_to_num(acados.solution()[1][0]), *acados.plant.input_bounds)

    return close_loops(acados.plant, decide)


def replay_in_acados(acados: Acados, visits: list[Visit]) -> tuple[np.ndarray, list]:
    """For each warm step the seconds in C and of `solve`, which are NaN if it failed; and plans."""
    seconds, plans = [], []
    for last, visit in zip([visits[0], *visits], visits, strict=False):
        if visit is visits[0] or not visit.step:
            acados.begin(*visit)
            continue
        start = acados.states_along(*last), last.plan
        seconds.append(acados.solve(visit.state, visit.step, *start, shift=True))
        plans.append(acados.solution()[1])
    return np.array(seconds), plans


def replay_in_c(plant: Plant | Car, export: Exported, visits: list[Visit], prepares: bool = False):
    """For each warm step its seconds and those of its preparation; and the plans."""
    seconds, plans = [], []
    for state, step, *_ in visits:
        call = plant.now(state, step), step * plant.length
        before = export.call(*call, PREPARE if step else RESET)[0] if prepares or not step else 0
        own, plan = export.call(*call)
        seconds += [(own, before)] * (step > 0)
        plans += [plan] * (step > 0)
    return np.array(seconds), plans


def replay_in_python(plant: Plant | Car, mpc, visits: list[Visit]) -> np.ndarray:
    seconds = []
    for now, step in [(plant.now(state, step), step) for state, step, *_ in visits]:
        if not step:
            mpc.reset()
        began = time.perf_counter()
        mpc.step(now)
        seconds += [time.perf_counter() - began] * (step > 0)
    return np.array(seconds)


def median(seconds: np.ndarray) -> np.ndarray:
    """In µs. A failure counts as slower than any success."""
    return 1e6 * np.median(np.nan_to_num(seconds, nan=np.inf), axis=0)


def as_good(plant: Plant | Car, visits: list[Visit], plans: list[np.ndarray]) -> float:
    """The share of the plans that cost at most 1e-4 more than IPOPT's.

    A rollout of a very unstable plant shows only rounding, so there the first input counts.
    """
    good = []
    for (state, step, _, best), plan in zip((v for v in visits if v.step), plans, strict=True):
        least, own = (plant.cost(state, one, step) for one in (best, plan))
        is_close = np.abs(plan[0] - best[0]).max() <= 1e-4 * np.ptp(plant.input_bounds)
        good.append(is_close if plant.runs_away else own - least <= 1e-4 * max(abs(least), 0.01))
    return float(np.mean(good))


def compare(name: str) -> float:
    plant = PLANTS[name]()
    visits, costs = loop_of_ipopt(plant)
    rivals = {variant: Acados(name, plant, variant) for variant in variants(plant)}
    screened = {one: replay_in_acados(rivals[one], visits[-SCREENED:])[0] for one in rivals}
    variant = min(screened, key=lambda one: median(screened[one])[0])
    mpc, typical = plant.controller(solver="native"), plant.now(*visits[0][:2])
    export, quick = (Exported(one, now=typical) for one in (mpc, plant.controller(**REAL_TIME)))
    quick_rival, rounds = Acados(name, plant, variant, real_time=True), []
    for _ in range(ROUNDS):
        theirs, their_plans = replay_in_acados(rivals[variant], visits)
        ours, plans = replay_in_c(plant, export, visits)
        rounds.append(
            [
                *median(theirs),
                median(ours)[0],
                median(replay_in_python(plant, mpc, visits)),
                median(replay_in_acados(quick_rival, visits)[0])[0],
                *median(replay_in_c(plant, quick, visits, prepares=True)[0]),
            ]
        )
    rival, call, own, whole, quick_own, feedback, preparation = np.median(rounds, axis=0)
    loops = {
        "ours": loop_of_ours(plant, mpc),
        "our real-time iteration": loop_of_ours(plant, plant.controller(**REAL_TIME)),
        "that of acados": loop_of_acados(quick_rival, visits),
    }
    means = (1e6 * np.nanmean(one[:, 0]) for one in (theirs, ours))
    print(
        f"{name}: acados with {', '.join(map(str, variant))}",
        f"in C: acados {rival:.0f} µs, ours {own:.0f} µs, {rival / own:.1f} times faster",
        "means of the successes: acados {:.0f} µs, ours {:.0f} µs".format(*means),
        f"from Python: solve() {call:.0f} µs, mpc.step {whole:.0f} µs",
        f"as good as IPOPT: acados {as_good(plant, visits, their_plans):.1%}, "
        f"ours {as_good(plant, visits, plans):.1%}",
        f"real-time iteration: acados {quick_own:.0f} µs, ours {preparation:.0f} µs of preparation "
        f"and {feedback:.0f} µs of feedback",
        "closed loops against IPOPT's: "
        + ", ".join(f"{one} {np.round(np.divide(own, costs), 4)}" for one, own in loops.items()),
        sep="\n  ",
        flush=True,
    )
    return rival / own


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", choices=list(PLANTS), action="append", help="by default all")
    warnings.filterwarnings("ignore", ".*substeps")  # one step of RK4 is what defines these plants
    ratios = [compare(name) for name in parser.parse_args().plant or PLANTS]
    print(f"The geometric mean is {np.exp(np.mean(np.log(ratios))):.1f} times faster.")


if __name__ == "__main__":
    main()
