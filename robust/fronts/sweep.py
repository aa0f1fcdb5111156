"""Sweeping a front with IPOPT, by aiming at the widest gaps between the plans found so far.

A smooth curve takes one solve for each plan. A surface, or a front that shows a break or a local
optimum, is searched for more plans than were asked for, and the most even of them are returned.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ocp.checks import Array
from ocp.solver import Attempt, Options, Origin, Start, start_from
from ocp.transcription import Situation, Trajectory

from ..minmax import Aim, Frame, Minmax
from .known_front import SAME_PLAN, KnownFront
from .spacing import even_subset, neighbours, parts
from .sweep_starts import Scatter, blend

# The spare plans to choose from: for each that is asked for, and at least and at most in all.
_SPARES, _LEAST_SPARES, _MOST_SPARES = 2, 24, 200
# Aims at a break in the front give no new plan, so allow for more aims than plans.
_AIMS_PER_PLAN = 2
# Scattered starts for each end, and the most rounds of them while they find better ends.
_SCOUTS, _MOST_ROUNDS = 4, 4
# How many variants of a known plan are rolled out to pick one start: for an end, and elsewhere.
_END_VARIANTS, _VARIANTS = 256, 48
# How many known plans are varied in each round of halving, until so many rounds showed nothing.
_PARENTS, _MOST_IDLE_ROUNDS = 8, 3
# Gaps down to this share of the widest are filled before all are measured again.
_NEARLY_WIDEST = 0.75
# The least side of the box that a gap spans: as a share of its longest, and of the front.
_FLATTEST, _SMALLEST = 0.01, 1e-3
# As shares of a gap: a plan this far from the line aimed along shows a break in a curve, and one
# that is this near to an end has not filled the gap.
_OFF_LINE, _AT_AN_END = 1e-2, 0.2
_OWN_SIDE = 0.45
# A small scale keeps IPOPT's barrier from pushing a start out of its basin.
_CLOSE_UP = 0.05
# On a rugged front many starts lead nowhere. They get this many iterations, or a multiple that is
# twice what the ends took.
_PATIENCE = 100


def sweep(
    situation: Situation,
    solver: Callable[[Options], Minmax],
    starts: list[Start],
    size: int,
    scatters: bool,
) -> list[Attempt]:
    """Up to `size` efficient plans, or else the one attempt that failed.

    `solver` makes a solver with the given defaults for IPOPT's options. If `scatters`, the sweep
    also tries starts that are far from `starts` and from its own plans.
    """
    minmax = solver({})
    ends = minmax.ends(situation, starts)
    if not ends.attempts[-1].solved:
        return ends.attempts[-1:]
    known, attempts = KnownFront(ends.frame.scale), ends.attempts
    if not ends.conflicting:
        aim = Aim(np.ones(len(ends.frame.scale)), ends.frame)
        attempts = [min(attempts, key=lambda one: aim.rank(one.trajectory))]
    if len(ends.frame.scale) == 1:
        return attempts
    for attempt in attempts:
        known.add(attempt)
    needed = max(attempt.iterations for attempt in ends.attempts)
    impatient = solver({"max_iter": _PATIENCE * (1 + 2 * needed // _PATIENCE)})
    scatter = Scatter(situation) if scatters else None
    return _Sweep(situation, (minmax, impatient), known, size, scatter).run()


class _Sweep:
    def __init__(
        self,
        situation: Situation,
        solvers: tuple[Minmax, Minmax],
        known: KnownFront,
        size: int,
        scatter: Scatter | None,
    ) -> None:
        """The second of the `solvers` takes over once the front proves rugged."""
        self._situation, self._solvers, self._known = situation, solvers, known
        self._size, self._scatter = size, scatter
        self._objectives = known.corners.shape[1]
        self._plenty = size + int(np.clip(_SPARES * size, _LEAST_SPARES, _MOST_SPARES))
        self._aimed_at: list[Array] = []
        self._broken, self._idle_rounds = False, 0
        # Gaps stay open though other plans come near, or the edges of a surface would be bare.
        self._gaps: dict[tuple[Trajectory, Trajectory], None] = {}

    @property
    def _rugged(self) -> bool:
        """Whether there is a sign that a solve can end at a plan that is not efficient."""
        return self._broken or self._known.overturned > 0

    @property
    def _minmax(self) -> Minmax:
        return self._solvers[self._rugged]

    @property
    def _smooth_curve(self) -> bool:
        return self._objectives == 2 and not self._rugged

    def run(self) -> list[Attempt]:
        known = self._known
        self._improve_ends()
        while self._smooth_curve and self._divide_curve():
            pass
        if len(known) > 1 and not self._smooth_curve:
            self._open_gaps()
            self._explore()
            while self._halve_gaps():
                pass
        if self._rugged:
            self._improve_ends()
        return self._verified()

    def _improve_ends(self) -> None:
        """Look for each objective's best plan from afar, for as long as that finds better ones."""
        if self._scatter is None:
            return
        known = self._known
        for _ in range(_MOST_ROUNDS):
            before, afar = known.frame, self._scatter.anywhere(_SCOUTS)
            for alone in np.eye(self._objectives):
                aim = Aim(alone, Frame(known.frame.reference, _CLOSE_UP * known.frame.scale))
                best = self._best_known(aim)
                around = self._around(best, aim.merit, _END_VARIANTS)
                found = self._minmax.solve(self._situation, aim, [Start.at(best), *afar, *around])
                # The same end by other scales lies a little apart, and would take a plan's place.
                gains = -np.diff(_corners(best, found.trajectory), axis=0)[0] / known.frame.scale
                if gains @ alone > _SMALLEST or (gains.min() >= 0 and gains.max() > _SMALLEST):
                    known.add(found)
            if (before.reference - known.frame.reference <= _SMALLEST * before.scale).all():
                return
            self._broken = True

    def _divide_curve(self) -> bool:
        """Cut each gap where the plans still missing would lie evenly. False if none are."""
        known = self._known
        if not 1 < len(known) < self._size:
            return False
        order = np.argsort(known.corners[:, 0])
        plans = [known.attempts[index].trajectory for index in order]
        lengths = np.linalg.norm(np.diff(known.points[order], axis=0), axis=1)
        for index, count in enumerate(parts(lengths, self._size - len(known))):
            if count > 1 and not self._rugged:
                before = len(known)
                self._fill(plans[index], plans[index + 1], count // 2 / count)
                self._broken |= len(known) <= before
        return True

    def _explore(self) -> None:
        """Aim all over the frame, for the parts that lie between no two known plans."""
        count = (self._plenty - self._size) // 4
        for shares in np.random.default_rng(0).random((count, self._objectives)):
            frame = self._known.frame
            target = frame.reference + shares * frame.scale
            aim = Aim(np.ones(self._objectives), Frame(target, frame.scale))
            afar = self._scatter.anywhere(1) if self._scatter else []
            self._solve(aim, [Start.at(self._best_known(aim)), *afar])

    def _open_gaps(self) -> list[tuple[Trajectory, Trajectory]]:
        """Note the gaps between neighbours, and list all whose plans are still undominated."""
        plans = [one.trajectory for one in self._known.attempts]
        self._gaps |= {(plans[a], plans[b]): None for a, b in neighbours(self._known.points)}
        return list(filter(set(plans).issuperset, self._gaps))

    def _halve_gaps(self) -> bool:
        """Aim at the middles of the widest gaps. False if there are none, or plans enough."""
        known = self._known
        gaps, scale = self._open_gaps(), known.frame.scale
        if not gaps:
            return False
        middles = np.array([_corners(*gap).mean(axis=0) for gap in gaps]) / scale

        def room(around: Array) -> Array:
            # Where an aim has found nothing, there is no room either.
            taken = np.vstack([known.corners, *self._aimed_at]) / scale
            return np.asarray(KDTree(taken).query(around)[0])

        rooms = room(middles)
        least = max(_NEARLY_WIDEST * rooms.max(), SAME_PLAN)
        if self._idle_rounds < _MOST_IDLE_ROUNDS:
            aims = len(self._aimed_at)
            self._follow_variants(least)
            self._idle_rounds += len(self._aimed_at) == aims
        for index in np.argsort(-rooms)[: np.count_nonzero(rooms >= least)]:
            if len(known) >= self._plenty or len(self._aimed_at) >= _AIMS_PER_PLAN * self._plenty:
                return False
            if room(middles[index]) >= least:
                self._fill(*gaps[int(index)])
        return bool((rooms >= least).any())

    def _follow_variants(self, room: float) -> None:
        """Solve from undominated variants with `room` around them: they show a part left out."""
        known, frame = self._known, self._known.frame
        parents = [known.attempts[index] for index in even_subset(known.points, _PARENTS)]
        for parent in [one.trajectory for one in parents]:
            variants = [one for one in self._variants(parent, _VARIANTS) if one.feasible]
            if not variants or len(known) >= self._plenty:
                continue
            corners, taken = _corners(*variants), np.vstack([known.corners, *self._aimed_at])
            # A solve moves a plan along the diagonal, so only the distance across it counts.
            across = (corners[:, None] - taken) / frame.scale
            rooms = np.linalg.norm(across - across.mean(axis=2, keepdims=True), axis=2).min(axis=1)
            rooms[(across[:, : len(known)].min(axis=2) >= -SAME_PLAN).any(axis=1)] = 0
            rooms[(corners > frame.reference + (1 + room) * frame.scale).any(axis=1)] = 0
            if rooms[best := rooms.argmax()] >= room:
                self._aimed_at.append(corners[best])
                aim = Aim(np.ones(self._objectives), Frame(corners[best], _CLOSE_UP * frame.scale))
                start = start_from(self._situation, variants[best].decision, Origin.NEARBY)
                self._solve(aim, [start])

    def _fill(self, first: Trajectory, second: Trajectory, share: float = 0.5) -> None:
        """Look for the plan that lies `share` of the way across the gap between two."""
        scale = self._known.frame.scale
        corners = _corners(first, second)
        target = corners[0] + share * (corners[1] - corners[0])
        # Along the diagonal of the box that the two span, so that the plan stays between them,
        # and on an edge of the front if both are.
        sides = np.ptp(corners, axis=0) / scale
        width = np.linalg.norm(sides)
        sides = np.maximum(sides / sides.max(), _FLATTEST) * max(sides.max(), _CLOSE_UP)
        if self._smooth_curve:  # at right angles to the gap, which divides its length best
            sides = sides[::-1]
        aim = Aim(np.ones(self._objectives), Frame(target, sides * scale))
        self._aimed_at.append(target)

        around = self._around(first, aim.merit) if self._rugged else []
        found = self._solve(aim, [blend(first, second, share), *around])
        corner = found.trajectory.outcomes.max(axis=0)
        if self._objectives == 2:
            missed = np.ptp((corner - target) / aim.frame.scale) * sides.max() > _OFF_LINE * width
        else:
            missed = np.linalg.norm((corners - corner) / scale, axis=1).min() < _AT_AN_END * width
        self._gaps |= dict.fromkeys([(first, found.trajectory), (found.trajectory, second)])
        if missed or not found.solved:
            self._broken = True
            # Extend the piece on each side. An aim on its own side keeps the solve there.
            for plan, (own, other) in ((first, corners), (second, corners[::-1])):
                frame = Frame(own + _OWN_SIDE * (other - own), aim.frame.scale)
                extended = self._solve(Aim(aim.preference, frame), [Start.at(plan)])
                self._gaps[plan, extended.trajectory] = None

    def _verified(self) -> list[Attempt]:
        """The most even plans. On a rugged front, each has withstood a try to dominate it."""
        known, challenged = self._known, set[Attempt]()
        while True:
            chosen = [known.attempts[index] for index in even_subset(known.points, self._size)]
            doubtful = [one for one in chosen if one not in challenged]
            if not (self._rugged and doubtful) or len(challenged) >= self._plenty:
                return chosen
            challenged.update(doubtful)
            for attempt in doubtful:
                if attempt in known.attempts:
                    self._challenge(known.attempts.index(attempt))

    def _challenge(self, index: int) -> None:
        """Try to dominate a plan, starting from the one that is nearest to doing so."""
        known = self._known
        own, corner, scale = (
            known.attempts[index].trajectory,
            known.corners[index],
            known.frame.scale,
        )

        def lag(outcomes: Array) -> Array:
            """How far behind at worst, for their distance: mere neighbours are of no use."""
            behind = (outcomes.max(axis=-2) - corner) / scale
            return np.asarray(
                (behind.max(axis=-1) + SAME_PLAN) / (np.abs(behind).max(axis=-1) + SAME_PLAN)
            )

        rival = known.attempts[lag(known.corners[:, None]).argmin()].trajectory
        aim = Aim(np.ones(self._objectives), Frame(corner, _CLOSE_UP * scale))
        found = self._minmax.solve(self._situation, aim, [Start.at(rival), *self._around(own, lag)])
        if aim.rank(found.trajectory) < aim.rank(own):
            known.add(found)

    def _around(
        self, found: Trajectory, cost: Callable[[Array], Array], count: int = _VARIANTS
    ) -> list[Start]:
        """A start at the variant of `found` whose outcomes `cost` least, if there is any."""
        variants = self._variants(found, count)
        variants.sort(key=lambda one: (one.shortfall, float(cost(one.outcomes))))
        return [start_from(self._situation, one.decision, Origin.NEARBY) for one in variants[:1]]

    def _variants(self, found: Trajectory, count: int) -> list[Trajectory]:
        known = np.array([one.trajectory.decision for one in self._known.attempts])
        return self._scatter.variants(found, known, count) if self._scatter else []

    def _best_known(self, aim: Aim) -> Trajectory:
        return min((one.trajectory for one in self._known.attempts), key=aim.rank)

    def _solve(self, aim: Aim, starts: list[Start]) -> Attempt:
        attempt = self._minmax.solve(self._situation, aim, starts)
        self._known.add(attempt)
        return attempt


def _corners(*plans: Trajectory) -> Array:
    return np.array([one.outcomes.max(axis=0) for one in plans])
