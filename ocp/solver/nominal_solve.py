"""The nominal solve: a weighted sum of the objectives."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .. import checks
from ..checks import Array, Numbers
from ..model import Now, Problem, model_of, read_conditions, read_weights
from ..transcription import Method, Program, Situation
from .diagnosis import SolveError, explain
from .goal_solver import Solver
from .guess import Guess, read_guess, scattered
from .ipopt import NOT_FINITE, Options
from .nlp import Attempt, Start, typical_size
from .solution import Solution


@dataclass(frozen=True)
class _WeightedSum:
    """Settings: a weight for each objective, and one for the soft penalty."""

    def settings(self, objectives: int) -> int:
        return objectives + 1

    def cost(self, program: Program, costs: ca.SX, penalties: ca.SX, settings: ca.SX) -> ca.SX:
        return ca.dot(settings, ca.vertcat(costs, penalties))


def solve(
    problem: Problem,
    now: Now = None,
    *,
    weights: Numbers | None = None,
    method: Method | None = None,
    guess: Guess = None,
    time: float = 0.0,
    options: Options | None = None,
) -> Solution:
    """Find a local optimum of the weighted sum of the objectives, with IPOPT.

    Parameters
    ----------
    now
        Initial states and parameters by name. A parameter is a constant, an array with a value
        for each step, or a function of time. A control's name gives the last applied input.
    weights
        One for each objective, in order or by name. By default all are 1.
    method
        "single_shooting", "multiple_shooting", "collocation" or a `Collocation`. By default
        collocation for implicit models, single shooting up to 25 steps, else multiple shooting.
    guess
        Controls, states and algebraics by name, each in one of a parameter's forms; or an earlier
        solution.
    time
        The time at the start of the horizon.
    options
        IPOPT's options, such as `{"print_level": 5}`.

    Raises
    ------
    SolveError
        If no solution is found.
    """
    model = model_of(problem)
    weights = read_weights(model, "weights", weights)
    situation = Situation.nominal(model, read_conditions(model, now, checks.number("time", time)))
    start = read_guess(situation, guess)
    solver = Solver(model, situation.layout, _WeightedSum(), method, options)
    # IPOPT scales a large cost down by itself, but takes a tiny one for converged.
    magnitude = min(1.0, float(weights @ typical_size(*solver.magnitudes(situation, start))))
    settings = np.append(weights, 1.0) / magnitude
    require_differentiable(solver, situation, settings, start)
    attempt = solver.solve_strictly(situation, settings, start)
    retries = 2 if guess is None else 0
    attempt = solver.recover(
        situation, settings, start, attempt, lambda: scattered(situation, retries)
    )
    if not attempt.converged:
        raise SolveError(explain(situation, start, attempt))
    found = [attempt]
    if np.allclose(attempt.trajectory.decision, start.decision, atol=1e-9):
        # The guess was stationary, as a hanging pendulum is, which need not make it a minimum.
        others = scattered(situation, retries)
        found += [solver.solve_strictly(situation, settings, other) for other in others]
    best = min(
        (one.trajectory for one in found if one.converged),
        key=lambda one: round(settings @ np.append(one.costs[0], one.penalties), 6),
    )
    return Solution(best, situation.conditions.time)


def require_differentiable(
    solver: Solver, situation: Situation, settings: Array, start: Start
) -> None:
    """Name the equation that is not finite at `start`, before IPOPT trips over it."""
    if not solver.is_differentiable(situation, settings, start):
        attempt = Attempt(situation.roll_out(start.decision), NOT_FINITE)
        raise SolveError(explain(situation, start, attempt))
