"""Splitting a problem's steps where that is needed, until its solution is as accurate as asked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import checks
from ..checks import Array
from ..model import Free, Model, Now, check_names, depends, read_conditions, stack
from ..transcription import Accuracy, Situation, Trajectory, violation_between_nodes
from .diagnosis import SolveError
from .guess import Guess
from .solution import Solution

MOST_STEPS, FINEST = 8192, 1e-8
_MOST_ROUNDS = 16
# More parts at once would be even where the next round could have graded them.
_MOST_PARTS = 4


@dataclass(frozen=True, eq=False)
class Solved:
    """The optimum on one grid, its weighted cost, and the size that judges a change of that."""

    found: Trajectory
    situation: Situation
    accuracy: Accuracy
    cost: float
    size: float

    @cached_property
    def solution(self) -> Solution:
        return Solution(self.found, self.situation, self.accuracy)


def refined(
    solve: Callable[[Situation, Guess], Solved],
    first: Situation,
    now: Now,
    guess: Guess,
    accuracy: float,
) -> Solution:
    """Each round solves a grid, and then the same with every step halved, to see what is left."""
    if (accuracy := checks.positive("accuracy", accuracy)) < FINEST:
        raise ValueError(f"accuracy must be at least {FINEST:g}, IPOPT's own, got {accuracy:g}.")
    _require_refinable(first.model)
    coarse, last_change = solve(first, guess), np.inf
    for _ in range(_MOST_ROUNDS):
        halves = _split(first, now, coarse.found, 2)
        fine = solve(halves, coarse.solution)
        change = abs(fine.cost - coarse.cost) / fine.size
        for solved, allowed in ((coarse, accuracy / 2), (fine, accuracy)):
            misses = solved.solution.error, solved.solution.violation_between_nodes
            if change <= allowed and max(misses) <= accuracy:
                return solved.solution
        parts = _parts(coarse, fine, change, accuracy)
        # What no input shows may still move the objective, as a parameter's steps do.
        if max(accuracy, 0.7 * last_change) < change or parts.max() == 1:
            parts = np.maximum(parts, 2)
        if _has_to_stay_even(first.model):
            parts[:] = parts.max()
        if 2 * parts.sum() > MOST_STEPS:
            break
        coarse = solve(_split(first, now, coarse.found, parts), fine.solution)
        last_change = change
    raise SolveError(
        f"accuracy={accuracy:g} was not reached with {halves.model.steps:,} steps: the error of "
        f"integration is {misses[0]:.2g}, the violation between nodes {misses[1]:.2g}, and the "
        f"objective still changes by {change:.2g} of its size. Ask for less, or try "
        "inputs='linear'. If an input grows without end, bound it."
    )


def _require_refinable(model: Model) -> None:
    is_blocked = model.held.sum(axis=0) > 0
    faults = {
        "a discrete-time model. Give it shorter steps": model.discrete,
        "a stage= cost, which grows with the number of steps. Make it running=": not (
            model.stage_costs.is_zero()
        ),
        "a delay, which needs even steps. Give the problem more steps": model.delays,
        "levels, which would switch ever faster. Give the control moves=": any(
            not is_blocked[column] for column in model.levels
        ),
        "the rate of a control with moves=, which grows as steps shorten. Drop moves=": (
            is_blocked & model.rated_controls & (not model.linear_inputs)
        ).any(),
    }
    for fault, is_there in faults.items():
        if is_there:
            raise ValueError(f"accuracy= cannot refine {fault}, or drop accuracy=.")


def _parts(coarse: Solved, fine: Solved, change: float, accuracy: float) -> np.ndarray:
    """Into how many parts to split each step, for all three measures to be half of `accuracy`."""
    model, plan = coarse.found.model, fine.found.plan
    if model.linear_inputs:
        moves, order = plan[1::2] - (plan[:-1:2] + plan[2::2]) / 2, 4
    else:
        moves, order = plan[1::2] - plan[::2], 2
    ranges = np.maximum(np.ptp(plan, axis=0), 1e-3 * fine.found.scales.controls)
    gains = model.stretches * ((moves / ranges) ** 2).sum(axis=1)
    state_error, cost_error = (min(one, 1.0) for one in coarse.accuracy.errors)
    needed = [
        _fewest_parts(gains, 2 * change / accuracy, order),
        _fewest_parts(coarse.accuracy.shares_of_steps, 2 * state_error / accuracy, 4),
        _fewest_parts(model.stretches**5, 2 * cost_error / accuracy, 4),
        np.sqrt(2 * violation_between_nodes(coarse.found, coarse.accuracy.reference) / accuracy),
    ]
    return np.ceil(np.clip(np.max(needed, axis=0) - 0.1, 1, _MOST_PARTS)).astype(int)


def _fewest_parts(shares: Array, factor: float, order: int) -> Array:
    """To cut an error by `factor`, where each step's share falls with its parts to that `order`."""
    if factor <= 1 or not shares.any():
        return np.ones(len(shares))
    roots = (shares / shares.sum()) ** (1 / (order + 1))
    return roots * (factor * roots.sum()) ** (1 / order)


def _has_to_stay_even(model: Model) -> bool:
    """Within uneven steps of a free horizon, a point's duration is not that of the horizon."""
    within = [model.derivatives, model.residuals, model.running_costs, model.outputs.symbols]
    within += [limit.centred.value for limit in model.limits if limit.on_path]
    return model.free_time and bool(depends(stack(within), model.point.duration).any())


def _split(first: Situation, now: Now, found: Trajectory, parts: np.ndarray | int) -> Situation:
    """The `first` situation on the grid of `found`, with each step in so many equal `parts`."""
    model, statement = first.model, first.model.statement
    nodes = found.model.node_times(model.duration)
    counts = np.broadcast_to(parts, len(nodes) - 1).tolist()
    pieces = (np.linspace(nodes[k], nodes[k + 1], n + 1)[:-1] for k, n in enumerate(counts))
    times, given = np.concatenate([*pieces, nodes[-1:]]), model.node_times(model.duration)
    # Where each of the user's nodes is now, and the user's step that each new node lies in.
    places = np.searchsorted(times, given - np.diff(times).min() / 2)
    steps = np.searchsorted(places, np.arange(len(times)), side="right") - 1

    def moved(moves: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if moves is None:
            return None
        return tuple(range(places[moves[-1]] + 1) if model.linear_inputs else places[list(moves)])

    controls = [replace(one, moves=moved(one.moves)) for one in statement.variables["control"]]
    finer = replace(
        statement,
        horizon=Free(found.duration, model.duration_bounds) if model.free_time else model.duration,
        steps=len(times) - 1,
        times=None if _has_to_stay_even(model) else times,
        variables=statement.variables | {"control": controls},
    )
    named, tables = dict(check_names(model, now)), first.conditions.parameters[steps]
    for name, where in model.parameters.slices.items():
        size = where.stop - where.start
        if not callable(checks.signal(name, named.get(name), size, model.first_step, name)):
            named[name] = tables[:, where]
    model = Model(finer, free_starts=tuple(model.starts))
    return Situation.nominal(model, read_conditions(model, named, first.conditions.time))
