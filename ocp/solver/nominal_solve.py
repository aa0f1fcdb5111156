"""The nominal solve: a weighted sum of the objectives."""

from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from ..checks import Array, Numbers
from ..compiled import passing_signals
from ..model import Now, Problem, read_problem, read_weights
from ..transcription import Accuracy, Method, Program, Situation, Trajectory
from .attempt import Attempt, Start, Task
from .goal_solver import Solver
from .guess import Guess, read_guess
from .ipopt import Options, read_options, require_accepted
from .nlp import typical_size
from .refinement import Solved, refined
from .solution import Solution
from .tuning import Tuner

_MOST_PASSES = 3
# A cost of up to this size is solved as it is, and so more finely than in a unit of its own.
_MOST_UNITS = 1e3


@dataclass(frozen=True)
class _WeightedSum:
    """Settings: a weight for each objective, and one for the soft penalty."""

    def settings(self, objectives: int) -> int:
        return objectives + 1

    def cost(self, program: Program, costs: ca.SX, penalties: ca.SX, settings: ca.SX) -> ca.SX:
        return ca.dot(settings, ca.vertcat(costs, penalties))


@passing_signals()
def solve(
    problem: Problem,
    now: Now = None,
    *,
    weights: Numbers | None = None,
    method: Method | None = None,
    guess: Guess = None,
    time: float = 0.0,
    options: Options | None = None,
    accuracy: float | None = None,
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
        collocation for implicit models, single shooting for short plans along which little
        grows, and else multiple shooting.
    guess
        Controls, states and algebraics by name, each in one of a parameter's forms; or an earlier
        solution.
    time
        The time at the start of the horizon.
    options
        IPOPT's options, such as `{"print_level": 5}`.
    accuracy
        Split steps until the solution's `error`, its `violation_between_nodes`, and the share by
        which halving every step changes the objective, are all this small.

    Raises
    ------
    SolveError
        If no solution is found.
    """
    situation = Situation.nominal(*read_problem(problem, now, time))
    weights = read_weights(situation.model, "weights", weights)
    require_accepted(options := read_options(options))
    if accuracy is None:
        tuner = Tuner.for_one_call("solve", situation.model, method)
        return Solution(*_optimum(tuner, situation, guess, weights, options))
    warned = {"integration"}  # which the next grid mends

    def on_grid(situation: Situation, guess: Guess) -> Solved:
        tuner = Tuner(situation.model, method, solver="ipopt once", warned=warned)
        found, tuned, measured = _optimum(tuner, situation, guess, weights, options)
        values, slopes = Solver(_WeightedSum(), options).magnitudes(tuned, Start.at(found))
        size = weights @ np.maximum(np.abs(values), typical_size(values, slopes))
        cost = _merit(np.append(weights, 1.0), found)
        return Solved(found, tuned, measured, cost, float(size + found.penalties[0]))

    return refined(on_grid, situation, now, guess, accuracy)


def _optimum(
    tuner: Tuner, situation: Situation, guess: Guess, weights: Array, options: Options
) -> tuple[Trajectory, Situation, Accuracy]:
    solver = Solver(_WeightedSum(), options, guess)

    def in_units_of_the_cost(situation: Situation, earlier: list[Start]) -> Attempt:
        starts = [*earlier, read_guess(situation, guess)]
        # IPOPT's tolerances are absolute, and the cost at a guess can be far from that at the end.
        unit, attempt = np.inf, None
        for _ in range(_MOST_PASSES):
            size = float(weights @ typical_size(*solver.magnitudes(situation, starts[0])))
            size /= float(np.clip(size, 1, _MOST_UNITS))
            if attempt and size > unit / 100:
                break
            unit, settings = size, np.append(weights, 1.0) / size
            again = solver.solve(Task(situation, settings, partial(_merit, settings)), starts)
            if not again.solved:
                return attempt or again
            attempt, starts = again, [Start.at(again.trajectory)]
        assert attempt is not None
        return attempt

    found, tuned, verdict = tuner.settle_or_raise(situation, in_units_of_the_cost, guess)
    return found, tuned, verdict.accuracy


def _merit(settings: Array, found: Trajectory) -> float:
    return float(settings @ np.append(found.costs[0], found.penalties))
