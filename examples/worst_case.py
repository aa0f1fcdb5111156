"""A resonance inside the box: the vertices miss it, the search finds it, and an audit shows it."""

import casadi as ca

from ocp import Problem
from robust import Box, audit, solve_minmax

shaker = Problem(horizon=8.0, steps=16, substeps=2)
x, v = shaker.state("x", initial=0), shaker.state("v", initial=0)
u, stiffness = shaker.control("u", bounds=(0, 1)), shaker.parameter("k", default=0.6)
shaker.dynamics(x=v, v=u * ca.sin(shaker.time) - stiffness * x - 0.1 * v)
shaker.minimize("shortfall", running=(u - 1) ** 2)
shaker.constraint("stop", x <= 1)
box = Box(k=(-0.2, 1.2))

for find_worst in (False, True):
    best = solve_minmax(shaker, box, find_worst=find_worst)
    report = audit(shaker, box, None, best)
    print(f"{len(best.outcomes)} scenarios: {report}")
report.plot().savefig("audit.png")
