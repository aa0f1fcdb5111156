"""A problem's variables, equations and costs at one point in time, as CasADi functions."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from .expressions import depends
from .rewriting import Delays
from .statement import Free, Statement
from .variables import Group, Point, stack


class Scheme(NamedTuple):
    """How a control interval is integrated."""

    implicit: bool
    substeps: int

    def __str__(self) -> str:
        return "integrator='implicit', " * self.implicit + f"substeps={self.substeps}"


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
    move_of_row, moving_size
        Of the rows in which any control may change: for each row the last, by its number among
        them; and how many numbers they hold.
    levels
        By the column of each control that has some.
    chosen
        The names of the last controls, which are the user's variables and the free starts.
    starts
        For each free start: where it is among the states, and among the controls.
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
        self.delays = Delays.of(statement, self.controls)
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

    def blocks_of(self, control: int) -> list[slice]:
        """The runs of a plan's rows over which a column keeps its value."""
        moves = np.flatnonzero(~self.held[:, control]).tolist()
        return list(map(slice, moves, [*moves[1:], self.plan_rows]))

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
        self.move_of_row = np.cumsum(~self.held.all(axis=1)) - 1
        self.moving_size = int(self.move_of_row[-1] + 1) * self.controls.size
        self.chosen = statement.names("variable")
        self.input_size = self.controls.size - Group(statement.variables["variable"]).size
        self.starts = {
            state: (self.states.slices[state], self.controls.slices[control])
            for state, control in statement.starts.items()
        }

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
