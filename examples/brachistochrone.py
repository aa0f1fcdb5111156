"""The quickest slide between two points: a free final time, by three methods."""

import casadi as ca

from ocp import Free, Problem, solve

slide = Problem(horizon=Free(guess=2.0, bounds=(0.5, 10)), steps=30)
x, y, v = slide.state("x", initial=0), slide.state("y", initial=10), slide.state("v", initial=0)
angle = slide.control("angle", bounds=(0, ca.pi))
slide.dynamics(x=v * ca.sin(angle), y=-v * ca.cos(angle), v=9.80665 * ca.cos(angle))
slide.minimize("time", terminal=slide.duration)
slide.constraint("arrive", [x == 10, y == 5], at="end")

for method in ("single_shooting", "multiple_shooting", "collocation"):
    print(f"{method}: {solve(slide, method=method).duration:.4f} s; the cycloid takes 1.8016 s")
