"""Measuring the scales that the user has not declared.

A bound says how far a control may go, not how far it is worth going, and may be as far as 1e9. So
each control is moved from rest, and its scale is the move at which an objective is best or a limit
is met. The states' scales are how far that move takes them. All of it changes with the units.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Model, stack
from .accuracy import Accuracy, points_along
from .actuators import OUT_OF_REACH
from .scales import Scales
from .situation import Situation
from .trajectory import Trajectory

# Within this factor of 1 a size is good enough as it is, and its scale is 1.
_ORDINARY = 32.0
# A limit is held to a tolerance, so it keeps the scale 1 for as long as a solver can meet that.
_ORDINARY_LIMIT = 1000.0
# What varies little about a large value is still resolved no finer than this share of it.
LEAST_SHARE = 1e-3
_ROUNDING, _TOUCHING = 1e-13, 1e-5
_RUNG, _LONGEST = 8.0, 1e14
# A gain that ends this far short of doubling a cost comes from a slope that happens to be flat.
_FLAT = 1e-4
_MOST_PROBED_ALONE = 32
_RUNAWAY = 100.0


class Sizes(NamedTuple):
    """How far the controls, and the states and algebraics, move. NaN where nothing shows it."""

    controls: Array
    variables: Array

    @classmethod
    def of(cls, found: Trajectory, rest: Array) -> "Sizes":
        """Along a trajectory, whose plan is measured from the decision at `rest`."""
        plan, variables = found.plan, found.variables
        moves = np.abs(plan - rest[: plan.size].reshape(plan.shape)).max(axis=0)
        least, most = variables.min(axis=(0, 1)), variables.max(axis=(0, 1))
        return cls(
            _size(moves, np.abs(plan).max(axis=0)), _size(most - least, np.maximum(most, -least))
        )

    def at_least(self, other: "Sizes") -> "Sizes":
        return Sizes(*map(np.fmax, self, other))


def probe_sizes(situation: Situation, growth: float, deadline: float) -> Sizes:
    """The sizes that moves from rest show. `growth` is that of `Accuracy`."""
    model, actuators = situation.model, situation.actuators
    rest = situation.roll_out(actuators.at_rest())
    if not rest.finite:
        rest = situation.roll_out(actuators.idle())
    # A plan will hold an unstable plant, so what the growth alone adds does not count.
    held = np.exp(-growth / model.steps * np.arange(model.steps + 1))[:, None]

    def reach(found: Trajectory, origin: Array) -> tuple[Array, bool]:
        """How far the variables get from `origin`, and whether they keep from running away."""
        change = np.abs(found.variables - origin) * held
        kept = _nodes_before_a_runaway(found, change, growth)
        return np.fmax.reduce(change[:, :kept], axis=(0, 1), initial=0), kept > model.steps

    controls = model.controls.declared_scale.copy()
    with np.errstate(all="ignore"):
        spread, stays = reach(rest, rest.variables[:1, :1])
        # Against a runaway, a move's effect is lost.
        origin = rest.variables if stays else rest.variables[:, :1]
        for columns in _probed_together(model):
            ladder = _Ladder(situation, rest, columns, deadline)
            length = float(controls[columns].max())
            if np.isnan(length) and ladder.longest > 0:
                # Where even rest blows up, only a bound tells anything.
                bound = ladder.longest if ladder.longest < _LONGEST else np.nan
                controls[columns] = length = ladder.worthwhile() if rest.finite and stays else bound
            if length * ladder.longest > 0 and time.perf_counter() < deadline:
                for moved in ladder.moves(length):
                    spread = np.fmax(spread, reach(moved, origin)[0])
    return Sizes(
        _size(controls, np.abs(rest.plan).max(axis=0)),
        _size(spread, np.abs(rest.variables[:, 0]).max(axis=0)),
    )


def _nodes_before_a_runaway(found: Trajectory, change: Array, growth: float) -> int:
    """All, unless the plant escapes in a way that its first `growth` did not show.

    No plan will go there, and as a scale that size would let any violation pass. So only the first
    half of the way counts.
    """
    finite, nodes = np.isfinite(change).all(axis=(0, 2)), change.shape[1]
    if not finite.all():
        return (int(finite.argmin()) + 1) // 2
    half = (nodes + 1) // 2
    early = change[:, :half].max(axis=(0, 1))
    leaps = ((early > 0) & (change.max(axis=(0, 1)) > _RUNAWAY * early)).any()
    return half if leaps and Accuracy(found).growth > growth + np.log(_RUNAWAY) else nodes


def scales_for(sizes: Sizes, along: Trajectory) -> Scales:
    """The declared scales, and else those of `sizes`. Limits are measured `along` a trajectory."""
    model, states = along.model, along.model.states.size
    least = LEAST_SHARE * Accuracy(along).pushed(sizes.variables[:states])
    least = np.append(np.where(least > 0, least, np.nan), np.full(model.algebraics.size, np.nan))
    sizes = sizes._replace(variables=np.fmax(sizes.variables, least))
    declared = Sizes(
        model.controls.declared_scale,
        np.append(model.states.declared_scale, model.algebraics.declared_scale),
    )
    moves = Sizes(*(np.where(np.isnan(a), b, a) for a, b in zip(declared, sizes, strict=True)))
    is_limited = bool(model.all_limits or model.algebraics.size)
    if is_limited:
        moves = moves._replace(controls=_with_those_that_limits_show(moves, along))
    controls, variables = (
        np.where(np.isnan(own), _rounded(size, _ORDINARY), own)
        for own, size in zip(declared, moves, strict=True)
    )
    if not is_limited:
        return Scales(controls, variables, np.empty(0), np.empty(0))
    typical = _typical_changes(moves, along.duration, along)
    limits, residuals = np.split(_rounded(typical, _ORDINARY_LIMIT), [len(model.all_limits)])
    for index, limit in enumerate(model.all_limits):
        if limit.state is not None:
            limits[index] = variables[limit.state]
    return Scales(controls, variables, limits, residuals)


def _typical_changes(moves: Sizes, of_duration: float, along: Trajectory) -> Array:
    """How far such `moves` change each limit and residual at the median node; NaN if not at all."""
    model, points = along.model, points_along(along)[0]
    rates = moves.controls * model.steps / along.duration
    move = np.nan_to_num(
        np.concatenate([moves.variables, moves.controls, rates, [of_duration] * model.free_time])
    )
    (changes,) = _sensitivities(model)(points.ravel(), np.tile(move, len(points)))
    return np.array([_median(column[column > 0]) for column in changes.reshape(len(points), -1).T])


def _with_those_that_limits_show(moves: Sizes, along: Trajectory) -> Array:
    """The controls' sizes. One that no probe shows, as a peak, moves as far as what it bounds."""
    controls = moves.controls.copy()
    for column in np.flatnonzero(np.isnan(controls))[:_MOST_PROBED_ALONE]:
        alone = Sizes(1.0 * (np.arange(len(controls)) == column), 0 * moves.variables)
        ratios = _typical_changes(moves, along.duration, along) / _typical_changes(alone, 0, along)
        controls[column] = _median(ratios[ratios > 0])
    return controls


