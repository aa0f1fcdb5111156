"""Library builds of the `paper` car: against NSGA-II, with two workers, and on a larger grid.

Quality is the hypervolume ratio against IPOPT's fronts at 24 nodes. Give a JSON file of reference
plans as the argument (a list of {"state": ..., "plans": ...}), or they are swept for here.
"""

import json
import sys
import tempfile
from pathlib import Path

import moocore
import numpy as np
from car_kernel import car_score
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from timing import in_turns, seconds

from explicit import Evolution, Grid, Library, build_library
from ocp import CompiledFunction, SolveError
from robust import efficient_set, evaluate
from scenarios import car

CAR, NOISE, AXES = car.problem("paper"), car.uncertainty(), car.grid("paper").axes
SCORE = CompiledFunction(car_score())


class AtNode(Problem):
    """The worst cases at one node, from the same compiled function, a population at a time."""

    def __init__(self, state):
        super().__init__(n_var=10, n_obj=2, n_ieq_constr=1, xl=-0.5, xu=0.5)
        self.node = [state[name] for name in AXES]

    def _evaluate(self, plans, out, *args, **kwargs):
        outcomes, out["G"], *_ = SCORE(plans, self.node)
        out["F"] = outcomes.reshape(-1, 3, 2).max(axis=1)


def nsga(state, evaluations):
    found = minimize(AtNode(state), NSGA2(pop_size=100), ("n_eval", evaluations), seed=0)
    return np.zeros((1, 10)) if found.X is None else found.X


def build(axes, workers=1, path=None, evaluations=None):
    settings = {"symmetry": car.symmetry(), "search": Evolution(evaluations), "progress": False}
    return build_library(CAR, NOISE, Grid(axes), workers=workers, path=path, **settings)


def references():
    if len(sys.argv) > 1:
        return [(one["state"], one["plans"]) for one in json.loads(Path(sys.argv[1]).read_text())]
    rng, found = np.random.default_rng(0), []
    while len(found) < 24:
        state = {name: rng.choice(values) for name, values in AXES.items()}
        try:
            front = efficient_set(CAR, NOISE, state, size=40, starts=3)
        except SolveError:
            continue
        if len(front) > 16:
            found.append((state, front.plans))
    return found


def corners(state, plans):
    front = evaluate(CAR, NOISE, state, plans)
    return front.worst_case[front.violation < 1e-4] * (1, -1)


def best_sixteen(points, volume):
    while len(points) > 16:
        points = np.delete(points, moocore.hv_contributions(points, ref=volume).argmin(), axis=0)
    return points


def quality(known, plans_at):
    """The hypervolume ratio of at most 16 plans, at each node."""
    ratios = []
    for state, plans in known:
        exact = corners(state, plans)
        exact, found = (
            (p - exact.min(axis=0)) / np.ptp(exact, axis=0)
            for p in (exact, corners(state, plans_at(state)))
        )
        volumes = [
            moocore.hypervolume(p, ref=[1.1, 1.1]) if len(p) else 0
            for p in (best_sixteen(found, [1.1, 1.1]), exact)
        ]
        ratios.append(volumes[0] / volumes[1])
    return np.array(ratios)


def main():
    known = references()
    part, tenth = AXES | {"d": AXES["d"][1::2]}, AXES | {"d": AXES["d"][10]}
    build(AXES | {"d": [0], "xi": [0]})  # compiles
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "car.h5")
        two = seconds(build, AXES, 2, path)
        whole = Library.open(path)
        ours = quality(known, lambda state: whole.front(state).plans)
        rivals = {
            "tenth": lambda _: build(tenth, 1, path),
            "one": lambda _: build(part, 1, path),
            "two": lambda _: build(part, 2, path),
            "NSGA-II": lambda k: [nsga(state, 10_000) for state, _ in known[k::3]],
        }
        times = in_turns(rivals, 3)
    per_node, baseline = times["one"] / Grid(part).size, times["NSGA-II"] / len(known[::3])
    print(f"The whole grid, {Grid(AXES).size:,} nodes, on two workers: {two:.0f} s")
    print(f"Hypervolume ratio: median {np.median(ours):.3f}, least {ours.min():.3f}")
    print(f"Per node and core: {per_node * 1e3:.2f} ms")
    print(f"NSGA-II, 10,000 evaluations: {baseline:.2f} s, {baseline / per_node:.0f} times as long")
    print(f"Two workers against one: {times['one'] / times['two']:.2f} times as fast")
    print(f"Ten times the nodes: {times['one'] / times['tenth']:.1f} times as long")
    for evaluations in (2_500, 5_000, 10_000, 20_000, 40_000):
        found = {}
        took = seconds(
            lambda n=evaluations, f=found: f.update({str(s): nsga(s, n) for s, _ in known})
        ) / len(known)
        theirs = quality(known, lambda state, f=found: f[str(state)])
        ratios = f"median {np.median(theirs):.3f}, least {theirs.min():.3f}"
        print(f"NSGA-II, {evaluations:,}, cut to 16 plans: {ratios}, {took / per_node:.0f} times")
        if np.median(theirs) >= np.median(ours):
            break


if __name__ == "__main__":
    main()
