"""A problem's variables, equations and costs at one point in time, as CasADi functions."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .expressions import depends
from .statement import Free, Statement
from .variables import Group, stack


class Point(NamedTuple):
    """The arguments of every pointwise function of a model."""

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


class System:
    """What a `Problem` said at one revision. Costs carry the sign that is minimised."""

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
        self.duration = float(
            np.clip(horizon.guess, *self.duration_bounds) if isinstance(horizon, Free) else horizon
        )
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
