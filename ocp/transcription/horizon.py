"""One plan followed symbolically over the horizon, for one or more scenarios.

A scenario here is only a copy of the trajectory whose initial states and parameters are offset.
The first has no offset. What the offsets cannot reach is shared with it.

Each quantity is a matrix with a column for each node, and each of the model's functions is mapped
over those. On SX symbols that writes every step out. On MX symbols it stays a loop.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from ..checks import Array
from ..model import Limit, Model, Point, depends, positive_part, stack
from .program import Symbolic, SymbolicKind

# Steps that are written out are the quicker to evaluate, but each takes its time to build.
_MOST_WRITTEN_OUT = 200


def quickest_to_build(model: Model) -> SymbolicKind:
    """The kind of symbols for what is evaluated only some hundreds of times."""
    return ca.MX if model.steps > _MOST_WRITTEN_OUT else ca.SX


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


def at_nodes(points: Point, nodes: slice) -> Point:
    return Point(*(part[:, nodes] for part in points))


class Stepper(Protocol):
    """How a transcription gets from node to node."""

    def follow(self, scenario: int, given: Point) -> tuple[Point, Symbolic]:
        """The points at all nodes, and the costs of each interval.

        Of the states and algebraics, `given` has only the initial state and a guess.
        """


class Integration:
    """The stepper of single shooting: the model's own integrator, chained.

    With `paths`, (state, node) for each scenario, it takes the states from there instead.
    """

    def __init__(self, model: Model, paths: list[Symbolic] | None = None) -> None:
        self._model, self._paths = model, paths

    def follow(self, scenario: int, given: Point) -> tuple[Point, Symbolic]:
        model, starts = self._model, at_nodes(given, slice(-1))
        path = self._paths[scenario][:, 1:] if self._paths else 0
        chain = model.built_once(("chain", bool(self._paths)), self._chain)
        states, guesses, algebraics, costs = chain(
            given.state, given.algebraic, *starts[2:], given.control[:, 1:], path
        )
        points = given._replace(state=ca.horzcat(given.state, states), algebraic=guesses)
        last = model.consistent(*at_nodes(points, slice(-1, None)))
        return points._replace(algebraic=ca.horzcat(algebraics, last)), costs

    def _chain(self) -> ca.Function:
        """Each step hands its state, and a guess of the algebraics, on to the next."""
        model = self._model
        end, known = ca.SX.sym("end", model.controls.size), ca.SX.sym("known", model.states.size)
        algebraic = model.consistent(*model.point)
        state, guess, cost = model.step(*model.point._replace(algebraic=algebraic), end)
        outputs = [ca.densify(one) for one in (known if self._paths else state, guess, algebraic)]
        link = ca.Function("link", [*model.point, end, known], [*outputs, cost], {"cse": True})
        return link.mapaccum("chain", model.steps, 2)


class Stretch(NamedTuple):
    """A limit at successive nodes of one scenario, as columns. It counts only if `active` is 1."""

    limit: Limit
    nodes: range
    value: Symbolic
    lower: Symbolic
    upper: Symbolic
    active: Symbolic

    def margins(self) -> Symbolic:
        """(side, node): by how much the lower and the upper side are exceeded; negative inside."""
        never = np.full(len(self.nodes), -np.inf)
        below = self.lower - self.value if self.limit.has_lower else never
        above = self.value - self.upper if self.limit.has_upper else never
        margins = ca.horzcat(below, above).T
        return margins if self.active.is_one() else ca.if_else(self.active, margins, -np.inf)

    def excess(self) -> Symbolic:
        """How far the value lies outside its sides at each node, in its own unit."""
        return ca.sum1(positive_part(self.margins())).T


@dataclass(frozen=True, eq=False)
class Path:
    """One scenario's trajectory."""

    plan: Symbolic
    points: Point
    costs: Symbolic
    stretches: list[Stretch]


