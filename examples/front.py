"""A front that is not convex and has a gap, by IPOPT's sweep and by the archiver."""

import casadi as ca

from explicit import Evolution
from ocp import Problem
from robust import Box, efficient_set

problem = Problem()  # one step and no states: a static problem
choice = problem.control("choice", bounds=(0, 5))
y = choice + problem.parameter("slip", default=0)
problem.minimize("position", terminal=y)
problem.minimize("height", terminal=5 * ca.exp(-y) + 2 * ca.exp(-((y - 3) ** 2) / 2))
slip = Box(slip=(-0.1, 0.1))

print(efficient_set(problem, slip, size=10).to_frame())
efficient_set(problem, slip, size=20, search=Evolution()).plot().savefig("front.png")
