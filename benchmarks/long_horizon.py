"""The first solve of a long linear problem, set-up included, beside plain CasADi's."""

import statistics
import time

import casadi as ca
import numpy as np

from ocp import Problem, solve

HOURS_IN_A_YEAR = 8760
OUTSIDE = 8 - 10 * np.cos(np.linspace(0, 2 * np.pi, HOURS_IN_A_YEAR))
OUTSIDE += 4 * np.sin(np.arange(HOURS_IN_A_YEAR) * 2 * np.pi / 24)


def house(air, wall, heat, outside):
    """The slopes of two temperatures, and the running cost. Time is in hours."""
    slopes = 0.1 * (wall - air) + 0.05 * (outside - air) + heat, 0.02 * (air - wall)
    return *slopes, (air - 21) ** 2 + heat**2


def ours(steps):
    problem = Problem(horizon=float(steps), steps=steps)
    air = problem.state("air", bounds=(20, None), initial=20)
    wall, heat = problem.state("wall", initial=18), problem.control("heat", bounds=(0, 1.5))
    of_air, of_wall, cost = house(air, wall, heat, problem.parameter("outside"))
    problem.dynamics(air=of_air, wall=of_wall)
    problem.minimize("cost", running=cost)
    return solve(problem, {"outside": OUTSIDE[:steps]}).objectives["cost"]


def plain(steps):
    """Multiple shooting on one mapped step of RK4, with IPOPT's defaults and no checks."""
    start, heat, outside = ca.SX.sym("start", 2), ca.SX.sym("heat"), ca.SX.sym("outside")
    slope, change = ca.SX.zeros(3), 0
    for share, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        slope = ca.vertcat(*house(*ca.vertsplit(start + share * slope[:2]), heat, outside))
        change += weight / 6 * slope
    step = ca.Function("step", [start, heat, outside], [start + change[:2], change[2]])
    unknowns = ca.MX.sym("unknowns", 3, steps)
    starts = ca.horzcat(ca.DM([20, 18]), unknowns[:2, :-1])
    ends, costs = step.map(steps)(starts, unknowns[2, :], OUTSIDE[None, :steps])
    program = {"x": ca.vec(unknowns), "f": ca.sum2(costs), "g": ca.vec(ends - unknowns[:2, :])}
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    sides = {"x0": [20, 18, 0.5], "lbx": [20, -np.inf, 0], "ubx": [np.inf, np.inf, 1.5]}
    tiled = {name: np.tile(side, steps) for name, side in sides.items()}
    return float(ca.nlpsol("plain", "ipopt", program, quiet)(lbg=0, ubg=0, **tiled)["f"])


def main():
    ours(30), plain(30)  # which load IPOPT
    print("Seconds of CPU, the median of three:")
    for steps in (2000, HOURS_IN_A_YEAR):
        seconds, costs = {ours: [], plain: []}, {}
        for way in (ours, plain) * 3:
            began = time.process_time()
            costs[way] = way(steps)
            seconds[way].append(time.process_time() - began)
        own, theirs = map(statistics.median, seconds.values())
        gap = abs(costs[ours] / costs[plain] - 1)
        print(
            f"  {steps} steps: solve {own:.2f}, plain CasADi {theirs:.2f}, "
            f"ratio {own / theirs:.1f}; the costs differ by {gap:.0e}"
        )


if __name__ == "__main__":
    main()
