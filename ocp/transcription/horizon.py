"""One plan unrolled symbolically over the horizon, for one or more scenarios.

A scenario here is only a copy of the trajectory whose initial states and parameters are offset.
The first has no offset. What the offsets cannot reach is shared with it.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from ..checks import Array
from ..model import Limit, Model, Point, depends, positive_part, stack


class Layout(NamedTuple):
    """The structure of a set of scenarios. Their values can change without a rebuild."""

    scenarios: int
    shifted: tuple[bool, ...]

    @classmethod
    def of(cls, offsets: Array) -> "Layout":
        """The layout of `offsets`, (scenario, given)."""
        return cls(len(offsets), tuple((offsets != 0).any(axis=0).tolist()))

    def packed(self, offsets: Array) -> Array:
        """`offsets` as one vector, in the order of `Horizon.offsets`."""
        return offsets[1:, np.array(self.shifted, dtype=bool)].ravel()


class Stepper(Protocol):
    """How a transcription gets from one node to the next."""

    def algebraics(self, scenario: int, node: int, point: Point) -> ca.SX:
        """The algebraic variables at a node; the point holds a guess of them."""

    def advance(self, scenario: int, node: int, point: Point, end: ca.SX) -> list[ca.SX]:
        """The next state, a guess of its algebraics, and the interval's costs."""


class Integration:
    """The stepper of single shooting: the model's own integrator, chained."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def algebraics(self, scenario: int, node: int, point: Point) -> ca.SX:
        return self.model.consistent(*point)

    def advance(self, scenario: int, node: int, point: Point, end: ca.SX) -> list[ca.SX]:
        return list(self.model.step(*point, end))


class Row(NamedTuple):
    """A limit at one node of one scenario. It counts only where `active` is 1."""

    limit: Limit
    node: int
    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    active: ca.SX

    def margins(self) -> ca.SX:
        """By how much the lower and the upper side are exceeded: negative inside."""
        below = self.lower - self.value if self.limit.has_lower else -np.inf
        above = self.value - self.upper if self.limit.has_upper else -np.inf
        margins = stack([below, above])
        return margins if self.active.is_one() else ca.if_else(self.active, margins, -np.inf)

    def excess(self) -> ca.SX:
        """How far the value lies outside its sides, in its own unit."""
        return ca.sum1(positive_part(self.margins()))


@dataclass(frozen=True, eq=False)
class Path:
    """One scenario's trajectory."""

    plan: ca.SX
    points: list[Point]
    costs: ca.SX
    rows: list[Row]


