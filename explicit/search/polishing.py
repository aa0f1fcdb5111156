"""Moving the plans of a search onto the front with a local solver, at many nodes at once.

Each node first gets a few anchors: its best plans for some fixed preferences. Neighbours then try
each other's anchors, which takes a good basin to where the search missed it. Last, the front
between the anchors is filled, and what is left of the search's own plans is pushed onto it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ocp.checks import Array
from ocp.transcription import Situation
from robust.minmax import Aim, Frame

from ..library import Indices
from .local_solvers import LocalSolver, Plan
from .population import Population

_MOST_SWEEPS = 4
# A smaller gain, as a share of the merit or the violation, is the same optimum again.
_CLEAR_GAIN = 1e-3
# A front that spans less of an objective's size is one point.
_NOISE = 1e-7
_LESSER_WEIGHT = 0.25
_SIZE_IF_UNBOUNDED = 16


class _Scored(NamedTuple):
    """A plan with what its rollout gives, by which the archive will judge it."""

    plan: Plan
    violation: float
    outcomes: Array


def polish(
    population: Population,
    solver: LocalSolver,
    situations: Sequence[Situation],
    size: int | None,
    neighbours: Sequence[Indices] = (),
    periods: Array | None = None,
) -> None:
    """Offer solved plans to each node's archive. `periods` has 0 for a state without one."""
    nodes = [_Node(population, at, one, solver) for at, one in enumerate(situations)]
    if neighbours:
        _carry(nodes, np.hstack(neighbours), periods)
    _offer(population, nodes, lambda node: node.front(size or _SIZE_IF_UNBOUNDED))
    _offer(population, nodes, _Node.pushed_entries)


def _carry(nodes: list["_Node"], neighbours: Indices, periods: Array | None) -> None:
    """Sweep to and fro, until no node has an anchor that its neighbours have not tried."""
    tried: dict[tuple[int, int, int], _Scored] = {}
    for sweep in range(_MOST_SWEEPS):
        for at in range(len(nodes))[:: -1 if sweep % 2 else 1]:
            for other in sorted(set(neighbours[at].tolist()) - {at}):
                for anchor, theirs in enumerate(nodes[other].anchors):
                    if not theirs.violation and tried.get((at, other, anchor)) is not theirs:
                        tried[at, other, anchor] = theirs
                        nodes[at].try_start(anchor, nodes[at].turned_to_fit(theirs.plan, periods))


def _offer(
    population: Population, nodes: list["_Node"], plans_of: Callable[["_Node"], list[Array]]
) -> None:
    plans = [plans_of(node) for node in nodes]
    candidates = np.repeat(population.idle[:, None], max(1, *map(len, plans)), axis=1)
    for row, own in zip(candidates, plans, strict=True):
        row[: len(own)] = np.reshape(own, (-1, row.shape[1]))
    population.offer(np.nan_to_num(candidates))


