"""Export a hybrid controller of a cart as C, into the folder `out/cart`."""

import numpy as np

from explicit import Grid, HybridMPC, Mirror, build_library, export_c
from ocp import Problem
from robust import Box

cart = Problem(horizon=2.0, steps=10)
x = cart.state("x")
v = cart.state("v", bounds=(-2, 2))
u = cart.control("u", bounds=(-1, 1))
m = cart.parameter("m", default=1.0)
cart.dynamics(x=v, v=u / m)
# With a scale and a reference for each objective, a step needs only one solve.
cart.minimize("error", running=x**2, terminal=10 * x**2, scale=2, reference=0)
cart.minimize("effort", running=u**2, scale=1, reference=0)

noise = Box(x=(-0.05, 0.05), m=(-0.1, 0.1))
grid = Grid(x=np.linspace(0, 1, 5), v=np.linspace(-2, 2, 9))
library = build_library(cart, noise, grid, symmetry=Mirror("x", "v", "u"), size=8, seed=0)

# This runs the solver and the tables of the export, so its answers are those of the C.
mpc = HybridMPC(cart, library, preference=(0.7, 0.3), solver="native", tables="int16")
print("At x = 1, v = 0 the input is", mpc.step({"x": 1.0, "v": 0.0}).u[0])
print(export_c(mpc, "out/cart", name="cart", tables="int16", overwrite=True, now={"x": 1, "v": 0}))
