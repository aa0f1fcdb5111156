"""The efficient plans at one state."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem, SolveError, checks
from ocp.checks import Array
from ocp.compiled import passing_signals
from ocp.model import Now
from ocp.solver import (
    KEPT_START,
    Attempt,
    Guess,
    Options,
    Start,
    Tuner,
    difficulty,
    read_options,
    whole_plan,
    worst_violations,
)
from ocp.transcription import Method, Situation, Trajectory

from ..minmax import Minmax, one_off_minmax, read_situation, starts_of
from ..uncertainty import Uncertainty
from .front import Front
from .sweep import sweep

MAX_ENTRIES = 10_000
_MOST_CHECKED = 64


class Search(Protocol):
    """A stochastic search with an archive, such as `explicit.Evolution`."""

    def efficient_decisions(self, situation: Situation, size: int | None) -> Array: ...


@passing_signals()
def efficient_set(
    problem: Problem,
    uncertainty: Uncertainty | None = None,
    now: Now = None,
    *,
    size: int | None = 16,
    search: Search | None = None,
    method: Method | None = None,
    guess: Guess = None,
    starts: int | None = None,
    time: float = 0.0,
    options: Options | None = None,
) -> Front:
    """Find up to `size` plans that no other dominates, best in the first objective first.

    Parameters
    ----------
    size
        The most plans to return. With a `search`, None keeps every undominated plan.
    search
        By default IPOPT sweeps reference points across the front. `explicit.Evolution()` uses the
        archiver instead. That needs no derivatives, and also finds efficient plans whose
        worst-case corner is dominated.
    guess, starts
        As in `solve_minmax`, for the ends of the front. The sweep also tries scattered starts of
        its own, except with `starts=1`, or with a `guess` and no `starts`.
    uncertainty, now, method, time, options
        As in `solve_minmax`.

    Raises
    ------
    SolveError
        If no plan is found that meets the constraints in every scenario.
    """
    situation = read_situation(problem, uncertainty, now, time, repeats=False)
    if search is None and situation.model.levels:
        raise ValueError(
            "With levels a front has gaps, which IPOPT cannot sweep across. Give "
            "search=explicit.Evolution(), with polish=True if other inputs are continuous."
        )
    if search is None:
        size = checks.integer("size", size, most=MAX_ENTRIES)
        model, given = situation.model, read_options(options)
        count = one_off_minmax(model, guess, starts, given)[1]
        scatters = count > 1 or (guess is None and starts is None)

        def solver(defaults: Options) -> Minmax:
            return one_off_minmax(model, guess, starts, {**defaults, **given})[0]

        def find(situation: Situation) -> list[Attempt]:
            return sweep(situation, solver, starts_of(situation, guess, count), size, scatters)

    elif not hasattr(search, "efficient_decisions"):
        raise TypeError(f"search must be a search such as explicit.Evolution(), got {search!r}.")
    elif any(argument is not None for argument in (method, guess, starts, options)):
        raise ValueError(
            "method=, guess=, starts= and options= are for IPOPT: drop them or search=."
        )
    else:

        def find(situation: Situation) -> list[Attempt]:
            found = [situation.roll_out(one) for one in search.efficient_decisions(situation, size)]
            if not found or not found[0].feasible:
                detail = worst_violations(found[0]) if found else "every plan gives NaN"
                raise SolveError(
                    f"The search found no plan that meets the constraints. At best: {detail}. "
                    "Give it more evaluations, or drop search= to use IPOPT."
                )
            return [Attempt(one, KEPT_START) for one in found]

    attempts: list[Attempt] = []

    def hardest(situation: Situation, earlier: list[Start]) -> Attempt:
        attempts[:] = find(situation)
        return max(attempts, key=lambda one: difficulty(situation, one.trajectory))

    tuner = Tuner.for_one_call(
        "efficient_set", situation.model, method, "rollout" if search else "ipopt once"
    )
    tuner.settle_or_raise(situation, hardest, guess)
    found = (attempt.trajectory for attempt in attempts)
    return _front(sorted(found, key=lambda one: tuple(one.outcomes.max(axis=0))))


@passing_signals()
def evaluate(
    problem: Problem,
    uncertainty: Uncertainty | None,
    now: Now,
    plans: ArrayLike,
    *,
    durations: ArrayLike | None = None,
    time: float = 0.0,
) -> Front:
    """The outcomes of given `plans`, (entry, step, control), or of one, (step, control).

    A solution or a step stands for its plan, with its variables. The plans are taken as they are,
    also off the controls' bounds, moves and levels. With a free horizon, give their `durations`.
    """
    situation = read_situation(problem, uncertainty, now, time)
    return _front(rolled_out("evaluate", situation, read_decisions(situation, plans, durations)))


def rolled_out(caller: str, situation: Situation, decisions: Array) -> list[Trajectory]:
    """What `decisions` lead to, by an integrator that is accurate along them."""
    found: list[Trajectory] = []

    def hardest(situation: Situation, earlier: list[Start]) -> Attempt:
        found[:] = map(situation.roll_out, decisions)
        checked = found[:: 1 + len(found) // _MOST_CHECKED]
        return Attempt(max(checked, key=lambda one: difficulty(situation, one)), KEPT_START)

    Tuner.for_one_call(caller, situation.model, None, "rollout").settle(situation, hardest)
    return found


def read_decisions(situation: Situation, plans: ArrayLike, durations: ArrayLike | None) -> Array:
    """A row for each of the user's `plans`. With one control, its axis may be left out."""
    model = situation.model
    if hasattr(plans, "plan"):
        plans = whole_plan(model, plans)
    array = checks.numeric("plans", plans)
    if model.controls.size == 1 and array.shape[-2:] != model.plan_shape:
        array = array[..., None]
    if array.shape[-2:] != model.plan_shape or array.ndim > 3 or not array.size:
        further = f" Its columns are {', '.join(model.controls.labels)}." * bool(model.chosen)
        raise ValueError(
            f"A plan must have shape {model.plan_shape}, got shape {np.shape(plans)}.{further}"
        )
    decisions = array.reshape(-1, model.plan_size)
    if model.free_time != (durations is not None):
        raise ValueError("Give the plans' durations if, and only if, the horizon is free.")
    if model.free_time:
        return np.column_stack([decisions, checks.vector("durations", durations, len(decisions))])
    return decisions


def _front(found: Sequence[Trajectory]) -> Front:
    return Front(
        found[0].model.objective_names,
        found[0].model.signs,
        np.array([one.plan for one in found]),
        np.array([one.duration for one in found]),
        np.array([one.costs for one in found]),
        np.array([one.penalties for one in found]),
        np.array([one.reported_shortfall for one in found]),
    )
