"""How set-up and solve time grow with the number of steps."""

import time

import casadi as ca
import numpy as np

from ocp import Free, Problem, solve

STEPS = (50, 100, 200, 500)


def van_der_pol(steps):
    problem = Problem(horizon=10.0, steps=steps)
    a = problem.state("a", initial=0)
    b = problem.state("b", initial=1, bounds=(-0.25, None))
    u = problem.control("u", bounds=(-1, 1))
    problem.dynamics(a=(1 - b**2) * a - b + u, b=a)
    problem.minimize("cost", running=a**2 + b**2 + u**2)
    return problem


def brachistochrone(steps):
    """Its free horizon touches every step, which can make the derivatives dense."""
    problem = Problem(horizon=Free(guess=2.0, bounds=(0.5, 10)), steps=steps)
    x, y = problem.state("x", initial=0), problem.state("y", initial=10)
    v, q = problem.state("v", initial=0), problem.control("q", bounds=(0.001, 3.14))
    problem.dynamics(x=v * ca.sin(q), y=-v * ca.cos(q), v=9.80665 * ca.cos(q))
    problem.minimize("time", terminal=problem.duration)
    problem.constraint("arrive", [x == 10, y == 5], at="end")
    return problem


def measure(problem, method):
    """The first call builds and solves; the second only solves."""
    times = []
    for _ in range(2):
        began = time.process_time()
        solve(problem, method=method)
        times.append(time.process_time() - began)
    return times[0] - times[1], times[1]


def main():
    solve(van_der_pol(50))
    print(f"Seconds at {STEPS} steps, the least of three:")
    for build in (van_der_pol, brachistochrone):
        for method in ("multiple_shooting", "collocation"):
            runs = [[measure(build(steps), method) for steps in STEPS] for _ in range(3)]
            for name, times in zip(("set-up", "solve"), np.min(runs, axis=0).T, strict=True):
                row = "".join(f"{value:8.3f}" for value in times)
                print(f"  {build.__name__:17}{method:19}{name:7}{row}")


if __name__ == "__main__":
    main()
