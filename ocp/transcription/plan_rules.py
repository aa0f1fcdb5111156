"""Bringing plans within what the actuators can do: one plan, or a whole population at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from ..model import Model, is_infinite

# A level this far outside a limit, as a share of the levels' range, is within it.
_ROUNDING = 1e-9


class Room(NamedTuple):
    """The limits of the controls under given conditions. Leading axes are those of the plans."""

    lower: Array
    upper: Array
    slowest: Array
    """The lower rate bounds, (..., step, control). Both are 0 where an input is held."""
    fastest: Array
    previous: Array
    elapsed: float = 0.0


@dataclass(frozen=True, eq=False)
class PlanRules:
    """What holds for all plans of a model, as plain numbers. The fields are those of `Model`."""

    held: np.ndarray
    move_of_row: np.ndarray
    levels: dict[int, Array]
    guesses: Array
    stretches: Array
    rate_stretches: Array
    duration: float
    free_time: bool
    linear_inputs: bool
    limits_changes: bool
    """Whether any input has rate bounds, or is held."""

    @classmethod
    def of(cls, model: Model) -> "PlanRules":
        def build() -> "PlanRules":
            sides = ca.vertcat(model.rates.lower, model.rates.upper).elements()
            return cls(
                model.held,
                model.move_of_row,
                model.levels,
                model.guesses,
                model.stretches,
                model.rate_stretches,
                model.duration,
                model.free_time,
                model.linear_inputs,
                bool(model.held.any()) or not all(map(is_infinite, sides)),
            )

        return model.built_once(cls, build)

    @cached_property
    def sources(self) -> np.ndarray:
        """For each number of a decision, the place of the one that it repeats, or else its own."""
        places = np.arange(self.held.size).reshape(self.held.shape)
        sources = np.maximum.accumulate(np.where(self.held, 0, places), axis=0)
        return np.append(sources, np.full(int(self.free_time), self.held.size))

    @cached_property
    def moving(self) -> np.ndarray:
        """The places of the numbers that repeat no other."""
        return np.unique(self.sources)

    @cached_property
    def among_moving(self) -> np.ndarray:
        """For each number of a decision, where its source is among those."""
        return np.searchsorted(self.moving, self.sources)

    @cached_property
    def rest(self) -> Array:
        """The decision that does least, if there were no bounds."""
        plan = np.tile(np.nan_to_num(self.guesses), len(self.held))
        return np.append(plan, [self.duration] * self.free_time)

    @cached_property
    def stepped(self) -> np.ndarray:
        """Which numbers of a decision have levels."""
        columns = np.isin(np.arange(self.held.shape[1]), list(self.levels))
        return np.append(np.tile(columns, len(self.held)), np.zeros(int(self.free_time), bool))

    def admit(self, decisions: Array, room: Room, *, relaxed: bool = False) -> Array:
        """The nearest decisions, step by step, in the `room`; on the levels unless `relaxed`."""
        decisions = np.maximum(decisions, room.lower)
        np.minimum(decisions, room.upper, out=decisions)
        if self.limits_changes:
            before = self._before(decisions, room)
            for row in range(self.linear_inputs, len(self.held)):
                least, most = self._reach(decisions, room, row, before)
                # fmax and fmin pass over the NaN of an unknown last input.
                inputs = decisions[..., self._row(row)]
                before = np.fmin(np.fmax(inputs, least, out=inputs), most, out=inputs)
            np.clip(decisions, room.lower, room.upper, out=decisions)
        if self.levels and not relaxed:
            self._round(decisions, room, carries=False)
        return decisions

    def summed_up(self, relaxed: Array, room: Room) -> Array:
        """Sum-up rounding: each input makes up for what those before it have lacked."""
        decision = relaxed.copy()
        self._round(decision, room, carries=True)
        return decision

    def allows(self, decision: Array, room: Room) -> bool:
        """Whether `decision` keeps its bounds, its moves and its levels exactly."""
        plan = decision[: self.held.size].reshape(self.held.shape)
        return bool(
            ((room.lower <= decision) & (decision <= room.upper)).all()
            and (decision == decision[self.sources]).all()
            and all(np.isin(plan[:, at], levels).all() for at, levels in self.levels.items())
        )

    def _round(self, decisions: Array, room: Room, *, carries: bool) -> None:
        controls, before = self.held.shape[1], self._before(decisions, room)
        lacking = np.zeros_like(decisions[..., :controls])
        for row in range(len(self.held)):
            least, most = self._reach(decisions, room, row, before)
            before, span = decisions[..., self._row(row)], self._spans[row]
            for column, levels in self.levels.items():
                at = row * controls + column
                if self.held[row, column]:
                    before[..., column] = decisions[..., at - controls]
                    continue
                wanted = before[..., column] + lacking[..., column] / span[column]
                limits = (
                    room.lower[..., at],
                    room.upper[..., at],
                    least[..., column],
                    most[..., column],
                )
                before[..., column] = level = _nearest(levels, wanted, *limits)
                lacking[..., column] = carries * (wanted - level) * span[column]

    @cached_property
    def _spans(self) -> Array:
        """(row, control): for how many mean steps an input that starts there is held."""
        lengths = np.repeat(np.resize(self.stretches, len(self.held)), self.held.shape[1])
        spans = np.bincount(self.sources[: self.held.size], lengths, self.held.size)
        return spans.reshape(self.held.shape).astype(float)

    def _row(self, row: int) -> slice:
        controls = self.held.shape[1]
        return slice(row * controls, (row + 1) * controls)

    def _before(self, decisions: Array, room: Room) -> Array:
        return decisions[..., self._row(0)] if self.linear_inputs else room.previous

    def _reach(self, decisions: Array, room: Room, row: int, before: Array) -> tuple[Array, Array]:
        """The least and the most that the rate bounds let a `row` be."""
        step = max(row - self.linear_inputs, 0)
        duration = decisions[..., -1:] if self.free_time else self.duration
        passed = duration / len(self.stretches) * self.rate_stretches[step]
        if room.elapsed and not row:
            passed = room.elapsed
        return (
            before + passed * room.slowest[..., step, :],
            before + passed * room.fastest[..., step, :],
        )


def _nearest(levels: Array, wanted: Array, *limits: Array) -> Array:
    """The level nearest to `wanted` within the bounds, and if it can be within the rate bounds."""
    span = levels[-1] - levels[0]
    lower, upper, least, most = (np.asarray(side)[..., None] for side in limits)
    misses = [
        (levels < low - _ROUNDING * span) | (levels > high + _ROUNDING * span)
        for low, high in ((lower, upper), (least, most))
    ]
    distances = np.abs(levels - np.clip(np.nan_to_num(wanted), *levels[[0, -1]])[..., None])
    return levels[(distances + span * (4 * misses[0] + 2 * misses[1])).argmin(axis=-1)]
