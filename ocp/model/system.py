"""A problem's variables, equations and costs at one point in time, as CasADi functions."""

from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from .expressions import depends
from .statement import Free, Statement
from .variables import Group, Variable, stack


class Point(NamedTuple):
    """The arguments of every pointwise function of a model.

    Its `duration` is the length of its own step, times the number of steps.
    """

    state: Any
    algebraic: Any
    control: Any
    rate: Any
    parameter: Any
    time: Any
    duration: Any


class Scheme(NamedTuple):
    """How a control interval is integrated."""

    implicit: bool
    substeps: int

    def __str__(self) -> str:
        return "integrator='implicit', " * self.implicit + f"substeps={self.substeps}"


class Delay(NamedTuple):
    """The queue of a delayed control: the inputs of the last steps, the oldest first."""

    control: slice
    queue: slice
    """Among the states, or among a plant's parameters."""
    share: float
    """Of each step, after which the second oldest input takes over. It is 1 for whole steps."""
    rest: Array
    """The input that is taken to have been sent if none is known."""

    @property
    def size(self) -> int:
        return len(self.rest)

    @property
    def steps(self) -> int:
        return (self.queue.stop - self.queue.start) // self.size


class Piece(NamedTuple):
    """A part of a step within which no delayed input arrives, in shares of that step."""

    begin: float
    width: float

    @property
    def middle(self) -> float:
        return self.begin + self.width / 2