class Horizon:
    """The symbols of a solve's conditions and offsets, and the paths that follow from a plan."""

    def __init__(
        self, model: Model, layout: Layout, shared: int | None = None, kind: SymbolicKind = ca.SX
    ) -> None:
        """If only the first `shared` inputs are common, each scenario has its own after them."""
        self.model, self.layout, self.shared, self.kind = model, layout, shared, kind
        nodes, controls = model.steps + 1, model.controls.size
        sizes = [model.states.size, model.parameters.size * nodes, controls, controls, 1, 1]
        self.conditions = kind.sym("conditions", sum(sizes))
        self.state, parameters, self.previous, self.known, self.time, self.elapsed = ca.vertsplit(
            self.conditions, np.cumsum([0, *sizes]).tolist()
        )
        self._parameters = ca.reshape(parameters, model.parameters.size, nodes)
        shifted = np.array(layout.shifted, dtype=bool)
        count, others = int(shifted.sum()), layout.scenarios - 1
        self.offsets = kind.sym("offsets", count * others)
        self._shifts = kind.zeros(model.givens.size, layout.scenarios)
        if self.offsets.numel():
            places = np.flatnonzero(shifted).tolist()
            self._shifts[places, 1:] = ca.reshape(self.offsets, count, others)
        self.reached = model.reached_by(shifted)
        if shared is not None:
            self.reached[: model.states.size + model.algebraics.size] = True
        limits = stack(ca.horzcat(one.value, one.lower, one.upper).T for one in model.all_limits)
        symbols = stack([model.point.state, model.point.algebraic, model.point.parameter])
        reached = (depends(limits, symbols) & self.reached).any(axis=1).reshape(-1, 3).any(axis=1)
        values = stack(limit.value for limit in model.all_limits)
        self._rates = dict(zip(model.all_limits, depends(values, model.rates.symbols), strict=True))
        self._varying = {one for one, hit in zip(model.all_limits, reached, strict=True) if hit}

    def varies(self, stretch: Stretch) -> bool:
        """Whether `stretch` can differ between the scenarios."""
        limit = stretch.limit
        return limit in self._varying or stretch.nodes.start >= self._first_own_node(limit)

    def parameters(self, scenario: int) -> Symbolic:
        shifts = self._shifts[self.model.states.size :, scenario]
        return self._parameters + shifts if shifts.numel() else self._parameters

    def decision_bounds(self) -> tuple[Symbolic, Symbolic]:
        """The bounds of the flat plan, then of a free duration, that suit every scenario."""
        model = self.model
        bounds = model.control_bounds.map(model.plan_rows)
        varying = any(limit.control is not None for limit in model.all_limits)
        scenarios = range(self.layout.scenarios if varying else 1)
        sides = [bounds(self.parameters(one)[:, : model.plan_rows]) for one in scenarios]
        lower = reduce(ca.fmax, (side[0] for side in sides))
        upper = reduce(ca.fmin, (side[1] for side in sides))
        if len(sides) > 1:
            # Where the scenarios leave no room, take the input that misses them least.
            least, most = sides[0]
            middle = ca.fmin(ca.fmax((lower + upper) / 2, least), most)
            closed = ca.logic_and(lower > upper, least <= most)
            lower, upper = (ca.if_else(closed, middle, side) for side in (lower, upper))
        if model.linear_inputs:
            # A jump from the last applied input would slip past every rate bound and rate cost.
            pinned = self.known * ca.DM(model.rated_controls.astype(float))
            start = ca.fmin(ca.fmax(self.previous, lower[:, 0]), upper[:, 0])
            for side in (lower, upper):
                side[:, 0] = ca.if_else(pinned, start, side[:, 0])
        if varying or model.linear_inputs:
            _share_within_blocks(model, lower, upper)
        shortest, longest = ([side] * model.free_time for side in model.duration_bounds)
        return ca.vertcat(ca.vec(lower), *shortest), ca.vertcat(ca.vec(upper), *longest)

    def duration(self, decision: Symbolic) -> Symbolic:
        return decision[-1] if self.model.free_time else self.kind(self.model.duration)

    def price(self, limit: Limit, decision: Symbolic) -> Symbolic:
        """What a unit of a soft limit's excess costs at a node of weight 1."""
        integrated = limit.on_path and not self.model.discrete
        return (limit.penalty or 0.0) * (
            self.duration(decision) / self.model.steps if integrated else 1
        )

    def total(self, stretch: Stretch, excess: Symbolic) -> Symbolic:
        """The sum of a soft limit's `excess`, with each node weighed by the step that it ends.

        If the limit holds from the first node on, each is weighed by the step that it begins.
        """
        model, limit = self.model, stretch.limit
        if model.is_even or not limit.on_path:
            return ca.sum1(excess)
        steps = np.minimum(np.array(stretch.nodes) - limit.nodes.start, model.steps - 1)
        return ca.dot(self.kind(ca.DM(model.stretches[steps])), excess)

    def mapped(
        self, function: ca.Function, points: Point, *others: Symbolic, from_start: bool
    ) -> list[Symbolic]:
        """The outputs of a function of a point, with a column for each of `points`.

        If `from_start`, the first of them has the initial state.
        """
        count = points.time.numel()
        if self.kind is ca.SX:
            return list(function.map(count).call([*points, *others]))
        if from_start and count > 1:
            first, later = (
                self.mapped(
                    function,
                    at_nodes(points, cut),
                    *(one[:, cut] for one in others),
                    from_start=is_first,
                )
                for cut, is_first in ((slice(1), True), (slice(1, None), False))
            )
            return [ca.horzcat(*pair) for pair in zip(first, later, strict=True)]
        # A loop would take its slopes by the data too, and multiply them by zero. That gives NaN
        # for the root of a parameter, or of an initial state, that is zero.
        free = self.model.free_time
        varied = [
            *Point(not from_start or bool(self.model.starts), True, True, True, False, free, free),
            *[True] * len(others),
        ]
        inputs = function.sx_in()
        body = ca.Function(
            "body", inputs, function.call(inputs), {"is_diff_in": varied, "cse": True}
        )
        return list(body.map(count).call([*points, *others]))

    def unroll(
        self, decision: Symbolic, stepper: Stepper, plans: list[Symbolic] | None = None
    ) -> list[Path]:
        """The path of every scenario under `decision`: the flat plan, then a free duration.

        With recourse, each scenario follows its own of the flat `plans`.
        """
        plans = plans or [decision[: self.model.plan_size]] * self.layout.scenarios
        duration = self.duration(decision)
        return [
            self._path(scenario, plan, duration, stepper) for scenario, plan in enumerate(plans)
        ]

    def _path(self, scenario: int, plan: Symbolic, duration: Symbolic, stepper: Stepper) -> Path:
        model, length = self.model, duration / self.model.steps
        controls = ca.reshape(plan, model.controls.size, model.plan_rows)
        rates = (controls[:, 1:] - controls[:, :-1]) / length
        if not model.linear_inputs:
            rates = ca.horzcat(self.known * (controls[:, 0] - self.previous) / length, rates)
            controls = ca.horzcat(controls, controls[:, -1])
        durations, state = ca.repmat(duration, 1, model.steps + 1), self.kind(self.state)
        if not model.is_even:
            rates /= np.tile(model.rate_stretches, (model.controls.size, 1))
            durations *= ca.DM(np.append(model.stretches, 1.0)).T
        for among_states, among_controls in model.starts.values():
            state[among_states] = controls[among_controls, 0]
        given = Point(
            state + self._shifts[: model.states.size, scenario],
            self.kind(ca.DM(model.algebraics.defaults)),
            controls,
            ca.horzcat(rates, rates[:, -1]),
            self.parameters(scenario),
            self.time + ca.DM(model.places).T * length,
            durations,
        )
        points, costs = stepper.follow(scenario, given)
        (terminal,) = self.mapped(
            model.terminal, at_nodes(points, slice(-1, None)), from_start=False
        )
        limited = self.kind(points.rate)
        if not model.linear_inputs:
            # A limit on the first rate is about the time that has really passed.
            first = length * model.stretches[0]
            passed = ca.if_else(self.elapsed > 0, self.elapsed, first)
            limited[:, 0] = rates[:, 0] * first / passed
        return Path(
            plan,
            points,
            ca.densify(ca.sum2(costs) + terminal),
            self._stretches(points._replace(rate=limited)),
        )

    def _stretches(self, points: Point) -> list[Stretch]:
        """Each limit's nodes, cut where they begin to be active always, and to vary."""
        alike: dict[range, list[Limit]] = {}
        for limit in self.model.all_limits:
            nodes, is_always_active = limit.nodes, self._has_first_rate(limit).is_one()
            cuts = {0 if is_always_active else 1, self._first_own_node(limit)}
            ends = [nodes.start, *sorted(cut for cut in cuts if cut in nodes[1:]), nodes.stop]
            for start, stop in pairwise(ends):
                alike.setdefault(range(start, stop), []).append(limit)
        stretches = []
        # A limit is evaluated at its own nodes only, since it need have no slope at the others.
        for nodes, limits in alike.items():
            there = at_nodes(points, slice(nodes.start, nodes.stop))
            sides = self.mapped(self.model.rows_of(limits), there, from_start=not nodes.start)
            for limit, value, lower, upper in zip(
                limits, *(ca.horzsplit(s.T) for s in sides), strict=True
            ):
                active = self.kind(1) if nodes.start else self._has_first_rate(limit)
                stretches.append(Stretch(limit, nodes, value, lower, upper, active))
        return stretches

    def _first_own_node(self, limit: Limit) -> int:
        """From where on recourse gives `limit` other inputs in each scenario."""
        model = self.model
        if self.shared is None:
            return model.steps + 1
        # The rate of a linear input looks one value ahead.
        return self.shared - (model.linear_inputs and bool(self._rates[limit].any()))

    def _has_first_rate(self, limit: Limit) -> Symbolic:
        """1 unless `limit` needs a last applied input that is not known."""
        needed = np.flatnonzero(self._rates[limit] & (not self.model.linear_inputs))
        return reduce(ca.times, (self.known[index] for index in needed.tolist()), self.kind(1))


def _share_within_blocks(model: Model, lower: Symbolic, upper: Symbolic) -> None:
    """An input that is held gets the bounds that suit all its rows."""
    for control in np.flatnonzero(model.held.any(axis=0)).tolist():
        for block in model.blocks_of(control):
            lower[control, block] = ca.mmax(lower[control, block])
            upper[control, block] = ca.mmin(upper[control, block])
