"""The efficient plans at one state."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem, SolveError, checks
from ocp.checks import Array
from ocp.model import Now
from ocp.solver import Attempt, Guess, Options, Start, explain, worst_violations
from ocp.transcription import Method, Situation, Trajectory

from ..minmax import Aim, Frame, Minmax, prepare, read_situation
from ..uncertainty import Uncertainty
from .dominance import undominated
from .front import Front

MAX_ENTRIES = 10_000
# Plans whose worst cases differ by less than this share of the front are one plan.
_SAME_PLAN = 1e-5


class Search(Protocol):
    """A stochastic search with an archive, such as `explicit.Evolution`."""

    def efficient_decisions(self, situation: Situation, size: int | None) -> Array: ...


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
    uncertainty, now, method, guess, starts, time, options
        As in `solve_minmax`.

    Raises
    ------
    SolveError
        If no plan is found that meets the constraints in every scenario.
    """
    situation = read_situation(problem, uncertainty, now, time)
    if search is None:
        size = checks.integer("size", size, most=MAX_ENTRIES)
        found = _sweep(situation, *prepare(situation, method, guess, starts, options), size)
    elif not hasattr(search, "efficient_decisions"):
        raise TypeError(f"search must be a search such as explicit.Evolution(), got {search!r}.")
    elif any(argument is not None for argument in (method, guess, starts, options)):
        raise ValueError(
            "method=, guess=, starts= and options= are for IPOPT: drop them or search=."
        )
    else:
        found = [situation.roll_out(one) for one in search.efficient_decisions(situation, size)]
        if not found or not found[0].feasible:
            detail = worst_violations(situation, found[0]) if found else "every plan gives NaN"
            raise SolveError(
                f"The search found no plan that meets the constraints. At best: {detail}. "
                "Give it more evaluations, or drop search= to use IPOPT."
            )
    return _front(situation, sorted(found, key=lambda one: tuple(one.outcomes.max(axis=0))))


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

    The plans are taken as they are, also outside the controls' bounds. A problem with a free
    horizon needs their `durations`.
    """
    situation = read_situation(problem, uncertainty, now, time)
    decisions = read_decisions(situation, plans, durations)
    return _front(situation, [situation.roll_out(decision) for decision in decisions])


def read_decisions(situation: Situation, plans: ArrayLike, durations: ArrayLike | None) -> Array:
    """A row for each of the user's `plans`. With one control, its axis may be left out."""
    model, array = situation.model, checks.numeric("plans", plans)
    if model.controls.size == 1 and array.shape[-2:] != model.plan_shape:
        array = array[..., None]
    if array.shape[-2:] != model.plan_shape or array.ndim > 3 or not array.size:
        raise ValueError(f"A plan must have shape {model.plan_shape}, got shape {np.shape(plans)}.")
    decisions = array.reshape(-1, model.plan_size)
    if model.free_time != (durations is not None):
        raise ValueError("Give the plans' durations if, and only if, the horizon is free.")
    if model.free_time:
        return np.column_stack([decisions, checks.vector("durations", durations, len(decisions))])
    return decisions


def _front(situation: Situation, found: Sequence[Trajectory]) -> Front:
    return Front(
        situation.model.objective_names,
        situation.model.signs,
        np.array([one.plan for one in found]),
        np.array([one.duration for one in found]),
        np.array([one.costs for one in found]),
        np.array([one.penalties for one in found]),
        np.array([one.shortfall for one in found]),
    )


def _sweep(
    situation: Situation, minmax: Minmax, starts: list[Start], size: int
) -> list[Trajectory]:
    ends = minmax.ends(situation, starts)
    if not ends.attempts[-1].converged:
        raise SolveError(explain(situation, starts[0], ends.attempts[-1]))
    equal, scale = np.ones(len(ends.attempts)), ends.frame.scale
    if not ends.conflicting:
        return [min((one.trajectory for one in ends.attempts), key=Aim(equal, ends.frame).rank)]

    corners = np.array([attempt.trajectory.outcomes.max(axis=0) for attempt in ends.attempts])
    kept = _distinct(ends.attempts, scale)
    # Reference points in a gap of the front give no new plan, so allow for some more.
    for mixture in islice(_mixtures(len(equal), size), 3 * size):
        if len(kept) >= size:
            break
        aim = Aim(equal, Frame(mixture @ corners, scale))
        # Neighbours on both sides, since the front may have a gap or a fold between them.
        near = sorted(kept, key=lambda known: aim.rank(known.trajectory))[:2]
        attempt = minmax.solve(situation, aim, [*(one.as_start() for one in near), *starts[1:]])
        if attempt.converged:
            # A later plan can show that an earlier one was only a local optimum.
            kept = _distinct([*kept, attempt], scale)
    return [attempt.trajectory for attempt in kept[:size]]


def _distinct(attempts: list[Attempt], scale: Array) -> list[Attempt]:
    outcomes = np.array([attempt.trajectory.outcomes for attempt in attempts])
    corners = outcomes.max(axis=1) / scale
    kept: list[int] = []
    for index in np.flatnonzero(undominated(outcomes)).tolist():
        if not kept or np.abs(corners[kept] - corners[index]).max(axis=1).min() > _SAME_PLAN:
            kept.append(index)
    return [attempts[index] for index in kept]


def _mixtures(objectives: int, size: int) -> Iterator[Array]:
    """Points of the simplex other than its corners, each as far as can be from those before."""
    taken = np.eye(objectives)
    if objectives == 2:
        shares = np.linspace(0, 1, size)[1:-1]
        taken = np.vstack([taken, np.column_stack([1 - shares, shares])])
        yield from taken[2:]
    candidates = np.random.default_rng(0).dirichlet(np.ones(objectives), 50 * size)
    distances = np.min([np.linalg.norm(candidates - point, axis=1) for point in taken], axis=0)
    while True:
        yield (point := candidates[distances.argmax()])
        distances = np.minimum(distances, np.linalg.norm(candidates - point, axis=1))