class System:
    """What a `Problem` said at one revision. Costs carry the sign that is minimised.

    Attributes
    ----------
    stretches
        The length of each step, as a multiple of the mean.
    rate_stretches
        The same of the time over which each step's rate is taken.
    held
        (row, control): whether a plan must repeat the row before.
    moving_rows, move_of_row
        The rows in which any control may change, and for each row the last of those, by its number.
    levels
        By the column of each control that has some.
    chosen
        The names of the last controls, which are the user's variables and the free starts.
    starts
        For each free start: where it is among the states, and among the controls.
    queue_field
        The field of a `Point` that ends with the queues of the `delays`.
    """

    def __init__(self, statement: Statement) -> None:
        self.revision = statement.revision
        self.states = Group(statement.variables["state"])
        self.algebraics = Group(statement.variables["algebraic"])
        self.controls = Group(statement.variables["control"])
        self.rates = Group(statement.variables["rate"])
        self.parameters = Group(statement.variables["parameter"])
        self.outputs = Group.of_expressions(statement.outputs)
        self.objectives = tuple(statement.objectives)
        self._require_complete(statement)

        self.objective_names = tuple(objective.name for objective in self.objectives)
        self.signs = np.array([objective.sign for objective in self.objectives])
        self.steps = statement.steps
        self.discrete = statement.discrete
        self.asked_for_implicit = statement.integrator == "implicit"
        self.scheme = Scheme(
            self.asked_for_implicit or self.algebraics.size > 0, statement.substeps or 1
        )
        self.scheme_is_open = not (
            self.discrete or statement.substeps is not None or statement.integrator == "rk4"
        )
        self.linear_inputs = statement.inputs == "linear"
        self.plan_rows = self.steps + self.linear_inputs
        self.plan_shape = (self.plan_rows, self.controls.size)
        self.plan_size = self.plan_rows * self.controls.size
        horizon = statement.horizon
        self.free_time = isinstance(horizon, Free)
        self.duration_bounds = horizon.limits() if isinstance(horizon, Free) else (horizon, horizon)
        guess = horizon.guess if isinstance(horizon, Free) else horizon
        self.duration = float(np.clip(np.asarray(guess).item(), *self.duration_bounds))
        self._read_times(statement)
        self._read_controls(statement)
        self._read_delays(statement)
        self.decision_size = self.plan_size + self.free_time
        # What `now` sets and uncertainty can shift: initial states, then parameters.
        self.givens = Group([*self.states, *self.parameters])

        groups = (self.states, self.algebraics, self.controls, self.rates, self.parameters)
        state, algebraic, control, rate, parameter = (group.symbols for group in groups)
        self.point = Point(
            state, algebraic, control, rate, parameter, statement.time, statement.duration
        )
        self.derivatives = stack(statement.derivatives[name] for name in self.states.slices)
        self.residuals = stack(statement.residuals[name] for name in self.algebraics.slices)
        self.running_costs = stack(o.sign * o.running for o in self.objectives)
        self.stage_costs = stack(o.sign * o.stage for o in self.objectives)
        self.terminal_costs = stack(o.sign * o.terminal for o in self.objectives)
        self._require_index_one()

        self.flow = self.function("flow", self.derivatives, self.residuals, self.running_costs)
        self.stage = self.function("stage", self.stage_costs)
        self.terminal = self.function("terminal", self.terminal_costs)

    @property
    def implicit(self) -> bool:
        return self.scheme.implicit

    @property
    def substeps(self) -> int:
        return self.scheme.substeps

    @property
    def is_even(self) -> bool:
        return self.times is None

    @property
    def first_step(self) -> float:
        """The length of the first step, which is the pace of a closed loop."""
        return self.duration / self.steps * float(self.stretches[0])

    def node_times(self, duration: float) -> Array:
        """Since the start of a horizon of that length."""
        if self.times is None:
            return np.linspace(0, duration, self.steps + 1)
        return self.times * (duration / self.times[-1])

    def queue_of(self, delay: Delay, point: Point) -> ca.SX:
        """The queue once the input of `point` has joined it, and the oldest has left."""
        queue = getattr(point, self.queue_field)[delay.queue]
        return stack([queue, point.control[delay.control]])[delay.size :]

    def arrived(self, point: Point, share: float | ca.SX) -> Point:
        """A step's `point` with the delayed inputs that act once a `share` of it has passed."""
        if len(self.pieces) == 1:
            return point
        field = ca.SX(getattr(point, self.queue_field))
        for delay in self.delays.values():
            oldest = slice(delay.queue.start, delay.queue.start + delay.size)
            if delay.share < 1:
                newer = self.queue_of(delay, point)[: delay.size]
                field[oldest] = ca.if_else(ca.SX(share >= delay.share), newer, field[oldest])
        return point._replace(**{self.queue_field: field})

    def sent(self, point: Point) -> Array:
        """A plant's parameters, as numbers, once the inputs of `point` have joined their queues."""
        parameter = np.array(point.parameter)
        for delay in self.delays.values():
            queue = np.append(parameter[delay.queue], point.control[delay.control])
            parameter[delay.queue] = queue[delay.size :]
        return parameter

    def moved_on(self, state: ca.SX, start: Point) -> ca.SX:
        """The `state` at the end of the step from `start`, with its queues one place further."""
        state = ca.SX(state)
        for delay in self.delays.values() if self.queue_field == "state" else ():
            state[delay.queue] = self.queue_of(delay, start)
        return state

    def function(self, name: str, *outputs: ca.SX) -> ca.Function:
        """`outputs` as a function of a `Point`."""
        return ca.Function(name, list(self.point), list(outputs))

    def reached_by(self, shifted: np.ndarray) -> np.ndarray:
        """Which of (states, algebraics, parameters) can change when the `shifted` givens do."""
        states, algebraics = self.states.size, self.algebraics.size
        symbols = ca.vertcat(self.point.state, self.point.algebraic, self.point.parameter)
        pattern = depends(ca.vertcat(self.derivatives, self.residuals), symbols)
        pattern[states:] = pattern[states:].any(axis=0)  # the algebraics are solved for together
        reached = np.insert(shifted, states, np.zeros(algebraics, dtype=bool))
        for _ in range(states + algebraics):
            reached[: states + algebraics] |= (pattern & reached).any(axis=1)
        return reached

    def _read_times(self, statement: Statement) -> None:
        self.times = times = statement.times
        self.places = (
            np.arange(self.steps + 1.0) if times is None else times * self.steps / times[-1]
        )
        self.stretches = np.diff(self.places)
        # A held input changes after the step before has passed.
        before = np.append(self.stretches[0], self.stretches[:-1])
        self.rate_stretches = self.stretches if self.linear_inputs else before

    def _read_controls(self, statement: Statement) -> None:
        self.held = np.zeros(self.plan_shape, dtype=bool)
        self.guesses = np.full(self.controls.size, np.nan)
        self.levels: dict[int, Array] = {}
        for control, where in zip(self.controls, self.controls.slices.values(), strict=True):
            if control.moves is not None:
                self.held[:, where] = ~np.isin(np.arange(self.plan_rows), control.moves)[:, None]
            if control.guess is not None:
                self.guesses[where] = control.guess
            if control.levels is not None:
                self.levels |= dict.fromkeys(range(where.start, where.stop), control.levels)
        self.moving_rows = np.flatnonzero(~self.held.all(axis=1))
        self.move_of_row = np.cumsum(~self.held.all(axis=1)) - 1
        self.chosen = statement.names("variable")
        self.input_size = self.controls.size - Group(statement.variables["variable"]).size
        self.starts = {
            state: (self.states.slices[state], self.controls.slices[control])
            for state, control in statement.starts.items()
        }

    def _read_delays(self, statement: Statement) -> None:
        in_states = all(queue in self.states for queue in statement.queues.values())
        self.queue_field = "state" if in_states else "parameter"
        holder = self.states if in_states else self.parameters
        self.delays = {
            control.name: Delay(
                self.controls.slices[control.name],
                holder.slices[statement.queues[control.name]],
                control.delay % 1 or 1.0,
                _at_rest(control),
            )
            for control in self.controls
            if control.delay
        }
        self.queued = sum(one.steps * one.size for one in self.delays.values())
        # Arrivals that only rounding tells apart are one.
        shares = sorted({round(one.share, 9) for one in self.delays.values()} | {0.0, 1.0})
        self.pieces = [Piece(begin, end - begin) for begin, end in pairwise(shares)]

    def _require_complete(self, statement: Statement) -> None:
        for name in self.states.slices:
            if name not in statement.derivatives:
                raise ValueError(f"State {name!r} has no derivative. Add dynamics({name}=...).")
        for name in self.algebraics.slices:
            if name not in statement.residuals:
                raise ValueError(f"Algebraic {name!r} has no equation. Add residuals({name}=...).")

    def _require_index_one(self) -> None:
        pattern = ca.jacobian(self.residuals, self.algebraics.symbols).sparsity()
        if self.algebraics.size and ca.sprank(pattern) < self.algebraics.size:
            raise ValueError(
                "The residuals do not determine the algebraic variables: the DAE's index is above "
                "1. Differentiate the residuals by time until they contain those variables."
            )


def _at_rest(control: Variable) -> Array:
    """The input nearest to zero that its constant bounds and its levels allow."""
    lower, upper = (
        np.array([float(one) if one.is_constant() else np.nan for one in side.elements()])
        for side in (control.lower, control.upper)
    )
    rest = np.fmin(np.fmax(0.0, lower), upper)
    return rest if control.levels is None else np.clip(rest, *control.levels[[0, -1]])
