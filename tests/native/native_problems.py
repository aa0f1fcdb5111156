"""Problems that between them use every modelling feature. Each is built and compiled once."""

import functools

import casadi as ca
import classics
import numpy as np

from ocp import Free, Problem
from robust import Box


@functools.cache
def rover():
    """Three objectives, two inputs, a state constraint, and names that are awkward in C."""
    problem = Problem(horizon=1.5, steps=6)
    problem.state("x")
    y = problem.state("X")
    heading = problem.state("θ")
    speed = problem.control("int", bounds=(0, 1.5))
    turn = problem.control("ω", bounds=(-1, 1))
    problem.dynamics(x=speed * ca.cos(heading), X=speed * ca.sin(heading), θ=turn)
    problem.minimize('off */ "line" ??/', running=y**2 + 0.1 * heading**2, scale=0.5, reference=0)
    problem.maximize("way\\", running=speed * ca.cos(heading), scale=2, reference=3)
    problem.minimize("/* effort %s", running=speed**2 + turn**2, scale=3, reference=0)
    problem.constraint("verge", [y <= 0.8, y >= -0.8])
    return problem, Box(X=(-0.05, 0.05))


@functools.cache
def crane():
    """Held inputs with rate bounds and costs, soft limits, moving bounds, time, four objectives."""
    problem = Problem(horizon=1.6, steps=8, substeps=2)
    most, mass = problem.parameter("most", default=1.0), problem.parameter("mass", default=1.0)
    goal = problem.parameter("goal", default=0.0)
    state = problem.state("state", size=2, bounds=([None, -1.2 * most], [None, 1.2 * most]))
    force = problem.control("force", size=2, bounds=(-most, most), rate_bounds=(-2, 3))
    push = (force[0] + 0.5 * force[1]) / mass + 0.2 * ca.sin(2 * problem.time)
    problem.dynamics(state=ca.vertcat(state[1], push - 0.1 * state[1] ** 3))
    problem.minimize("error", running=(state[0] - goal) ** 2, scale=1, reference=0)
    problem.minimize("effort", running=ca.sumsqr(force), scale=2, reference=0)
    problem.minimize("wear", running=ca.sumsqr(problem.rate(force)), scale=8, reference=0)
    problem.maximize("calm", terminal=-(state[1] ** 2), scale=1, reference=0)
    problem.constraint("gentle", state[1] <= 0.3, soft=0.7)
    problem.constraint("park", state[0] == goal, at="end", soft=0.2)
    return problem, Box(mass=(-0.2, 0.2))


@functools.cache
def ferry():
    """Linear inputs, a free horizon, a rate bound and equalities at the end."""
    problem = Problem(horizon=Free(guess=3.0, bounds=(0.5, 10)), steps=8, inputs="linear")
    x, v = problem.state("x"), problem.state("v")
    u = problem.control("u", bounds=(-1, 1), rate_bounds=(-2, 2))
    problem.dynamics(x=v, v=u - 0.1 * v)
    problem.minimize("time", terminal=problem.duration, scale=3, reference=0)
    problem.minimize("fuel", running=u**2, scale=1, reference=0)
    problem.constraint("dock", [x == 0, v == 0], at="end")
    return problem, None


@functools.cache
def stock():
    """Discrete time, one objective and no frame, with no slope at a bound of the input."""
    problem = Problem(steps=5, discrete=True)
    level = problem.state("level", bounds=(0.2, None))
    catch = problem.control("catch", bounds=(0, 1))
    problem.dynamics(level=level + 0.6 * level * (1 - level) - catch)
    problem.maximize("yield", running=ca.sqrt(catch), terminal=level)
    return problem, Box(level=(-0.02, 0.02))


@functools.cache
def cart():
    """It sets no scale and no reference."""
    return classics.cart(), Box(x=(-0.05, 0.05), m=(-0.1, 0.1))


@functools.cache
def puck():
    """It looks the same from every direction."""
    problem = Problem(horizon=1.0, steps=3)
    position, velocity = problem.state("p", size=2), problem.state("v", size=2)
    force = problem.control("f", size=2, scale=10)
    problem.dynamics(p=velocity, v=force)
    problem.minimize("error", running=ca.sumsqr(position))
    problem.minimize("effort", running=0.01 * ca.sumsqr(force))
    return problem, None


