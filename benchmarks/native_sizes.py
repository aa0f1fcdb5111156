"""The native solver in closed loop on plants of several sizes, beside IPOPT."""

import argparse
import time
import warnings

import casadi as ca
import numpy as np
from native_plants import PLANTS, Plant, advance

from robust import RobustMPC

SOLVERS = {
    "IPOPT": {},
    "native": {"solver": "native"},
    "real-time iteration": {"solver": "native", "options": {"iterations": 1}},
}


def close_loops(plant: Plant, mpc: RobustMPC) -> tuple[list[float], float, int]:
    """The cost of each episode, the median CPU seconds of a step, and how many steps failed."""
    x, u = (ca.SX.sym(name, len(target)) for name, target in zip("xu", plant.target, strict=True))
    move = ca.Function("move", [x, u], [advance(plant.flow, x, u, plant.length)])
    rng, costs, seconds, failures = np.random.default_rng(0), [], [], 0
    for state in plant.starts:
        mpc.reset()
        costs.append(0.0)
        for _ in range(plant.episode):
            began = time.thread_time()
            step = mpc.step({"x": state})
            seconds.append(time.thread_time() - began)
            failures += not step.success
            parts = zip(plant.weights, (state, step.u), plant.target, strict=True)
            costs[-1] += plant.length * sum(weight @ (a - b) ** 2 for weight, a, b in parts)
            state = move(state, step.u).full().ravel() + plant.noise * rng.normal(size=len(state))
    return costs, float(np.median(seconds)), failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", choices=list(PLANTS), action="append", help="by default all")
    warnings.filterwarnings("ignore", ".*substeps")  # one step of RK4 is what defines these plants
    print(f"{'':34}{'step µs':>10}{'failed':>8}  cost of each episode")
    for name in parser.parse_args().plant or PLANTS:
        plant = PLANTS[name]()
        problem = plant.problem()
        for solver, settings in SOLVERS.items():
            costs, seconds, failures = close_loops(plant, RobustMPC(problem, **settings))
            listed = "  ".join(f"{cost:.4f}" for cost in costs)
            print(f"{name:13}{solver:21}{1e6 * seconds:10,.0f}{failures:8}  {listed}", flush=True)


if __name__ == "__main__":
    main()
