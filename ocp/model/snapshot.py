"""A frozen, checked snapshot of a problem, as CasADi functions. Every solver starts here."""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from . import integrators
from .expressions import depends
from .limits import collect_limits
from .problem import Free, Problem
from .variables import Group, stack

T = TypeVar("T")


class Point(NamedTuple):
    """The arguments of every pointwise function of a model."""

    state: Any
    algebraic: Any
    control: Any
    rate: Any
    parameter: Any
    time: Any
    duration: Any


class Model:
    """What a `Problem` said at one revision. Costs carry the sign that is minimised."""

    def __init__(self, problem: Problem) -> None:
        self.revision = problem._revision
        self.states = Group(problem._variables["state"])
        self.algebraics = Group(problem._variables["algebraic"])
        self.controls = Group(problem._variables["control"])
        self.rates = Group(problem._variables["rate"])
        self.parameters = Group(problem._variables["parameter"])
        self.objectives = tuple(problem._objectives)
        self._require_complete(problem)

        self.objective_names = problem.objectives
        self.signs = np.array([objective.sign for objective in self.objectives])
        self.steps = problem.steps
        self.substeps = problem._substeps
        self.discrete = problem._discrete
        self.implicit = problem._integrator == "implicit" or self.algebraics.size > 0
        self.linear_inputs = problem._inputs == "linear"
        self.plan_rows = self.steps + self.linear_inputs
        self.plan_shape = (self.plan_rows, self.controls.size)
        self.plan_size = self.plan_rows * self.controls.size
        horizon = problem.horizon
        self.free_time = isinstance(horizon, Free)
        self.duration_bounds = (
            horizon._limits() if isinstance(horizon, Free) else (horizon, horizon)
        )
        self.duration = float(
            np.clip(horizon.guess, *self.duration_bounds) if isinstance(horizon, Free) else horizon
        )
        self.decision_size = self.plan_size + self.free_time
        # What `now` sets and uncertainty can shift: initial states, then parameters.
        self.givens = Group([*self.states, *self.parameters])

        groups = (self.states, self.algebraics, self.controls, self.rates, self.parameters)
        state, algebraic, control, rate, parameter = (group.symbols for group in groups)
        self.point = Point(
            state, algebraic, control, rate, parameter, problem.time, problem.duration
        )
        self.derivatives = stack(problem._derivatives[name] for name in self.states.slices)
        self.residuals = stack(problem._residuals[name] for name in self.algebraics.slices)
        self.running_costs = stack(o.sign * o.running for o in self.objectives)
        self.stage_costs = stack(o.sign * o.stage for o in self.objectives)
        self.terminal_costs = stack(o.sign * o.terminal for o in self.objectives)
        self.limits = collect_limits(self, problem._constraints)
        self._require_index_one()

        self.flow = self.function("flow", self.derivatives, self.residuals, self.running_costs)
        self.stage = self.function("stage", self.stage_costs)
        self.terminal = self.function("terminal", self.terminal_costs)
        self.limit_rows = self.function(
            "limits",
            stack(limit.value for limit in self.limits),
            stack(limit.lower for limit in self.limits),
            stack(limit.upper for limit in self.limits),
        )
        self.control_bounds = ca.Function(
            "control_bounds", [parameter], [self.controls.lower, self.controls.upper]
        )
        self._built: dict[object, Any] = {}

    def function(self, name: str, *outputs: ca.SX) -> ca.Function:
        """`outputs` as a function of a `Point`."""
        return ca.Function(name, list(self.point), list(outputs))

    def built_once(self, key: object, build: Callable[[], T]) -> T:
        """The result of `build()`, kept with the model under `key`."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    @cached_property
    def step(self) -> ca.Function:
        """(point, control at the end) -> (next state, its algebraics, the interval's costs)."""
        return integrators.step_function(self)

    @cached_property
    def consistent(self) -> ca.Function:
        """The algebraic variables that fit a point, found from the point's own as a guess."""
        return integrators.algebraic_solver(self)

    @cached_property
    def equations(self) -> dict[str, ca.SX]:
        """Every scalar equation, under the name that a message gives it."""
        named = [
            (f"the {role} of {label!r}", equation)
            for role, labels, column in (
                ("update" if self.discrete else "derivative", self.states.labels, self.derivatives),
                ("residual", self.algebraics.labels, self.residuals),
                ("running cost", self.objective_names, self.running_costs),
                ("stage cost", self.objective_names, self.stage_costs),
                ("terminal cost", self.objective_names, self.terminal_costs),
            )
            for label, equation in zip(labels, column.elements(), strict=True)
        ]
        return dict(named) | {f"the {limit.name}": limit.value for limit in self.limits}

    @cached_property
    def rated_controls(self) -> np.ndarray:
        """Whether the rate of each control appears anywhere."""
        return np.asarray(depends(stack(self.equations.values()), self.rates.symbols).any(axis=0))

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

    def _require_complete(self, problem: Problem) -> None:
        for name in self.states.slices:
            if name not in problem._derivatives:
                raise ValueError(f"State {name!r} has no derivative. Add dynamics({name}=...).")
        for name in self.algebraics.slices:
            if name not in problem._residuals:
                raise ValueError(f"Algebraic {name!r} has no equation. Add residuals({name}=...).")
        if not self.controls.size:
            raise ValueError("The problem has nothing to decide. Add a control().")
        if not self.objectives:
            raise ValueError("The problem has no objective. Add minimize() or maximize().")

    def _require_index_one(self) -> None:
        pattern = ca.jacobian(self.residuals, self.algebraics.symbols).sparsity()
        if self.algebraics.size and ca.sprank(pattern) < self.algebraics.size:
            raise ValueError(
                "The residuals do not determine the algebraic variables: the DAE's index is above "
                "1. Differentiate the residuals by time until they contain those variables."
            )


_models: weakref.WeakKeyDictionary[Problem, Model] = weakref.WeakKeyDictionary()


def model_of(problem: Problem) -> Model:
    """The model of `problem` as it stands now; the same object until the problem is edited."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an ocp.Problem, got {type(problem).__name__}.")
    model = _models.get(problem)
    if model is None or model.revision != problem._revision:
        model = _models[problem] = Model(problem)
    return model


def require_unedited(problem: Problem, model: Model, built: str) -> None:
    """Refuse to go on with something that was `built` from an earlier state of `problem`."""
    if model.revision != problem._revision:
        raise RuntimeError(
            f"The problem was edited after this {built} was built from it. Build a new {built}."
        )
