"""The one transcription: a problem and its scenarios as a nonlinear program."""

from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from ..model import Model, stack
from .horizon import Horizon, Layout, Path, Row
from .methods import Method, stepper_for
from .program import Program
from .trajectory import Readout


class Goal(Protocol):
    """Turns the objectives of all scenarios into one cost. It must be hashable."""

    def settings(self, objectives: int) -> int:
        """How many numbers it takes at run time."""

    def cost(self, program: Program, costs: ca.SX, penalties: ca.SX, settings: ca.SX) -> ca.SX:
        """The cost, from `costs` (objective, scenario) and `penalties` (1, scenario)."""


class Structure(NamedTuple):
    """All that one program is built for, beside its model."""

    layout: Layout
    method: Method
    goal: Goal
    shared: int | None
    """How many inputs all scenarios have in common; None for all of them."""
    elastic: bool


class Transcription:
    """The program that minimises a goal.

    If it is elastic, hard limits may be exceeded. The last two numbers of `data` weigh the goal
    and the violation against each other.
    """

    def __init__(self, model: Model, structure: Structure) -> None:
        layout, method, goal, shared, elastic = structure
        self.program = program = Program()
        self._horizon = horizon = Horizon(model, layout, shared)
        self._elastic, self.plan_size = elastic, model.plan_size
        self._bounded_by_method = not elastic and method != "single_shooting"

        variables = model.states.size + model.algebraics.size
        decision_guess = ca.SX.sym("decision", model.decision_size)
        path_guess = ca.SX.sym("path", variables, layout.scenarios * (model.steps + 1))
        branch_guess = ca.SX.sym("branch", model.plan_size, layout.scenarios * (shared is not None))
        self.guesses = [decision_guess, ca.vec(path_guess), ca.vec(branch_guess)]
        scale = np.resize(model.controls.scale, model.decision_size)
        scale[model.plan_size :] = model.duration
        lower, upper = horizon.decision_bounds()
        self._decision = program.variable(decision_guess, lower, upper, scale)
        plans = None
        if shared is not None:
            own = slice(shared * model.controls.size, model.plan_size)
            tails = (
                program.variable(branch_guess[own, scenario], lower[own], upper[own], scale[own])
                for scenario in range(1, layout.scenarios)
            )
            common = self._decision[: own.start]
            plans = [self._decision[: own.stop], *(ca.vertcat(common, tail) for tail in tails)]
        stepper = stepper_for(method, horizon, program, path_guess, self._bounded_by_method)
        paths = horizon.unroll(self._decision, stepper, plans)
        self.readout = Readout(horizon, self._decision, paths)

        penalties, violation = self._impose_limits(paths)
        settings = ca.SX.sym("settings", goal.settings(len(model.objectives)))
        balance = ca.SX.sym("balance", 2)
        self.cost = balance[0] * goal.cost(program, self.readout.costs, penalties, settings)
        self.cost += balance[1] * violation
        self.data = stack([horizon.conditions, horizon.offsets, settings, balance])

    def _impose_limits(self, paths: list[Path]) -> tuple[ca.SX, ca.SX]:
        """Returns each scenario's soft penalty and the total elastic violation."""
        penalties, violation = ca.SX.zeros(1, len(paths)), ca.SX(0)
        for rows in zip(*(path.rows for path in paths), strict=True):
            limit = rows[0].limit
            # Copies of a row that no offset reaches would only make the program degenerate.
            distinct = rows if self._horizon.varies(rows[0]) else rows[:1]
            if limit.penalty is not None:
                slacks = [self._relax([row]) for row in distinct]
                penalties += self._horizon.price(limit, self._decision) * ca.horzcat(*slacks)
            elif self._elastic and not limit.rigid:
                violation += self._relax(list(distinct))
            elif not self._is_variable_bound(rows[0]):
                for row in distinct:
                    self._require(row, row.value / limit.scale, lower=True, upper=True)
        return penalties, violation

    def _is_variable_bound(self, row: Row) -> bool:
        """Whether the stepper has already put this bound on every scenario's own variable."""
        if not self._bounded_by_method or row.limit.state is None:
            return False
        shared = not self._horizon.reached[row.limit.state]
        return not (shared and self._horizon.varies(row))

    def _relax(self, rows: list[Row]) -> ca.SX:
        """Impose `rows` up to one common slack, and return it."""
        scale = rows[0].limit.scale
        excess = ca.mmax(stack(row.excess() for row in rows)) / scale
        slack = self.program.variable(excess, lower=0.0)
        for row in rows:
            if row.limit.has_lower:
                self._require(row, row.value / scale + slack, lower=True, upper=False)
            if row.limit.has_upper:
                self._require(row, row.value / scale - slack, lower=False, upper=True)
        return slack

    def _require(self, row: Row, value: ca.SX, *, lower: bool, upper: bool) -> None:
        self.program.require(
            value,
            ca.if_else(row.active, row.lower / row.limit.scale, -np.inf) if lower else -np.inf,
            ca.if_else(row.active, row.upper / row.limit.scale, np.inf) if upper else np.inf,
        )
