"""Problems for learned policies, and the stored policy that most of their tests run on."""

from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from ocp import Problem

FORMAT_1 = Path(__file__).parent / "explicit" / "policy-format-1.h5"
A, B = np.array([[1.05, 0.1], [0.0, 1.0]]), np.array([[0.0], [0.1]])


def turntable(drag=0.5, scale=1.0):
    """The problem of `FORMAT_1`, with an angle, a preview, a rate bound and time. Never edit it.

    Its teacher was `RobustMPC(problem, Box(w=(-0.02, 0.02)), preference=(0.8, 0.2))`, in runs of
    3 s from any `a`, |w| <= 1 and waves of |load| <= 0.3, with Mirror("a", "w", "load", "u").
    """
    problem = Problem(horizon=1.0, steps=4)
    a, w = problem.state("a"), problem.state("w", bounds=(-1.5, 1.5))
    u = problem.control("u", bounds=(-2, 2), rate_bounds=(-4, 4))
    load, m = problem.parameter("load", default=0.0), problem.parameter("m", default=1.0)
    problem.dynamics(a=w, w=(u - load) / m - (drag + 0.05 * problem.time) * w)
    away = 1 - ca.cos(a)
    problem.minimize("error", running=away, terminal=away + 0.2 * w**2, scale=scale, reference=0)
    problem.minimize("effort", running=u**2 + 0.01 * problem.rate(u) ** 2, scale=4, reference=0)
    return problem


def turntable_now(rng):
    """Mostly within what `FORMAT_1` was taught."""
    load = rng.uniform(-0.15, 0.15) + rng.uniform(-0.1, 0.1) * np.linspace(0, 1, 5)
    return {"a": rng.uniform(-9, 9), "w": rng.uniform(-0.9, 0.9), "load": load}


def regulator(steps=2):
    """An unstable linear plant, whose terminal cost makes the best input that of the LQR."""
    problem = Problem(horizon=0.1 * steps, steps=steps, discrete=True)
    x, u = problem.state("x", size=2), problem.control("u")
    problem.dynamics(x=ca.DM(A) @ x + ca.DM(B) @ u)
    to_go = ca.bilin(ca.DM(solve_discrete_are(A, B, np.eye(2), 1.0)), x, x)
    problem.minimize("cost", stage=ca.sumsqr(x) + u**2, terminal=to_go)
    return problem


def lqr_gain():
    to_go = solve_discrete_are(A, B, np.eye(2), 1.0)
    return np.linalg.solve(1 + B.T @ to_go @ B, B.T @ to_go @ A)


class Lqr:
    """A user's own controller of `regulator`, which counts its steps."""

    def __init__(self, status="solved"):
        self.problem, self.steps, self._gain, self._status = regulator(), 0, lqr_gain(), status

    def reset(self):
        pass

    def step(self, now, preference=None, *, time=None):
        self.steps += 1
        first = -self._gain @ now["x"]
        plan = np.array([first, -self._gain @ (A @ now["x"] + B @ first)])
        return SimpleNamespace(u=first, plan=plan, duration=0.2, success=True, status=self._status)