class Horizon:
    """The symbols of a solve's conditions and offsets, and the paths that follow from a plan."""

    def __init__(self, model: Model, layout: Layout, shared: int | None = None) -> None:
        """If only the first `shared` inputs are common, each scenario has its own after them."""
        self.model, self.layout, self.shared = model, layout, shared
        self.state = ca.SX.sym("state", model.states.size)
        self.parameters = ca.SX.sym("parameters", model.parameters.size, model.steps + 1)
        self.previous = ca.SX.sym("previous", model.controls.size)
        self.known = ca.SX.sym("known", model.controls.size)
        self.time, self.elapsed = ca.SX.sym("time"), ca.SX.sym("elapsed")
        self.conditions = stack(
            [
                self.state,
                ca.vec(self.parameters),
                self.previous,
                self.known,
                self.time,
                self.elapsed,
            ]
        )
        shifted = np.array(layout.shifted, dtype=bool)
        self._shifts = ca.SX.zeros(model.givens.size, layout.scenarios)
        for scenario in range(1, layout.scenarios):
            for index in np.flatnonzero(shifted).tolist():
                self._shifts[index, scenario] = ca.SX.sym("offset")
        self.offsets = stack(s for s in self._shifts.elements() if s.is_symbolic())
        self.reached = model.reached_by(shifted)
        if shared is not None:
            self.reached[: model.states.size + model.algebraics.size] = True
        limits = stack(ca.horzcat(one.value, one.lower, one.upper).T for one in model.all_limits)
        symbols = stack([model.point.state, model.point.algebraic, model.point.parameter])
        reached = (depends(limits, symbols) & self.reached).any(axis=1).reshape(-1, 3).any(axis=1)
        self._varying = {one for one, hit in zip(model.all_limits, reached, strict=True) if hit}

    def varies(self, row: Row) -> bool:
        """Whether `row` can differ between the scenarios."""
        if row.limit in self._varying:
            return True
        # The rate of a linear input looks one value ahead.
        model = self.model
        ahead = model.linear_inputs and bool(depends(row.limit.value, model.rates.symbols).any())
        return self.shared is not None and row.node + ahead >= self.shared

    def parameter(self, scenario: int, node: int) -> ca.SX:
        return self.parameters[:, node] + self._shifts[self.model.states.size :, scenario]

    def decision_bounds(self) -> tuple[ca.SX, ca.SX]:
        """The bounds of the flat plan, then of a free duration, that suit every scenario."""
        model, lowers, uppers = self.model, [], []
        for node in range(model.plan_rows):
            scenarios = range(self.layout.scenarios)
            sides = [model.control_bounds(self.parameter(s, node)) for s in scenarios]
            lower = reduce(ca.fmax, (side[0] for side in sides))
            upper = reduce(ca.fmin, (side[1] for side in sides))
            if len(sides) > 1 and ca.symvar(ca.vertcat(lower, upper)):
                # Where the scenarios leave no room, take the input that misses them least.
                least, most = sides[0]
                middle = ca.fmin(ca.fmax((lower + upper) / 2, least), most)
                closed = ca.logic_and(lower > upper, least <= most)
                lower, upper = (ca.if_else(closed, middle, side) for side in (lower, upper))
            lowers.append(lower)
            uppers.append(upper)
        if model.linear_inputs:
            # A jump from the last applied input would slip past every rate bound and rate cost.
            pinned = self.known * ca.DM(model.rated_controls.astype(float))
            start = ca.fmin(ca.fmax(self.previous, lowers[0]), uppers[0])
            lowers[0], uppers[0] = (ca.if_else(pinned, start, s[0]) for s in (lowers, uppers))
        if model.free_time:
            lowers.append(model.duration_bounds[0])
            uppers.append(model.duration_bounds[1])
        return stack(lowers), stack(uppers)

    def duration(self, decision: ca.SX) -> ca.SX:
        return decision[-1] if self.model.free_time else ca.SX(self.model.duration)

    def price(self, limit: Limit, decision: ca.SX) -> ca.SX:
        """What a unit of a soft limit's excess costs at one node."""
        integrated = limit.on_path and not self.model.discrete
        return (limit.penalty or 0.0) * (
            self.duration(decision) / self.model.steps if integrated else 1
        )

    def unroll(
        self, decision: ca.SX, stepper: Stepper, plans: list[ca.SX] | None = None
    ) -> list[Path]:
        """The path of every scenario under `decision`: the flat plan, then a free duration.

        With recourse, each scenario follows its own of the flat `plans`.
        """
        plans = plans or [decision[: self.model.plan_size]] * self.layout.scenarios
        duration = self.duration(decision)
        return [
            self._path(scenario, plan, duration, stepper) for scenario, plan in enumerate(plans)
        ]

    def _path(self, scenario: int, plan: ca.SX, duration: ca.SX, stepper: Stepper) -> Path:
        model, length = self.model, duration / self.model.steps
        controls = ca.vertsplit(plan, model.controls.size)
        rates = [(b - a) / length for a, b in pairwise(controls)]
        if not model.linear_inputs:
            rates.insert(0, self.known * (controls[0] - self.previous) / length)
            controls.append(controls[-1])
        rates.append(rates[-1])

        state = self.state + self._shifts[: model.states.size, scenario]
        algebraic = ca.SX(ca.DM(model.algebraics.defaults))
        points, costs = [], ca.SX.zeros(len(model.objectives))
        for node in range(model.steps + 1):
            parameter, time = self.parameter(scenario, node), self.time + node * length
            point = Point(state, algebraic, controls[node], rates[node], parameter, time, duration)
            if model.algebraics.size:
                point = point._replace(algebraic=stepper.algebraics(scenario, node, point))
            points.append(point)
            if node < model.steps:
                state, algebraic, cost = stepper.advance(scenario, node, point, controls[node + 1])
                costs += cost
        limited = list(points)
        if not model.linear_inputs:
            # A limit on the first rate is about the time that has really passed.
            passed = ca.if_else(self.elapsed > 0, self.elapsed, length)
            limited[0] = points[0]._replace(rate=rates[0] * length / passed)
        return Path(plan, points, costs + model.terminal(*points[-1]), self._rows(limited))

    def _rows(self, points: list[Point]) -> list[Row]:
        rows, always = [], ca.SX(1)
        for node, point in enumerate(points if self.model.all_limits else []):
            values, lowers, uppers = (side.elements() for side in self.model.limit_rows(*point))
            for limit, value, lower, upper in zip(
                self.model.all_limits, values, lowers, uppers, strict=True
            ):
                if node in limit.nodes:
                    active = self._has_first_rate(limit) if node == 0 else always
                    rows.append(Row(limit, node, value, lower, upper, active))
        return rows

    def _has_first_rate(self, limit: Limit) -> ca.SX:
        """1 unless `limit` needs a last applied input that is not known."""
        needed = depends(limit.value, self.model.rates.symbols)[0] & (not self.model.linear_inputs)
        return reduce(ca.times, (self.known[i] for i in np.flatnonzero(needed).tolist()), ca.SX(1))
