"""A linear plant with uneven steps, held inputs, levels and dead time, solved without paretompc."""

from dataclasses import dataclass
from itertools import pairwise, product

import casadi as ca
import numpy as np
from scipy.linalg import expm
from scipy.optimize import lsq_linear

from ocp import Problem

A, B, EFFORT = np.array([[0.0, 1.0], [-2.0, -0.4]]), np.array([0.0, 1.5]), 0.1
START = (1.0, 0.0)
EVEN, UNEVEN = tuple(np.linspace(0, 2, 9)), (0, 0.1, 0.2, 0.4, 0.6, 0.9, 1.2, 1.6, 2.0)


def flow(state, push, duration):
    system = np.block([[A, B[:, None]], [np.zeros((1, 3))]])
    return (expm(system * duration) @ [*state, push])[:2]


@dataclass(frozen=True)
class Oscillator:
    """min of the integral of |x|² + EFFORT u², where x' = A x + B u(t - delay) and |u| <= 0.6."""

    times: tuple = EVEN
    moves: int | tuple | None = None
    levels: tuple | None = None
    delay: float = 0.0

    def problem(self, unit=1.0, **options):
        """`unit` is what 1 of the input is called."""
        problem = Problem(times=self.times, **{"substeps": 8} | options)
        x = problem.state("x", size=2, initial=START)
        levels = None if self.levels is None else unit * np.array(self.levels)
        bounds = (-0.6 * unit, 0.6 * unit)
        u = problem.control("u", bounds=bounds, moves=self.moves, levels=levels, delay=self.delay)
        problem.dynamics(x=A @ x + B * problem.parameter("gain", default=1.0) * u / unit)
        problem.minimize("cost", running=ca.sumsqr(x) + EFFORT * (u / unit) ** 2)
        return problem

    def follow(self, plan, start=START, past=(0.0,), times=None):
        """The states at the nodes, and numbers whose squares add up to the cost."""
        times = np.array(self.times if times is None else times)
        sent = np.append(times[1] * np.arange(-len(past), 0), times[:-1])
        arrivals, inputs = sent + self.delay, np.append(past, plan)
        cuts = np.unique(np.round(np.append(times, arrivals.clip(0, times[-1])), 12))
        (shares, weights), state = np.polynomial.legendre.leggauss(6), np.array(start)
        states, roots = [state], [np.sqrt(EFFORT * np.diff(times)) * plan]
        for begin, end in pairwise(cuts):
            push = inputs[max(np.searchsorted(arrivals, (begin + end) / 2) - 1, 0)]
            for share, weight in zip((shares + 1) / 2, weights / 2, strict=True):
                within = flow(state, push, share * (end - begin))
                roots.append(np.sqrt(weight * (end - begin)) * within)
            state = flow(state, push, end - begin)
            states += [state] * bool(np.isclose(times, end).any())
        return np.array(states), np.concatenate(roots)

    def optimum(self, **given):
        """The plan and its cost: by bounded least squares, or by trying all levels."""
        steps = len(self.times) - 1
        if isinstance(self.moves, tuple):
            blocks = np.repeat(np.arange(len(self.moves)), self.moves)
        else:
            blocks = np.minimum(np.arange(steps), (self.moves or steps) - 1)
        free = self.follow(np.zeros(steps), **given)[1]
        slopes = np.transpose(
            [self.follow(1.0 * (blocks == one), **given)[1] - free for one in np.unique(blocks)]
        )
        if self.levels is None:
            candidates = lsq_linear(slopes, -free, (-0.6, 0.6), method="bvls").x[None]
        else:
            candidates = np.array(list(product(self.levels, repeat=slopes.shape[1])))
        costs = ((free + candidates @ slopes.T) ** 2).sum(axis=1)
        return candidates[costs.argmin()][blocks], costs.min()
