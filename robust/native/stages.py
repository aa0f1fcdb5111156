"""A model as C for one node of the horizon, which the files in c/ loop over."""

from itertools import accumulate

import casadi as ca
import numpy as np

from ocp.model import Limit, Model, Point, depends, stack
from ocp.transcription import FEASIBILITY_TOLERANCE, Method, PlanRules

from . import emit
from .kernels import Kernel, Pattern, chained_masks, mask_of, residual_function
from .lookup_tables import without_tables
from .plan_tables import holds_of, plan_tables

_LANES = 8
# Written out, an interval is quicker, but its derivatives grow with its operations times its
# variables, and the compiler's time faster still. Past this product it is a loop.
_MOST_WRITTEN_OUT = 2000


def require_expressible(model: Model, user: str) -> None:
    """Refuse, by name, what `user` cannot write as C."""
    # Kept with the model, since CasADi's symbols cannot be walked by two threads at once.
    if found := model.built_once("inexpressible", lambda: _inexpressible(model)):
        raise ValueError(
            f"{user} cannot take {found}. Write it with arithmetic, casadi.if_else, elementary "
            "functions and ocp.lookup_table, or stay in Python with solver='ipopt'."
        )


def _inexpressible(model: Model) -> str:
    groups = (model.states, model.controls, model.rates)
    bounds = stack(side for group in groups for side in (group.lower, group.upper))
    for name, expression in (model.equations | {"a bound": bounds}).items():
        if operation := emit.unsupported_operation(expression):
            return f"{operation}, which {name} uses"
    return ""


def integrator_of(model: Model) -> str:
    """The loop in c/integrator that takes `model` through an interval; "" if it is written out."""
    if model.discrete or not model.states.size + model.algebraics.size:
        return ""
    if model.implicit:
        return "radau"
    operations = 4 * model.substeps * len(model.delays.pieces)
    operations *= model.built_once("operations", lambda: _operations(model))
    variables = model.states.size + model.controls.size
    return "rk4" if operations * variables > _MOST_WRITTEN_OUT else ""


def _operations(model: Model) -> int:
    return int(ca.n_nodes(without_tables(stack([model.derivatives, model.running_costs]))))


def model_source(model: Model, scenarios: int, method: Method | None) -> str:
    """The sizes, tables and functions that the files in c/ expect to come before them.

    Without a `method`, plans are only evaluated.
    """
    node = _Node(model)
    spans = [len(limit.nodes) for limit in node.limits]
    sizes = emit.defines(
        STATES=model.states.size,
        CONTROLS=model.controls.size,
        PARAMETERS=model.parameters.size,
        OBJECTIVES=len(model.objectives),
        LIMITS=len(node.limits),
        ROWS=sum(spans),
        SOFT_ROWS=sum(len(one.nodes) for one in node.limits if one.penalty is not None),
        RIGID_ROWS=sum(len(one.nodes) for one in node.limits if one.rigid),
        STEPS=model.steps,
        SCENARIOS=scenarios,
        LINEAR_INPUTS=model.linear_inputs,
        FREE_TIME=model.free_time,
        RATE_BOUNDS=PlanRules.of(model).limits_changes,
        HOLDS=model.held.any(),
        HAS_LEVELS=bool(model.levels),
        UNEVEN=not model.is_even,
        QUEUED=model.delays.size,
        STEP_PIECES=len(model.delays.pieces),
        BEFORE=node.before.numel(),
        SUBSTEPS=node.substeps,
        LOOPED=bool(node.integrator),
        IMPLICIT=node.integrator == "radau",
        ALGEBRAICS=model.algebraics.size,
        MULTIPLE_SHOOTING=method == "multiple_shooting",
        LANES=_LANES,
        DURATION=model.duration,
        SHORTEST=float(model.duration_bounds[0]),
        LONGEST=float(model.duration_bounds[1]),
        FEASIBLE=FEASIBILITY_TOLERANCE,
    )
    tables = [
        emit.table("int", "limit_first", [limit.nodes.start for limit in node.limits]),
        emit.table("int", "limit_row", list(accumulate(spans, initial=0))),
        emit.table("int", "control_rated", model.rated_controls),
        emit.table("int", "limit_place", [node.places[limit] for limit in node.limits]),
        plan_tables(model),
    ]
    return "\n".join([sizes, "".join(tables), node.sides(), node.roots(), node.kernels(method)])