class _Node:
    """The solves at one node.

    Attributes
    ----------
    anchors
        The best plan so far for each of the fixed preferences, of which the ends come first.
    """

    def __init__(
        self, population: Population, at: int, situation: Situation, solver: LocalSolver
    ) -> None:
        self._population, self._at, self._situation = population, at, situation
        self._solver, self._declared = solver, Frame.read(situation.model)
        self._objectives = count = len(situation.model.objectives)
        self._preferences = _anchor_preferences(count)
        self._solved: set[bytes] = set()
        entries = self._entries()
        found = [
            self._solve(preference, self._declared, start)
            for objective, preference in enumerate(self._preferences[:count])
            for start in (None, *self._best_in(objective, entries))
        ]
        self.anchors = [self._best(found + entries, objective) for objective in range(count)]
        frame = self._frame()
        for anchor in range(count, len(self._preferences)):
            aim = Aim(self._preferences[anchor], frame)
            self.anchors.append(min(found + entries, key=lambda one: _rank(aim, one)))
            if not self.anchors[anchor].violation:
                self.try_start(anchor, self.anchors[anchor].plan)
                self.try_start(anchor, None)

    def try_start(self, anchor: int, start: Plan | None) -> None:
        """Solve for an anchor's preference, and keep the result if it is better."""
        held, preference = self.anchors[anchor], self._preferences[anchor]
        # Without a feasible plan nothing tells the scales, so the solver has to find them.
        found = self._solve(preference, self._declared if held.violation else self._frame(), start)
        if held.violation or found.violation:
            is_better = found.violation < (1 - _CLEAR_GAIN) * held.violation
        else:
            aim = Aim(preference, self._frame())
            new, old = (float(aim.merit(one.outcomes)) for one in (found, held))
            is_better = new < old - _CLEAR_GAIN * abs(old) * (held.plan.states is not None) - _NOISE
        if is_better:
            self.anchors[anchor] = found

    def turned_to_fit(self, plan: Plan, periods: Array | None) -> Plan:
        """A neighbour's plan, with its states moved by whole periods to begin near this node's."""
        if plan.states is None or periods is None or not periods.any():
            return plan
        away = self._situation.conditions.state - plan.states[0, 0]
        turns = np.rint(away / np.where(periods > 0, periods, np.inf))
        return plan._replace(states=plan.states + periods * turns)

    def front(self, size: int) -> list[Array]:
        """The anchors' decisions, and others evenly between them, for `size` in all."""
        found = list(self.anchors)
        known = sorted(
            (one for one in found if not one.violation), key=lambda one: one.outcomes[:, 0].max()
        )
        corners = np.array([one.outcomes.max(axis=0) for one in known])
        if len(known) > 1 and _is_spread(corners).sum() > 1:
            scale = _scale_of(corners)
            lengths = np.linalg.norm(np.diff(corners, axis=0) / scale, axis=1)
            places = np.append(0, np.cumsum(lengths))
            for place in np.linspace(0, places[-1], size)[1:-1]:
                target = np.array([np.interp(place, places, column) for column in corners.T])
                found.append(self._push(target, scale, known[np.abs(places - place).argmin()].plan))
        self._solved = {one.plan.decision.tobytes() for one in found}
        return [one.plan.decision for one in found]

    def pushed_entries(self) -> list[Array]:
        """The feasible entries that are still as the search left them, solved from there."""
        entries = [one for one in self._entries() if not one.violation]
        corners = np.array([one.outcomes.max(axis=0) for one in entries])
        return [
            self._push(corner, _scale_of(corners), one.plan).plan.decision
            for one, corner in zip(entries, corners, strict=True)
            if one.plan.decision.tobytes() not in self._solved
        ]

    def _push(self, target: Array, scale: Array, start: Plan) -> _Scored:
        """The plan where the diagonal through `target` meets the front."""
        return self._solve(np.ones(self._objectives), Frame(target, scale), start)

    def _solve(self, preference: Array, frame: Frame, start: Plan | None) -> _Scored:
        plan = self._solver.solve(self._situation, preference, frame, start)
        space, node = self._population.space, self._population.nodes[self._at, None]
        outcomes, violation, *_ = space.evaluate(plan.decision[None], node)
        is_finite = np.isfinite(outcomes).all() and np.isfinite(violation).all()
        outcomes = outcomes.reshape(space.outcome_shape).copy()
        return _Scored(plan, violation.item() if is_finite else np.inf, outcomes)

    def _entries(self) -> list[_Scored]:
        archives, at = self._population.archives, self._at
        return [
            _Scored(Plan(archives.plans[at, entry].copy()), archives.violations[at], outcomes)
            for entry, outcomes in enumerate(archives.outcomes[at, : archives.counts[at]].copy())
        ]

    def _best_in(self, objective: int, entries: list[_Scored]) -> list[Plan]:
        return [self._best(entries, objective).plan] if entries else []

    @staticmethod
    def _best(plans: list[_Scored], objective: int) -> _Scored:
        return min(plans, key=lambda one: (one.violation, one.outcomes[:, objective].max()))

    def _frame(self) -> Frame:
        """What the problem declares, completed from the anchors as a lookup would."""
        if self._declared.complete:
            return self._declared
        least = min(one.violation for one in self.anchors)
        corners = [one.outcomes.max(axis=0) for one in self.anchors if one.violation == least]
        finite = np.nan_to_num(corners, posinf=0, neginf=0)
        return self._declared.filled(finite.min(axis=0), _scale_of(finite))


def _anchor_preferences(objectives: int) -> Array:
    """Each objective alone, each one first, and all alike."""
    alone = np.eye(objectives)
    if objectives == 1:
        return alone
    return np.vstack([alone, np.maximum(alone, _LESSER_WEIGHT), np.ones(objectives)])


def _rank(aim: Aim, one: _Scored) -> tuple[float, float]:
    return one.violation, 0.0 if one.violation else float(aim.merit(one.outcomes))


def _is_spread(corners: Array) -> np.ndarray:
    return np.asarray(np.ptp(corners, axis=0) > _NOISE * np.abs(corners).max(axis=0))


def _scale_of(corners: Array) -> Array:
    """Each objective's spread over some worst cases, or else its size."""
    scale = np.where(_is_spread(corners), np.ptp(corners, axis=0), np.abs(corners).max(axis=0))
    return np.where(scale > 0, scale, 1.0)
