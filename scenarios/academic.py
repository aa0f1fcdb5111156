"""The paper's two small examples. Both are static: one step, no states, and a control `u`."""

import casadi as ca
import numpy as np
from scipy.optimize import brentq

from ocp import Problem
from robust import Box

FOUR_POINTS = {
    "I": (-0.3545, 1.3044),
    "II": (0.6445, 0.2392),
    "III": (0.3760, -0.7945),
    "IV": (1.7017, 0.6869),
}
WITTING_ALPHA = 0.8
_WITTING_SPREAD = 0.7


def four_point_problem() -> Problem:
    """Be near both (0, 0) and (1, 1), though `u` is off by `alpha`. The paper has `FOUR_POINTS`."""
    problem = Problem(horizon=1.0, steps=1)
    u = problem.control("u", size=2, bounds=(-2, 2))
    point = u + problem.parameter("alpha", size=2, default=0.0)
    problem.minimize("J1", running=(ca.sumsqr(point) / 2) ** 0.25)
    problem.minimize("J2", running=(ca.sumsqr(1 - point) / 2) ** 0.25)
    return problem


def four_point_uncertainty() -> Box:
    """Each component of `u` is off by up to 0.2."""
    return Box(alpha=(-0.2, 0.2))


def witting_problem() -> Problem:
    """Witting's problem: a convex front with a dent in its middle, whose depth is `alpha`."""
    problem = Problem(horizon=1.0, steps=1)
    u = problem.control("u", size=2, bounds=(-2, 2))
    alpha = problem.parameter("alpha", default=WITTING_ALPHA)
    across, along = u[0] + u[1], u[0] - u[1]
    shared = (ca.sqrt(1 + across**2) + ca.sqrt(1 + along**2)) / 2 + alpha * ca.exp(-(along**2))
    problem.minimize("J1", running=shared + along / 2)
    problem.minimize("J2", running=shared - along / 2)
    return problem


def witting_uncertainty() -> Box:
    """`alpha` lies between 0.1 and 1.5."""
    return Box(alpha=(-_WITTING_SPREAD, _WITTING_SPREAD))


def witting_efficient_set(count: int = 2000) -> np.ndarray:
    """`count` plans, (entry, 1, 2), evenly along both parts of the robust efficient set.

    The largest alpha is the worst in both objectives. The set is the line u1 + u2 = 0 without
    the dent, which ends where J1 has its local minimum along the line.
    """
    alpha = WITTING_ALPHA + _WITTING_SPREAD
    inner = brentq(lambda t: (1 + t / np.hypot(1, t)) / 2 - 2 * alpha * t * np.exp(-t * t), 0.7, 2)
    along = np.append(np.linspace(-4, -inner, count // 2), np.linspace(inner, 4, (count + 1) // 2))
    return np.column_stack([along, -along])[:, None] / 2
