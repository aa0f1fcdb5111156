"""The minmax solve at one state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocp import Problem, Solution, SolveError, checks
from ocp.conditions import Now, read_conditions
from ocp.diagnosis import explain
from ocp.guess import Guess, read_guess, start_from
from ocp.methods import Method
from ocp.model import model_of
from ocp.nlp import Start
from ocp.solution import by_objective
from ocp.solver import Situation
from ocp.trajectory import Trajectory
from ocp.weighted import require_differentiable

from .aim import Aim, Frame, read_preference
from .minmax import Minmax
from .uncertainty import Uncertainty, by_given, scenario_offsets

# Up to this many values in a plan, a solve is cheap enough to repeat from several starts.
_SMALL_PLAN = 12


class MinmaxSolution(Solution):
    """The optimum of `solve_minmax`. What it has from `Solution` is the nominal scenario's.

    Attributes
    ----------
    worst_case
        Each objective's worst value over the scenarios, by name.
    outcomes
        The objectives in every scenario, (scenario, objective).
    scenarios
        Each uncertain quantity's offset in every scenario, by name.
    """

    def __init__(self, situation: Situation, trajectory: Trajectory) -> None:
        super().__init__(trajectory, situation.conditions.time)
        self.worst_case = by_objective(situation.model, trajectory.costs.max(axis=0))
        self.outcomes = situation.model.signs * trajectory.costs
        self.scenarios = by_given(situation.model, situation.offsets)

    def __repr__(self) -> str:
        return f"MinmaxSolution(worst_case={self.worst_case})"


def solve_minmax(
    problem: Problem,
    uncertainty: Uncertainty | None = None,
    now: Now = None,
    *,
    preference: Any = None,
    reference: Any = None,
    scales: Any = None,
    method: Method | None = None,
    guess: Guess = None,
    starts: int | None = None,
    time: float = 0.0,
    options: Mapping[str, Any] | None = None,
) -> MinmaxSolution:
    """Find one plan whose worst case is closest to the reference point.

    Parameters
    ----------
    uncertainty
        The set of offsets that the plan must withstand; None for none.
    preference
        A weight for each objective, in order or by name. Only the ratios count. By default equal.
    reference, scales
        The reference point and the objectives' units, in order or by name. By default what the
        objectives declare, and else the best values and the spread of the front at `now`.
    starts
        How many starts to try, the guess being the first. By default 6 for a plan of up to 12
        values that has no guess, and else 1.
    now, method, guess, time, options
        As in `ocp.solve`.

    Raises
    ------
    SolveError
        If no plan is found that meets the constraints in every scenario.
    """
    situation = read_situation(problem, uncertainty, now, time)
    preference = read_preference(situation.model, preference)
    frame = Frame.read(situation.model, reference, scales)
    minmax, tried = prepare(situation, method, guess, starts, options)
    attempt, _ = minmax.best(situation, preference, frame, tried)
    if not attempt.converged:
        raise SolveError(explain(situation, tried[0], attempt))
    return MinmaxSolution(situation, attempt.trajectory)


def read_situation(
    problem: Problem, uncertainty: Uncertainty | None, now: Now, time: float
) -> Situation:
    model = model_of(problem)
    offsets = scenario_offsets(uncertainty, model)
    return Situation(model, read_conditions(model, now, checks.number("time", time)), offsets)


def prepare(
    situation: Situation,
    method: Method | None,
    guess: Guess,
    count: int | None,
    options: Mapping[str, Any] | None,
) -> tuple[Minmax, list[Start]]:
    """The solver of a one-off call, and its starts: the guess, then scattered constant plans."""
    model = situation.model
    if count is None:
        count = 6 if guess is None and model.plan_size <= _SMALL_PLAN else 1
    count = checks.integer("starts", count, most=1000)
    first = read_guess(situation, guess)
    minmax = Minmax(model, situation.layout, method, options, online=False)
    ones = np.ones(len(model.objectives))
    require_differentiable(minmax.solver, situation, Aim(ones, Frame(ones, ones)).settings, first)

    reach = np.resize(model.controls.scale, model.decision_size)
    lower, upper = situation.actuators.lower, situation.actuators.upper
    lower = np.where(np.isfinite(lower), lower, first.decision - reach)
    upper = np.where(np.isfinite(upper), upper, first.decision + reach)
    # A Latin hypercube, so that each control is tried across its whole range.
    strata = np.tile((np.arange(count - 1) + 0.5) / max(count - 1, 1), (model.controls.size, 1))
    starts = [first]
    for fractions in np.random.default_rng(0).permuted(strata, axis=1).T:
        decision = lower + np.resize(fractions, model.decision_size) * (upper - lower)
        decision[model.plan_size :] = model.duration
        starts.append(start_from(situation, decision))
    return minmax, starts
