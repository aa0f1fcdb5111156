"""Problems with known answers, shared by the tests."""

import casadi as ca
import numpy as np

from ocp import Free, Problem

METHODS = ("single_shooting", "multiple_shooting", "collocation")


def cart(steps=20, **options):
    problem = Problem(horizon=2.0, steps=steps, **options)
    x = problem.state("x")
    v = problem.state("v", bounds=(-2, 2))
    u = problem.control("u", bounds=(-1, 1))
    m = problem.parameter("m", default=1.0)
    problem.dynamics(x=v, v=u / m)
    problem.minimize("error", running=x**2, terminal=10 * x**2)
    problem.minimize("effort", running=u**2)
    problem.constraint("wall", x <= 1.5)
    return problem


def bryson_denham(steps=90):
    problem = Problem(horizon=1.0, steps=steps)
    x = problem.state("x", initial=0, bounds=(None, 1 / 9))
    v = problem.state("v", initial=1)
    u = problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.minimize("energy", running=u**2 / 2)
    problem.constraint("arrive", [x == 0, v == -1], at="end")
    return problem


def van_der_pol(steps=50):
    problem = Problem(horizon=10.0, steps=steps, inputs="linear", substeps=2)
    a = problem.state("a", initial=0)
    b = problem.state("b", initial=1, bounds=(-0.25, None))
    u = problem.control("u", bounds=(-1, 1))
    problem.dynamics(a=(1 - b**2) * a - b + u, b=a)
    problem.minimize("cost", running=a**2 + b**2 + u**2)
    return problem


def brachistochrone(steps=30):
    problem = Problem(horizon=Free(guess=2.0, bounds=(0.5, 10)), steps=steps)
    x = problem.state("x", initial=0)
    y = problem.state("y", initial=10, bounds=(0, 20))
    v = problem.state("v", initial=0)
    q = problem.control("q", bounds=np.radians([0.01, 179.9]))
    problem.dynamics(x=v * ca.sin(q), y=-v * ca.cos(q), v=9.80665 * ca.cos(q))
    problem.minimize("time", terminal=problem.duration)
    problem.constraint("arrive", [x == 10, y == 5], at="end")
    return problem


def catalyst_mixing(steps=50):
    problem = Problem(horizon=1.0, steps=steps)
    a = problem.state("a", initial=1)
    b = problem.state("b", initial=0)
    u = problem.control("u", bounds=(0, 1))
    problem.dynamics(a=u * (10 * b - a), b=u * (a - 10 * b) - (1 - u) * b)
    problem.minimize("loss", terminal=a + b - 1)
    return problem


def hypersensitive(power=1, horizon=10.0, steps=50):
    problem = Problem(horizon=horizon, steps=steps, inputs="linear", substeps=2)
    x = problem.state("x", initial=1.5, bounds=(-50, 50))
    u = problem.control("u", bounds=(-50, 50))
    problem.dynamics(x=-(x**power) + u)
    problem.minimize("cost", running=(x**2 + u**2) / 2)
    problem.constraint("arrive", x == 1, at="end")
    return problem


def energy_against_time(steps=25):
    problem = Problem(horizon=Free(guess=20, bounds=(0.1, 50)), steps=steps)
    x = problem.state("x", initial=0, bounds=(0, 200.0001), scale=100)
    v = problem.state("v", initial=0, bounds=(0, 40), scale=10)
    u = problem.control("u", bounds=(0, 5))
    problem.dynamics(x=v, v=u)
    problem.minimize("energy", terminal=v)
    problem.minimize("time", terminal=problem.duration / 10)
    problem.constraint("arrive", x == 200, at="end")
    return problem


def wavy(y1, library=np):
    return 5 * library.exp(-y1) + 2 * library.exp(-((y1 - 3) ** 2) / 2)


def non_convex():
    problem = Problem()
    y1 = problem.control("y1", bounds=(0, 5))
    y2 = problem.control("y2", bounds=(0, 5.2))
    problem.minimize("first", terminal=y1)
    problem.minimize("second", terminal=y2)
    problem.constraint("curve", y2 >= wavy(y1, ca))
    return problem


def witting():
    """Its alpha is 0.8 +- 0.7."""
    problem = Problem()
    u1, u2 = (problem.control(name, bounds=(-2, 2)) for name in ("u1", "u2"))
    alpha = problem.parameter("alpha", default=0.8)
    base = (ca.sqrt(1 + (u1 + u2) ** 2) + ca.sqrt(1 + (u1 - u2) ** 2)) / 2
    bump = alpha * ca.exp(-((u1 - u2) ** 2))
    problem.minimize("first", terminal=base + (u1 - u2) / 2 + bump)
    problem.minimize("second", terminal=base - (u1 - u2) / 2 + bump)
    return problem
