"""Sweeping reference points across a front, with IPOPT."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ocp.checks import Array
from ocp.solver import Attempt, Start
from ocp.transcription import Situation

from ..minmax import Aim, Frame, Minmax
from .dominance import undominated

# Plans whose worst cases differ by less than this share of the front are one plan.
_SAME_PLAN = 1e-5


def sweep(situation: Situation, minmax: Minmax, starts: list[Start], size: int) -> list[Attempt]:
    """Up to `size` efficient plans, or else the one attempt that failed."""
    ends = minmax.ends(situation, starts)
    if not ends.attempts[-1].solved:
        return ends.attempts[-1:]
    equal, scale = np.ones(len(ends.frame.scale)), ends.frame.scale
    if not ends.conflicting:
        return [min(ends.attempts, key=lambda one: Aim(equal, ends.frame).rank(one.trajectory))]

    corners = np.array([attempt.trajectory.outcomes.max(axis=0) for attempt in ends.attempts])
    kept = _distinct(ends.attempts, scale)
    # Reference points in a gap of the front give no new plan, so allow for some more.
    for mixture in islice(_mixtures(len(equal), size), 3 * size):
        if len(kept) >= size:
            break
        aim = Aim(equal, Frame(mixture @ corners[: len(equal)], scale))
        # Neighbours on both sides, since the front may have a gap or a fold between them.
        near = sorted(kept, key=lambda known: aim.rank(known.trajectory))[:2]
        attempt = minmax.solve(
            situation, aim, [*(Start.at(one.trajectory) for one in near), *starts[1:]]
        )
        if attempt.solved:
            # A later plan can show that an earlier one was only a local optimum.
            kept = _distinct([*kept, attempt], scale)
    return kept[:size]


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
