"""A frozen, checked snapshot of a problem, as CasADi functions. Every solver starts here."""

import threading
from collections.abc import Callable, Container
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ..checks import Array
from . import integrators, rewriting
from .expressions import depends
from .limits import Limit, collect_limits, varying_control_bounds
from .problem import Problem
from .statement import Statement
from .system import Scheme, System
from .variables import stack

T = TypeVar("T")

_building = threading.RLock()


class Model(System):
    """A system with its limits and its integrator, and all that is built from them.

    Attributes
    ----------
    accumulators
        The names of the states that stand for integrals and starting values. The model `of_plant`
        has none.
    hidden
        The names of all that the user has not declared.
    """

    def __init__(
        self, statement: Statement, of_plant: bool = False, free_starts: tuple[str, ...] = ()
    ) -> None:
        rewritten = (
            rewriting.for_the_plant(statement)
            if of_plant
            else rewriting.for_plans(statement, free_starts)
        )
        super().__init__(rewritten)
        self.accumulators = () if of_plant else statement.names("accumulator")
        self.hidden = (*self.accumulators, *rewritten.starts.values(), *rewritten.queues.values())
        self.free_states = tuple(statement.free_states)
        self.limits = collect_limits(self, rewritten.constraints)
        self.all_limits = [*self.limits, *varying_control_bounds(self)]
        self.limit_rows = self.rows_of(self.all_limits)
        self.control_bounds = ca.Function(
            "control_bounds", [self.point.parameter], [self.controls.lower, self.controls.upper]
        )
        self.state_bounds = ca.Function(
            "state_bounds", [self.point.parameter], [self.states.lower, self.states.upper]
        )
        self._built: dict[object, Any] = {}
        self.statement, self._variants = statement, {self.scheme: self}
        self.of_plant = of_plant

    def __reduce__(self) -> tuple[Callable[..., "Model"], tuple[Any, ...]]:
        """A copy is made anew from the statement, and builds what it needs again."""
        if self.revision != self.statement.revision:
            raise RuntimeError(
                "The problem was edited after this was built from it. Build it anew."
            )
        return _snapshot, (self.statement, self.scheme, self.of_plant, tuple(self.starts))

    def integrated_by(self, scheme: Scheme) -> "Model":
        """The same model with another integrator."""
        with _building:
            if scheme not in self._variants:
                variant = self._variants[scheme] = object.__new__(Model)
                vars(variant).update(vars(self), scheme=scheme, _built={})
        return self._variants[scheme]

    def in_one_piece(self) -> "Model":
        """The same for steps of any length, whose caller knows when a delayed input arrives."""
        if len(self.delays.pieces) == 1:
            return self
        whole = object.__new__(Model)
        vars(whole).update(vars(self), delays=self.delays.in_one_piece(), _built={})
        vars(whole).update(_variants={self.scheme: whole})
        return whole

    def declared(self, named: dict[str, T]) -> dict[str, T]:
        """`named`, less what is `hidden`."""
        return {name: value for name, value in named.items() if name not in self.hidden}

    def rows_of(self, limits: list[Limit]) -> ca.Function:
        """point -> the value, the lower side and the upper side of each limit."""
        return self.function(
            "limits",
            stack(limit.value for limit in limits),
            stack(limit.lower for limit in limits),
            stack(limit.upper for limit in limits),
        )

    def built_once(self, key: object, build: Callable[[], T]) -> T:
        """The result of `build()`, kept with the model under `key`."""
        if key not in self._built:
            with _building:
                if key not in self._built:
                    self._built[key] = build()
        return self._built[key]

    @property
    def step(self) -> ca.Function:
        """(point, control at the end) -> (next state, its algebraics, the interval's costs)."""
        return self.built_once("step", lambda: integrators.step_function(self))

    def part_of_step(self, parts: int) -> ca.Function:
        """`step` over the first of so many equal `parts` of an interval, with no arrivals."""
        finer = object.__new__(System)
        vars(finer).update(vars(self), steps=self.steps * parts, delays=rewriting.Delays({}))
        return integrators.step_function(finer)

    def outputs_at(self, points: Array) -> Array:
        """The outputs at each row of `points`, which has the parts of a `Point` end to end."""
        if not self.outputs.size:
            return np.empty((len(points), 0))
        function = self.built_once(
            "outputs", lambda: ca.Function("outputs", [stack(self.point)], [self.outputs.symbols])
        )
        return function(points.T).full().T

    @property
    def held_signals(self) -> tuple[str, ...]:
        """The names of the controls and outputs that jump from step to step."""
        return self.built_once("held signals", self._held_signals)

    def _held_signals(self) -> tuple[str, ...]:
        if self.linear_inputs:
            return ()
        inputs = stack([self.point.control[: self.input_size, 0], self.point.rate])
        outputs = (one.name for one in self.outputs if depends(one.symbol, inputs).any())
        return (*self.controls.slices, *outputs)

    @cached_property
    def centred_rows(self) -> ca.Function:
        """`limit_rows` of the `limits` alone, with each constraint as a difference from zero."""
        return self.rows_of([limit.centred for limit in self.limits])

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
        return dict(named) | {f"the {limit.name}": limit.centred.value for limit in self.limits}

    @cached_property
    def rated_controls(self) -> np.ndarray:
        """Whether the rate of each control appears anywhere."""
        return np.asarray(depends(stack(self.equations.values()), self.rates.symbols).any(axis=0))


def model_of(problem: Problem, given: Container[str] | None = None) -> Model:
    """The model of `problem` as it stands now; the same object until the problem is edited.

    If the names that are `given` are known, the solver chooses the other `Free` initial states.
    """
    statement = _statement_of(problem)
    free = () if given is None else tuple(n for n in statement.free_states if n not in given)
    model = _snapshot(statement, free_starts=free)
    if not model.controls.size:
        raise ValueError("The problem has nothing to decide. Add a control() or a variable().")
    if not model.objectives:
        raise ValueError("The problem has no objective. Add minimize() or maximize().")
    return model


def dynamics_of(problem: Problem) -> Model:
    """The same for those who decide nothing, so it may lack controls and objectives.

    Its states are the user's alone.
    """
    return _snapshot(_statement_of(problem), of_plant=True)


def _statement_of(problem: Problem) -> Statement:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an ocp.Problem, got {type(problem).__name__}.")
    return problem.statement


def _snapshot(
    statement: Statement,
    scheme: Scheme | None = None,
    of_plant: bool = False,
    free_starts: tuple[str, ...] = (),
) -> Model:
    with _building:
        if statement.snapshot is None or statement.snapshot.revision != statement.revision:
            statement.snapshot = Model(statement)
    model: Model = statement.snapshot
    if free_starts or (of_plant and (model.hidden or model.chosen or not model.is_even)):
        version = of_plant, free_starts
        model = model.built_once(("version", *version), lambda: Model(statement, *version))
    return model.integrated_by(scheme) if scheme else model


def require_unedited(problem: Problem, model: Model, built: str) -> None:
    """Refuse to go on with something that was `built` from an earlier state of `problem`."""
    if model.revision != problem.statement.revision:
        raise RuntimeError(
            f"The problem was edited after this {built} was built from it. Build a new {built}."
        )