def _probed_together(model: Model) -> list[slice]:
    if model.controls.size > _MOST_PROBED_ALONE:
        return list(model.controls.slices.values())
    return [slice(index, index + 1) for index in range(model.controls.size)]


class _Ladder:
    """Moves of some controls from `rest`, both ways, in lengths that differ by a factor."""

    def __init__(
        self, situation: Situation, rest: Trajectory, columns: slice, deadline: float
    ) -> None:
        model, actuators = situation.model, situation.actuators
        self._situation, self._rest, self._deadline = situation, rest, deadline
        self._moved = np.zeros(model.decision_size, dtype=bool)
        self._moved[: model.plan_size].reshape(model.plan_shape)[:, columns] = True
        rooms = {1: actuators.upper - rest.decision, -1: rest.decision - actuators.lower}
        self._rooms = {way: room[self._moved].max() for way, room in rooms.items()}
        self.longest = min(max(self._rooms.values()), _LONGEST)
        movable = np.array([not limit.rigid for limit in rest.rows.limits], dtype=bool)
        margins = rest.margins.max(axis=2, initial=-np.inf)
        self._broken = movable & (margins > 0)
        # A limit that the plant rides says nothing of how far there is to go.
        self._clear = movable & (margins < -_TOUCHING * _levels(rest))

    def worthwhile(self) -> float:
        """The length past which a move gains little or breaks a limit; NaN if nothing shows it."""
        length = self._climb(min(1.0, self.longest), _RUNG**2, lambda at: not self._shows(at))
        harmful = self._climb(
            length, 1 / _RUNG, lambda at: self._shows(at) and not self._gains(at).any()
        )
        if self._gains(harmful).any():
            best = self._climb(harmful, _RUNG, lambda at: self._outgains(_RUNG * at, at))
            best = self._climb(best, 1 / _RUNG, lambda at: not self._outgains(at, at / _RUNG))
            if best >= self.longest > OUT_OF_REACH and self._gains_by_violating(best):
                return np.nan
            if (
                best > _FLAT * length
                or not self._doubles(best / _FLAT)
                or self._blocked(_RUNG * best)
            ):
                return best
        # Rest is as good as it gets in this direction, so the size of the costs must do.
        length = self._climb(length, 1 / _RUNG, self._doubles)
        length = self._climb(
            length, _RUNG, lambda at: bool(self._rest.outcomes.any()) and not self._doubles(at)
        )
        if self._doubles(length):
            return length
        # The scale 1, which stands in for an unknown one, would dwarf a narrow range.
        return self.longest if self.longest < 1 else np.nan

    def _climb(self, length: float, factor: float, goes_on: Callable[[float], bool]) -> float:
        while time.perf_counter() < self._deadline and goes_on(length):
            if (
                following := min(length * factor, self.longest)
            ) == length or following < 1 / _LONGEST:
                break
            length = following
        return length

    def moves(self, length: float) -> list[Trajectory]:
        """What a move of that length leads to, each way."""
        actuators, rest = self._situation.actuators, self._rest.decision
        ways = (way for way, room in self._rooms.items() if room > 0)
        moved = (
            np.clip(rest + way * length * self._moved, actuators.lower, actuators.upper)
            for way in ways
        )
        return list(map(self._situation.roll_out, moved))

    def _changes(self, length: float) -> Array:
        """(way, ...): of the outcomes and of the limits that rest breaks, less any rounding."""

        def measures(found: Trajectory) -> Array:
            return np.append(found.outcomes, found.excess[self._broken])

        before = measures(self._rest)
        changes = np.array([measures(one) for one in self.moves(length)]) - before
        return np.where(np.abs(changes) <= _ROUNDING * np.abs(before), 0.0, changes)

    def _breaks(self, length: float) -> np.ndarray:
        """For each way, whether it blows up, or breaks a limit that rest is clear of."""
        return np.array(
            [not one.finite or one.excess[self._clear].any() for one in self.moves(length)]
        )

    def _gains(self, length: float) -> Array:
        changes = self._changes(length)
        return np.where(self._breaks(length)[:, None], 0.0, np.fmax(-changes, 0.0))

    def _gains_by_violating(self, length: float) -> bool:
        """As a peak does that is lowered past what it bounds, unless other controls follow."""
        ways = zip(self.moves(length), self._gains(length), strict=True)
        return any(gains.any() and one.violation > self._rest.violation for one, gains in ways)

    def _shows(self, length: float) -> bool:
        return bool(self._changes(length).any())

    def _blocked(self, length: float) -> bool:
        return bool(self._breaks(length).any())

    def _outgains(self, longer: float, shorter: float) -> bool:
        return bool((self._gains(longer) > 2 * self._gains(shorter)).any())

    def _doubles(self, length: float) -> bool:
        sizes = np.abs(self._rest.outcomes).ravel()
        return bool((~(np.abs(self._changes(length)[:, : sizes.size]) < sizes) & (sizes > 0)).any())