def flow_source(model: Model) -> str:
    """C for the model's continuous equations at a node, with which to integrate it again."""
    return _Node(model).flow()


def _origin(limit: Limit, lower: ca.SX, upper: ca.SX) -> ca.SX | float:
    """What a limit's value and sides are counted from: a soft one's side, where that is finite."""
    if limit.penalty is None:
        return 0.0
    side = upper if limit.has_upper else lower
    return ca.if_else(ca.fabs(side) < np.inf, side, 0)


class _Node:
    """The symbols of one node, in the order of the fields in c/plan/nodes.c.

    A node sees two rows of the plan, `before` and `after`, and its rate is their difference.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.integrator = model, integrator_of(model)
        self.substeps, self.holds = model.substeps * len(model.delays.pieces), holds_of(model)
        self.places = {limit: place for place, limit in enumerate(model.all_limits)}
        self.places |= {limit: -1 - control for limit, control in self.holds.items()}
        self.limits = sorted(self.places, key=lambda one: (one.penalty is None, not one.rigid))
        controls, point = model.controls.size, model.point
        paired = model.linear_inputs or model.rated_controls.any() or self.holds
        self.before = ca.SX.sym("before", controls if paired else 0)
        self.after, self.known = ca.SX.sym("after", controls), ca.SX.sym("known", controls)
        free = ca.SX.sym("duration", int(model.free_time))
        clock = ca.SX.sym("clock", 3 if model.is_even else 5)
        self.duration = free if model.free_time else ca.SX(model.duration)
        self.length = self.length_before = self.duration / model.steps
        self.time = clock[0] + clock[1] * self.length
        if not model.is_even:
            self.duration *= clock[3]
            self.length, self.length_before = self.length * clock[3], self.length * clock[4]
        self.rate_length = self.length if model.linear_inputs else self.length_before
        self.passed = ca.if_else(clock[2] > 0, clock[2], self.rate_length)
        self.variables = stack([point.state, self.before, self.after, free])
        self.inverse = ca.SX.sym("inverse", model.algebraics.size, model.algebraics.size).T
        given = [point.parameter, self.known, clock, point.algebraic, ca.vec(self.inverse.T)]
        self.fields = stack([self.variables, *given])
        self.unknowns = ca.SX.sym("unknowns", model.states.size + model.algebraics.size)
        self.share = ca.SX.sym("share")

    def sides(self) -> str:
        """C for the lower and upper bounds of the controls, their rates, the states and limits."""
        model = self.model
        pairs: list[tuple[ca.SX, ca.SX]] = []
        for group in (model.controls, model.rates, model.states):
            pairs += zip(group.lower.elements(), group.upper.elements(), strict=True)
        for limit in self.limits:
            needs = depends(limit.value, model.rates.symbols)[0] & (not model.linear_inputs)
            active = ca.mmin(stack([1, *(self.known[int(i)] for i in np.flatnonzero(needs))]))
            origin = _origin(limit, limit.lower, limit.upper)
            lower = ca.if_else(active, limit.lower - origin, -np.inf)
            pairs.append((lower, ca.if_else(active, limit.upper - origin, np.inf)))
        point = model.point
        inputs = {"parameters": point.parameter, "known": self.known, "time": point.time}
        return emit.formula("node_sides", inputs, stack(side for pair in pairs for side in pair))

    def flow(self) -> str:
        """C for the stage costs, and for the derivatives and running costs within an interval.

        `place` is a state, a shift of the control, and the `SHARE_OF` c/plan/nodes.c.
        """
        model = self.model
        state, shift = ca.SX.sym("x", model.states.size), ca.SX.sym("shift", model.controls.size)
        share = ca.SX.sym("share")
        point, pace = self._point_within(state, share)
        point = point._replace(control=point.control + shift)
        slope, _, running = model.flow(*point)
        fastest = len(model.delays.pieces) * max(piece.width for piece in model.delays.pieces)
        outputs = {
            "flow_values": pace * stack([slope, running]),
            "stage_costs": model.function("stage", model.stage_costs)(*point),
            "flow_slopes": fastest * ca.vec(ca.jacobian(without_tables(slope), state).T),
        }
        texts = []
        for name, output in outputs.items():
            graph = emit.Graph([self.fields, stack([state, shift, share])], [output])
            stores = {f"out[{index}]": number for index, number in enumerate(graph.outputs[0])}
            body = graph.statements(["at[{} * LANES]", "place[{}]"], stores)
            texts.append(emit.function(name, ["at", "place"], body))
        return "\n".join(texts)

    def kernels(self, method: Method | None) -> str:
        """C for the outputs of an interval and of the end, and for a point of a looped interval."""
        flows = self.model.states.size + len(self.model.objectives)
        kernels = {
            name: Kernel(self._outputs(end=end), self.variables, self.fields, ca.SX(0, 1), flows)
            for name, end in (("stage", False), ("end", True))
        }
        point = self._point_kernel() if self.integrator else None
        texts, patterns, point_patterns = [], [], []
        if method is not None:
            stage, end = (kernel.masks() for kernel in kernels.values())
            masks = [a | b for a, b in zip(stage, end, strict=True)]
            if self.integrator == "radau":
                masks[0][:flows], masks[1] = True, np.tri(len(masks[1]), dtype=bool)
            elif point is not None:
                slopes, curvatures = chained_masks(point.masks(), self.model.states.size)
                masks[0][:flows] |= slopes
                masks[1] |= curvatures
            if point is not None:
                point_patterns = list(map(Pattern.of, point.masks()))
            patterns = list(map(Pattern.of, masks))
            texts.append(self._pattern_source(patterns, point_patterns, method))
        sources, tapes = zip(*(one.source(n, patterns) for n, one in kernels.items()), strict=True)
        inner, inner_tape = point.source("point", point_patterns) if point else ("", 0)
        sizes = emit.defines(TAPE=max(tapes), POINT_TAPE=inner_tape)
        return "\n".join([sizes, *texts, *sources, inner])

    def _pattern_source(self, node: list[Pattern], point: list[Pattern], method: Method) -> str:
        states = self.model.states.size
        outputs = states + len(self.model.objectives) + len(self.limits)
        texts = [
            emit.repeater("OUTPUT", range(outputs)),
            emit.repeater("VARIABLE", range(self.variables.numel())),
        ]
        for name, pattern in zip(("slope", "curvature"), node, strict=True):
            texts.append(pattern.spelt_out(name))
            if point or method == "multiple_shooting":
                texts.append(pattern.tables(name))
        for name, pattern in zip(("point_slope", "point_curvature"), point, strict=False):
            texts.append(pattern.spelt_out(name))
        if point:
            texts += [
                point[0].tables("point_slope"),
                emit.repeater("CURVED", np.union1d(*point[1]).tolist()),
                emit.repeater("STATE", range(states)),
                emit.repeater("FLOW", range(outputs - len(self.limits))),
            ]
        if method == "multiple_shooting":
            starts = np.searchsorted(node[0].rows, np.arange(outputs + 1))
            texts.append(emit.table("int", "slope_start", starts))
        return "".join(texts)

    def roots(self) -> str:
        """C for Newton's method on a node's algebraic variables, and on an implicit interval."""
        model, texts = self.model, []
        if model.algebraics.size:
            texts.append(emit.table("double", "algebraic_guesses", model.algebraics.defaults))
            for name, end in (("stage_residuals", False), ("end_residuals", True)):
                residuals = model.flow(*self._point(self._control(end), self.rate_length))[1]
                slopes = ca.vec(ca.jacobian(without_tables(residuals), model.point.algebraic).T)
                texts.append(residual_function(name, {"at": self.fields}, residuals, slopes))
        if self.integrator == "radau":
            shares, flow = ca.collocation_points(3, "radau"), self._point_outputs()
            polynomial, _, weights = ca.collocation_coeff(shares)
            slopes = ca.jacobian(without_tables(flow), self.unknowns)
            pattern = Pattern.of(mask_of(slopes))
            inputs = {"at": self.fields, "place": stack([self.unknowns, self.share])}
            texts += [
                emit.table("double", "radau_shares", shares),
                emit.table("double", "radau_slopes", polynomial.full()),
                emit.table("double", "radau_weights", weights.full()),
                emit.defines(ROOT_SLOPES=len(pattern.rows)) + pattern.tables("root_slope"),
                residual_function("point_residuals", inputs, flow, pattern.entries(slopes)),
            ]
        return "\n".join(texts)

    def _point_outputs(self) -> ca.SX:
        """At a point: the derivatives and running costs over a substep, and the residuals."""
        model, size = self.model, self.model.states.size
        point, pace = self._point_within(self.unknowns[:size, 0], self.share)
        slope, residuals, running = model.flow(*point._replace(algebraic=self.unknowns[size:, 0]))
        flow = stack([slope, running]) * (pace * self.length / self.substeps)
        return ca.cse(ca.densify(stack([flow, residuals])))

    def _point_kernel(self) -> Kernel:
        outputs, size = self._point_outputs(), self.model.states.size
        variables = stack([self.unknowns[:size, 0], self.variables[size:], self.unknowns[size:, 0]])
        place = stack([self.unknowns, self.share])
        return Kernel(outputs, variables, self.fields, place, outputs.numel())

    def _point_within(self, state: ca.SX, share: ca.SX) -> tuple[Point, ca.SX | float]:
        """The model's point at a `SHARE_OF` the interval, and how much faster time passes there.

        The loops take the pieces of an interval as equally long, with gaps of 1 between them.
        """
        model, count, control = self.model, len(self.model.delays.pieces), self.after
        passed, middle, pace = share, 0.5, 1.0
        for number, piece in enumerate(model.delays.pieces if count > 1 else ()):
            begin = number + number / count
            own = (
                piece.begin + count * piece.width * (share - begin),
                piece.middle,
                count * piece.width,
            )
            passed, middle, pace = (
                ca.if_else(share > begin - 0.5, new, old) if number else new
                for new, old in zip(own, (passed, middle, pace), strict=True)
            )
        if model.linear_inputs:
            control = self.before + passed * (self.after - self.before)
        point = self._point(control, self.rate_length)
        point = point._replace(state=state, time=self.time + passed * self.length)
        return model.delays.arrived(point, middle), pace

    def _point(self, control: ca.SX, passed: ca.SX) -> Point:
        """The model's point here. A held input has had the time `passed` for its change."""
        model, given = self.model, self.model.point
        rate = ca.SX.zeros(model.controls.size)
        if model.linear_inputs:
            rate = (self.after - self.before) * (1 / self.length)
        elif self.before.numel():
            rate = self.known * ((self.after - self.before) * (1 / passed))
        return given._replace(control=control, rate=rate, time=self.time, duration=self.duration)

    def _control(self, end: bool) -> ca.SX:
        return self.before if self.model.linear_inputs and not end else self.after

    def _consistent(self, point: Point) -> ca.SX:
        """The node's algebraic variables as functions of its others.

        They are a root already, so two chord steps leave them as they are. But each makes one more
        order of their derivatives right.
        """
        for _ in range(2 if self.model.algebraics.size else 0):
            correction = self.inverse @ self.model.flow(*point)[1]
            point = point._replace(algebraic=point.algebraic - correction)
        return point.algebraic

    def _outputs(self, *, end: bool) -> ca.SX:
        """The next state, the costs and the limits' values, less what a loop integrates."""
        model = self.model
        point = self._point(self._control(end), self.rate_length)
        point = point._replace(algebraic=self._consistent(point))
        if end:
            state, costs = ca.SX.zeros(model.states.size), model.terminal(*point)
        elif self.integrator:
            state = model.delays.moved_on(point.state, point) - point.state
            costs = model.stage(*point)
        else:
            state, _, costs = model.step(*point, self.after)
        # A limit on the first rate is about the time that has really passed.
        columns = model.limit_rows(
            *point._replace(rate=self._point(point.control, self.passed).rate)
        )
        values = {
            limit: value - _origin(limit, lower, upper)
            for limit, value, lower, upper in zip(
                model.all_limits, *(column.elements() for column in columns), strict=True
            )
        }
        values |= {limit: self.after[at] - self.before[at] for limit, at in self.holds.items()}
        rows = [
            values[limit] * self._factor(limit)
            if (model.steps in limit.nodes if end else limit.nodes.start < model.steps)
            else 0
            for limit in self.limits
        ]
        return ca.cse(ca.densify(stack([state, costs, *rows])))

    def _factor(self, limit: Limit) -> ca.SX | float:
        """A soft limit has sides of 0 or infinity, so its price can go into its value."""
        if limit.penalty is None:
            return 1.0
        length = self.length_before if limit.nodes.start else self.length
        return limit.penalty * (length if limit.on_path and not self.model.discrete else 1)
