"""A cart with two objectives: one solve, a minmax, a library, and the hybrid in closed loop.

This file also serves the command line: `paretompc build examples/cart.py`.
"""

import numpy as np

from explicit import Grid, HybridMPC, build_library
from ocp import Problem, simulate, solve
from robust import Box, solve_minmax

cart = Problem(horizon=2.0, steps=20)
x = cart.state("x")
v = cart.state("v", bounds=(-2, 2))
u = cart.control("u", bounds=(-1, 1))
m = cart.parameter("m", default=1.0)
cart.dynamics(x=v, v=u / m)
cart.minimize("error", running=x**2, terminal=10 * x**2)
cart.minimize("effort", running=u**2)
cart.constraint("wall", x <= 1.5)

noise = Box(x=(-0.05, 0.05), m=(-0.1, 0.1))
grid = Grid(x=np.linspace(-1, 1, 9), v=np.linspace(-2, 2, 9))

if __name__ == "__main__":
    now = {"x": 1.0, "v": 0.0}
    print(solve(cart, now, weights=(1, 0.1)))
    print(solve_minmax(cart, noise, now, preference=(0.7, 0.3)))
    library = build_library(cart, noise, grid, path="cart.h5")
    run = simulate(HybridMPC(cart, library), now, duration=5.0, preference=(0.7, 0.3), noise=noise)
    print(run)
    run.plot().savefig("cart.png")