@functools.cache
def tank():
    """Only the level's distance from the goal matters, and a negative depth gives NaN."""
    problem = Problem(horizon=1.0, steps=4)
    level, goal = problem.state("level"), problem.parameter("goal", default=0.0)
    depth = problem.parameter("depth", default=1.0)
    flow = problem.control("flow", bounds=(-1, 1), rate_bounds=(-3, 3))
    problem.dynamics(level=flow * ca.sqrt(depth))
    problem.minimize("error", running=(level - goal) ** 2, scale=0.5)
    problem.minimize("effort", running=flow**2, reference=0)
    return problem, None


@functools.cache
def pendulum():
    """Upright it is unstable, and its many substeps make a loop."""
    problem = Problem(horizon=3.0, steps=15, substeps=8)
    a, w = problem.state("a"), problem.state("w", bounds=(-3, 3))
    u = problem.control("u", bounds=(-4, 4))
    problem.dynamics(a=w, w=u - 6 * ca.sin(a) - 0.1 * w * ca.sqrt(1 + w**2))
    down = 1 + ca.cos(a)
    cost = {"running": down + 0.01 * u**2, "terminal": down + 0.1 * w**2}
    problem.minimize("cost", **cost, scale=1, reference=0)
    return problem, None


@functools.cache
def valve():
    """A stiff DAE, whose algebraic variables are in its costs and a limit, with two tables."""
    problem = Problem(horizon=2.0, steps=6, substeps=2)
    x, fast = problem.state("x"), problem.state("fast", initial=0)
    u, z = problem.control("u", bounds=(-2, 2)), problem.algebraic("z", size=2)
    gain, knots = problem.parameter("gain", default=1.0), np.linspace(-3, 3, 7)
    opening = ca.interpolant("opening", "bspline", [knots], np.tanh(knots / 2) * 2)
    leak = ca.interpolant("leak", "linear", [[-1, 0, 2]], [-0.1, 0, 0.4])
    problem.residuals(
        z=ca.vertcat(z[0] + z[0] ** 3 - fast - 0.3 * z[1], z[1] + ca.sin(z[1]) / 5 - gain * x * u)
    )
    problem.dynamics(x=z[0] - leak(gain) * x, fast=500 * (opening(u) - fast))
    costs = {"running": x**2 + 0.1 * u**2 + z[1] ** 2, "terminal": x**2 + z[0] ** 2}
    problem.minimize("cost", **costs, stage=0.1 * z[0] ** 4, scale=1, reference=0)
    problem.constraint("backflow", z[0] >= -0.5)
    return problem, Box(gain=(-0.1, 0.1))


@functools.cache
def witting():
    """It has no states."""
    return classics.witting(), Box(alpha=(-0.1, 0.1))


def conditions(name, rng):
    """Random conditions of a problem, some infeasible and some outside its library's grid."""

    def within(reach, size=None):
        return rng.uniform(-reach, reach, size)

    sometimes = rng.random() < 0.5
    match name:
        case "cart":
            return {"x": within(1.3), "v": within(1.3)}
        case "rover":
            return {"x": within(5), "X": within(0.9), "θ": within(0.9)}
        case "crane":
            now = {"state": within(1, 2), "goal": within(1, 9), "most": 1 + within(0.3)}
            return now | ({"force": within(0.6, 2)} if sometimes else {})
        case "ferry":
            return {"x": 1.5 + within(0.5), "v": within(0.3)} | ({"u": -0.3} if sometimes else {})
        case "stock":
            return {"level": 0.7 + within(0.4)}
        case "pendulum":
            return {"a": np.pi + within(0.3), "w": within(0.3)}
        case "valve":
            return {"x": 1 + within(0.5)}
        case "witting":
            return {"alpha": 0.8 + within(0.7)}
        case "puck":
            return {"p": within(1, 2), "v": within(1, 2)}
        case "tank":
            return {"level": within(2), "goal": within(1, 5), "depth": 0.5 + within(2)}
    wide = {"vy": within(6), "r": within(1.5), "xi": within(0.3), "d": within(7)}
    return wide | {"kappa": within(0.03)}
