"""The statement of an optimal control problem."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from . import declarations, expressions, rewriting, symbol_misuse
from .declarations import Bounds, declared
from .expressions import Expression
from .statement import MAX_STEPS, Constraint, Free, Objective, Statement
from .variables import Variable

_INTEGRATORS = ("rk4", "implicit")


class Problem:
    """An optimal control problem with any number of objectives.

    Parameters
    ----------
    horizon
        The length of the horizon, or `Free`. By default 1, or one unit a step if `discrete`.
    steps
        The number of control intervals. One step and no states make a static problem.
    times
        The times of the nodes, from 0, in place of `horizon` and `steps`. They may be uneven.
    integrator
        "rk4", or "implicit" (Radau IIA, order 5) for stiff models. DAEs are always implicit.
    substeps
        Integration steps, or collocation elements, in each control interval. Unless this or
        integrator="rk4" is given, solvers choose what is open by measuring the error of a plan.
    inputs
        "held" over each interval, or "linear" between steps + 1 values.
    discrete
        Whether `dynamics` gives the next state, and running costs are plain sums.
    """

    def __init__(
        self,
        horizon: float | Free | None = None,
        steps: int = 1,
        *,
        times: ArrayLike | None = None,
        integrator: str | None = None,
        substeps: int | None = None,
        inputs: str = "held",
        discrete: bool = False,
    ) -> None:
        uneven = None
        if times is not None:
            if horizon is not None or steps != 1:
                raise ValueError("times= gives the horizon and the steps: drop those two.")
            horizon, steps, uneven = declarations.read_times(times)
        if discrete and uneven is not None:
            raise ValueError(
                "A discrete-time model moves by equal steps: drop times=, and use moves=."
            )
        if isinstance(horizon, Free):
            horizon.limits()
        steps = checks.integer("steps", steps, most=MAX_STEPS)
        most = MAX_STEPS // steps
        if horizon is None:
            horizon = float(steps) if discrete else 1.0
        self.statement = Statement(
            horizon if isinstance(horizon, Free) else checks.positive("horizon", horizon),
            steps,
            None if integrator is None else checks.choice("integrator", integrator, _INTEGRATORS),
            None if substeps is None else checks.integer("substeps", substeps, most=most),
            checks.choice("kind of inputs", inputs, ("held", "linear")),
            bool(discrete),
            uneven,
        )
        if discrete and (integrator or "rk4", substeps or 1, inputs) != ("rk4", 1, "held"):
            raise ValueError(
                "A discrete-time model is not integrated: drop integrator=, substeps= and inputs=."
            )
        symbol_misuse.watch(self.time)
        symbol_misuse.watch(self.duration)

    @property
    def horizon(self) -> float | Free:
        """The length of the horizon, as given."""
        return self.statement.horizon

    @property
    def steps(self) -> int:
        """The number of control intervals."""
        return self.statement.steps

    @property
    def time(self) -> ca.SX:
        """The symbol for time, which runs on from solve to solve in closed loop."""
        return self.statement.time

    @property
    def duration(self) -> ca.SX:
        """The symbol for the length of the horizon."""
        return self.statement.duration

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return self.statement.names("state")

    @property
    def controls(self) -> tuple[str, ...]:
        """The names of the controls, in the order of a plan's columns."""
        return self.statement.names("control")

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, in order."""
        return self.statement.names("parameter")

    @property
    def objectives(self) -> tuple[str, ...]:
        """The names of the objectives, in the order of weights, preferences and outcomes."""
        return tuple(objective.name for objective in self.statement.objectives)

    def __getitem__(self, name: str) -> ca.SX:
        """A declared symbol or output."""
        named = self.statement.named()
        if name not in named:
            raise KeyError(str(checks.unknown("variable", name, named)))
        return ca.SX(named[name])

    __iter__ = None  # or Python would try problem[0], problem[1], ...

    def state(
        self,
        name: str,
        *,
        size: int = 1,
        bounds: Bounds = None,
        scale: ArrayLike | None = None,
        initial: ArrayLike | Free | None = None,
    ) -> ca.SX:
        """Declare a state and return its symbol.

        Parameters
        ----------
        bounds
            (lower, upper), held after every step. Each side is None, numbers, or an expression of
            parameters, which can then change at run time.
        scale
            The typical magnitude, which leaves the optimum as it is. By default it is measured.
        initial
            The initial value when `now` gives none, or `Free` for the solver to choose it then.
        """
        parts = initial if isinstance(initial, list | tuple) else []
        if isinstance(initial, ca.SX) or any(isinstance(part, Free | ca.SX) for part in parts):
            raise TypeError(
                f"The initial value of {name!r} must be numbers, or one Free. Free(guess, bounds) "
                "takes lists, in which equal bounds fix a component. To tie the start to a symbol, "
                "leave it Free and constrain at_start() of the state."
            )
        if not isinstance(initial, Free):
            return self._add("state", declared(self.statement, name, size, bounds, scale, initial))
        state = declared(self.statement, name, size, bounds, scale)
        declarations.require_room_to_start(state, initial)
        self.statement.free_states[name] = initial
        return self._add("state", state)

    def algebraic(
        self,
        name: str,
        *,
        size: int = 1,
        bounds: Bounds = None,
        scale: ArrayLike | None = None,
        guess: ArrayLike = 0.0,
    ) -> ca.SX:
        """Declare an algebraic variable of an index-1 DAE; `guess` picks among several roots."""
        if self.statement.discrete:
            raise ValueError("A discrete-time model has no algebraic variables: substitute them.")
        return self._add("algebraic", declared(self.statement, name, size, bounds, scale, guess))

    def control(
        self,
        name: str,
        *,
        size: int = 1,
        bounds: Bounds = None,
        rate_bounds: Bounds = None,
        scale: ArrayLike | None = None,
        moves: int | Sequence[int] | None = None,
        levels: ArrayLike | None = None,
        delay: float = 0.0,
    ) -> ca.SX:
        """Declare a control and return its symbol.

        Parameters
        ----------
        rate_bounds
            Limits on its change per unit time.
        moves
            How many of its first inputs are free, with the last held to the end. Or the lengths,
            in steps, of the blocks over which it is held.
        levels
            The only values that it may take, such as (0, 1).
        delay
            The time until the dynamics get it. Costs, constraints and outputs see it as it is sent.
        """
        statement = self.statement
        control = declared(statement, name, size, bounds, scale)
        if moves is not None:
            control = declarations.with_moves(statement, control, moves)
        if levels is not None:
            if statement.inputs == "linear":
                raise ValueError(
                    f"{name!r} has levels, which a linear input would pass between. Drop "
                    "inputs='linear'."
                )
            control = declarations.with_levels(control, levels)
        control = declarations.with_delay(statement, control, delay)
        rate = Variable.unbounded(f"rate({name})", control.scale)
        lower, upper = declarations.read_bounds(statement, rate.name, rate_bounds, size)
        self._add("rate", replace(rate, lower=lower, upper=upper))
        return self._add("control", control)

    def variable(
        self,
        name: str,
        *,
        size: int = 1,
        bounds: Bounds = None,
        guess: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        levels: ArrayLike | None = None,
    ) -> ca.SX:
        """Declare one value for the solver to choose, the same in all steps and scenarios."""
        variable = replace(declared(self.statement, name, size, bounds, scale), moves=(0,))
        if guess is not None:
            variable = replace(variable, guess=checks.vector(f"The guess of {name!r}", guess, size))
        if levels is not None:
            variable = declarations.with_levels(variable, levels)
        return self._add("variable", variable)

    def parameter(self, name: str, *, size: int = 1, default: ArrayLike | None = None) -> ca.SX:
        """Declare a value that is given at run time, constant or varying over the horizon."""
        return self._add("parameter", declared(self.statement, name, size, None, 1.0, default))

    def output(self, name: str, expression: Expression) -> ca.SX:
        """Name an expression, which solutions, steps and runs then give and plot. Returns it."""
        declarations.require_unused(self.statement, name)
        self.statement.outputs[name] = self.statement.owned(f"The output {name!r}", expression)
        self.statement.revision += 1
        return self[name]

    def rate(self, control: ca.SX) -> ca.SX:
        """The symbol for the change of `control` per unit time.

        In the first step it is taken against the last applied input, and is zero if there is none.
        """
        controls, rates = self.statement.symbols("control"), self.statement.symbols("rate")
        expression = expressions.column("The argument of rate()", control)
        if not expression.is_valid_input() or expressions.foreign_symbols(expression, controls):
            raise ValueError(f"rate() takes a control of this problem, got {expression}.")
        return ca.substitute(expression, controls, rates)

    def integral(self, expression: Expression) -> ca.SX:
        """The integral of `expression` since the start of the horizon, or its sum if `discrete`.

        It serves objectives and constraints. At the end it covers the whole horizon.
        """
        integrand = self.statement.over_horizon("The argument of integral()", expression)
        return rewriting.integral(self.statement, integrand)

    def at_start(self, expression: Expression) -> ca.SX:
        """An expression of states at the start of the horizon, for objectives and constraints."""
        states = self.statement.owned("The argument of at_start()", expression)
        return rewriting.at_start(self.statement, states)

    def dynamics(self, /, **derivatives: Expression) -> None:
        """Give each state's time derivative by name, or its next value if `discrete`."""
        self._define("state", "derivative", self.statement.derivatives, derivatives)

    def residuals(self, /, **residuals: Expression) -> None:
        """Give, for each algebraic variable by name, an expression that is zero at all times."""
        self._define("algebraic", "residual", self.statement.residuals, residuals)

    def minimize(
        self,
        name: str,
        *,
        running: Expression | None = None,
        terminal: Expression | None = None,
        stage: Expression | None = None,
        scale: float | None = None,
        reference: float | None = None,
    ) -> None:
        """Add an objective: the integral of `running`, plus `terminal` at the end.

        Parameters
        ----------
        stage
            A cost that is summed over the start of each step, with no factor of time.
        scale, reference
            The unit in which a preference weighs this objective, and the value it aspires to.
            Left out, they are found at each state from the ends of the front, at the price of
            one more solve for each objective. `solve` uses neither.
        """
        self._objective(name, 1.0, (running, stage, terminal), scale, reference)

    def maximize(
        self,
        name: str,
        *,
        running: Expression | None = None,
        terminal: Expression | None = None,
        stage: Expression | None = None,
        scale: float | None = None,
        reference: float | None = None,
    ) -> None:
        """Add an objective to make large; see `minimize`. Results keep the sign given here."""
        self._objective(name, -1.0, (running, stage, terminal), scale, reference)

    def constraint(
        self, name: str, relation: Expression, *, at: str = "path", soft: float | None = None
    ) -> None:
        """Require a comparison (<=, >= or ==) of scalars or vectors.

        Parameters
        ----------
        at
            "path" for every node that the plan can act on, "stage" for the start of every step,
            or "end".
        soft
            The price of a unit of violation (times its duration, on a path), which then is allowed.
        """
        self._check_label("constraint", name, [other.name for other in self.statement.constraints])
        what = f"Constraint {name!r}"
        if isinstance(relation, bool | np.bool_):
            raise ValueError(f"{what} is just {relation}: it must compare the problem's symbols.")
        rows = expressions.comparisons(what, self.statement.over_horizon(what, relation))
        if at == "start":
            raise ValueError(
                f"{what} cannot be at='start'. Write it with at_start(x) and at='end'."
            )
        at = checks.choice("place of a constraint", at, ("path", "stage", "end"))
        if isinstance(soft, bool):
            raise TypeError(f"soft= of {name!r} must be a penalty, such as soft=100, got {soft}.")
        penalty = None if soft is None else checks.positive(f"The penalty of {name!r}", soft)
        self.statement.constraints.append(Constraint(name, rows, at, penalty))
        self.statement.revision += 1

    def __repr__(self) -> str:
        return (
            f"Problem(horizon={self.horizon}, steps={self.steps}, states={self.states}, "
            f"controls={self.controls}, parameters={self.parameters}, objectives={self.objectives})"
        )

    def _add(self, kind: str, variable: Variable) -> ca.SX:
        symbol_misuse.watch(variable.symbol)
        self.statement.variables[kind].append(variable)
        self.statement.revision += 1
        return ca.SX(variable.symbol)  # a copy: SX can be assigned into

    def _define(
        self, kind: str, role: str, store: dict[str, ca.SX], given: dict[str, Expression]
    ) -> None:
        sizes = {variable.name: variable.size for variable in self.statement.variables[kind]}
        checked = {}
        for name, value in given.items():
            if name not in sizes:
                raise checks.unknown(kind, name, sizes)
            checked[name] = self.statement.owned(f"The {role} of {name!r}", value, sizes[name])
        store.update(checked)
        self.statement.revision += 1

    def _objective(
        self,
        name: str,
        sign: float,
        parts: tuple[Expression | None, ...],
        scale: float | None,
        reference: float | None,
    ) -> None:
        self._check_label("objective", name, list(self.objectives))
        if all(part is None for part in parts):
            raise ValueError(f"Objective {name!r} needs running=, terminal= or stage=.")
        running, stage, terminal = [
            self.statement.over_horizon(
                f"The {part} cost of {name!r}", 0 if cost is None else cost, 1
            )
            for part, cost in zip(("running", "stage", "terminal"), parts, strict=True)
        ]
        if scale is not None:
            scale = checks.positive(f"The scale of {name!r}", scale)
        if reference is not None:
            reference = checks.number(f"The reference of {name!r}", reference)
        self.statement.objectives.append(
            Objective(name, sign, running, stage, terminal, scale, reference)
        )
        self.statement.revision += 1

    @staticmethod
    def _check_label(kind: str, name: str, taken: list[str]) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"The first argument must be the {kind}'s name, got {name!r}.")
        if name in taken:
            raise ValueError(f"The name {name!r} is already taken by another {kind}: rename one.")