def _levels(found: Trajectory) -> Array:
    """How large the finite sides of each row's limit are at the start."""
    point = points_along(found)[0, 0]
    ends = np.cumsum([part.numel() for part in found.model.point])[:-1]
    sides = np.abs(
        [side.full().ravel() for side in found.model.limit_rows(*np.split(point, ends))[1:]]
    )
    return np.where(np.isfinite(sides), sides, np.inf).min(axis=0, initial=np.inf)[
        found.rows.places
    ]


def _sensitivities(model: Model) -> Buffered:
    """(points, moves) -> how much each limit and residual changes at each node, to first order."""

    def build() -> Buffered:
        point = model.point
        moved = stack([*point[:4], *[point.duration] * model.free_time])
        values = stack([*(limit.value for limit in model.all_limits), model.residuals])
        move = ca.SX.sym("move", moved.numel())
        changes = ca.densify(ca.fabs(ca.jacobian(values, moved)) @ move)
        function = ca.Function("sensitivities", [ca.vertcat(*point), move], [changes])
        return Buffered(function.map(model.steps + 1))

    return model.built_once("sensitivities", build)


def _size(spread: Array, magnitude: Array) -> Array:
    size = np.fmax(spread, LEAST_SHARE * magnitude)
    return np.where((size > 0) & np.isfinite(size), size, np.nan)


def _median(values: Array) -> float:
    return float(np.median(values)) if values.size else np.nan


def _rounded(sizes: Array, most: float) -> Array:
    """Powers of two, which scale without rounding."""
    unusual = np.isfinite(sizes) & ((sizes < 1 / _ORDINARY) | (sizes > most))
    return np.exp2(np.rint(np.log2(np.where(unusual, sizes, 1.0))))
