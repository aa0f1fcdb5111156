"""The minmax solve at one state."""

import warnings
from dataclasses import replace

import numpy as np

from ocp import Problem, Solution, SolveError, checks
from ocp.checks import Array, Numbers
from ocp.compiled import passing_signals
from ocp.model import Model, Now, read_problem
from ocp.solver import (
    Attempt,
    Guess,
    Options,
    Origin,
    Start,
    Tuner,
    by_objective,
    read_guess,
    read_options,
    require_accepted,
    scattered,
    start_from,
)
from ocp.transcription import FEASIBILITY_TOLERANCE, Accuracy, Method, Situation, Trajectory

from ..uncertainty import (
    Uncertainty,
    by_given,
    region_of,
    scenario_offsets,
    search_worst,
)
from .distances import Distance
from .formulation import Formulation
from .preference import Aim, Frame
from .reference_point import Minmax

# Up to this many values in a plan, a solve is cheap enough to repeat from several starts.
_SMALL_PLAN = 12
# The augmentation is small, and acts only once the barrier is smaller still.
_EXACT = {"tol": 1e-11, "acceptable_tol": 1e-7, "acceptable_iter": 6}
_MOST_ADDED = 60
_UNSETTLED = {
    False: "The search for the worst case stopped at its limit of scenarios, with a gap of {:.3g}.",
    True: "The worst case was not searched for, since the integrator cannot follow the plan. "
    "Declare the problem with more substeps= or integrator='implicit'.",
}


class MinmaxSolution(Solution):
    """The optimum of `solve_minmax`. What it has from `Solution` is the nominal scenario's.

    Attributes
    ----------
    worst_case
        Each objective's worst value over the scenarios, by name.
    outcomes
        The objectives in every scenario, (scenario, objective).
    scenarios
        Each uncertain quantity's offset in every scenario, by name, with those that the search
        for the worst case added.
    gap
        How much worse than in these scenarios the search last found the plan to be: an objective
        relative to its size, or a limit in its scale. None if there was no search.
    plans
        Each scenario's plan, (scenario, step, control). They differ after the robust horizon.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        situation: Situation,
        accuracy: Accuracy,
        preference: Array,
        gap: float | None,
    ) -> None:
        super().__init__(trajectory, situation, accuracy)
        self.worst_case = by_objective(trajectory.model, trajectory.costs.max(axis=0))
        self.outcomes = trajectory.model.signs * trajectory.costs
        self.scenarios = by_given(trajectory.model, trajectory.offsets)
        self.gap, self.preference = gap, preference
        common = np.tile(self.plan, (len(self.outcomes), 1, 1))
        plans = common if trajectory.branches is None else trajectory.branches
        self.plans = plans[..., : trajectory.model.input_size]

    def __repr__(self) -> str:
        return f"MinmaxSolution(worst_case={self.worst_case}{self._how()})"


@passing_signals()
def solve_minmax(
    problem: Problem,
    uncertainty: Uncertainty | None = None,
    now: Now = None,
    *,
    preference: Numbers | None = None,
    reference: Numbers | None = None,
    scales: Numbers | None = None,
    distance: Distance = "max_norm",
    risk: str = "worst_case",
    robust_horizon: int | None = None,
    find_worst: bool = True,
    tolerance: float = 1e-6,
    method: Method | None = None,
    guess: Guess = None,
    starts: int | None = None,
    time: float = 0.0,
    options: Options | None = None,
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
    distance
        "max_norm", "weighted_sum", "hausdorff", a `Hausdorff` or an `EpsilonConstraint`.
    risk
        "worst_case", or "expectation" to weigh each objective's mean over the scenarios instead.
    robust_horizon
        The number of steps whose inputs all scenarios share. After them each has its own.
    find_worst
        Whether to search the whole set for offsets that are worse than the scenarios, add them and
        solve again, until the `gap` is below `tolerance`. It does not apply with an expectation, a
        Hausdorff distance or a robust horizon.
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
    model, conditions = read_problem(problem, now, time)
    tolerance = checks.positive("tolerance", tolerance)
    formulation = Formulation.read(model, distance, risk, robust_horizon)
    offsets = scenario_offsets(uncertainty, model, repeats=formulation.takes_a_mean)
    situation = Situation(model, conditions, offsets)
    preference = formulation.preference(model, preference)
    frame, region = Frame.read(model, reference, scales), region_of(uncertainty, model)
    searches = find_worst and formulation.has_one_worst_case and any(region.shifted)
    minmax, count = one_off_minmax(model, guess, starts, options, formulation)
    tuner, aims = Tuner.for_one_call("solve_minmax", model, method), list[Aim]()
    most_scenarios, last = len(situation.offsets) + _MOST_ADDED, None

    def solve(situation: Situation, earlier: list[Start]) -> Attempt:
        tried = [*earlier, *starts_of(situation, guess, count)]
        if last is not None:
            tried[len(earlier)] = for_more_scenarios(situation, last)
        minmax.forget()
        attempt, aim = minmax.best(situation, preference, frame, tried)
        aims.append(aim)
        return attempt

    while True:
        last, situation, verdict = tuner.settle_or_raise(situation, solve, guess)
        if broken := aims[-1].broken_caps(model, last):
            raise SolveError(f"The objective {broken}. Loosen the bound.")
        if not searches:
            return MinmaxSolution(last, situation, verdict.accuracy, preference, None)
        found = search_worst(region, last, aims[-1].frame.scale, tolerance)
        if not len(found.offsets) or len(situation.offsets) >= most_scenarios:
            if not found.gap <= max(tolerance, FEASIBILITY_TOLERANCE):
                warnings.warn(
                    _UNSETTLED[np.isnan(found.gap)].format(found.gap), RuntimeWarning, stacklevel=2
                )
            return MinmaxSolution(last, situation, verdict.accuracy, preference, found.gap)
        situation = replace(situation, offsets=np.vstack([situation.offsets, found.offsets]))


def for_more_scenarios(situation: Situation, found: Trajectory) -> Start:
    """A start from a plan that was made for other scenarios than those of `situation`."""
    start = start_from(situation, found.decision, Origin.NEARBY)
    return (
        start
        if start.rolled_out
        else replace(start, variables=found.variables[[0] * len(situation.offsets)])
    )


def read_situation(
    problem: Problem, uncertainty: Uncertainty | None, now: Now, time: float, repeats: bool = True
) -> Situation:
    model, conditions = read_problem(problem, now, time)
    return Situation(model, conditions, scenario_offsets(uncertainty, model, repeats=repeats))


def one_off_minmax(
    model: Model,
    guess: Guess,
    count: int | None,
    options: Options | None,
    formulation: Formulation = Formulation(),
) -> tuple[Minmax, int]:
    """The solver of a one-off call, and how many starts it tries."""
    if count is None:
        count = 6 if guess is None and model.plan_size <= _SMALL_PLAN else 1
    require_accepted(options := read_options(options))
    return Minmax(_EXACT | options, guess, formulation), checks.integer("starts", count, most=1000)


def starts_of(situation: Situation, guess: Guess, count: int) -> list[Start]:
    """The guess, then scattered constant plans."""
    return [read_guess(situation, guess), *scattered(situation, count - 1)]
