"""The one transcription: a problem and its scenarios as a nonlinear program."""

from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from ..model import Model, stack
from .horizon import Horizon, Layout, Path, Row
from .methods import Method, stepper_for
from .program import Program
from .scales import Scales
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
        self.identity = structure, model.scheme
        """Equal for two programs of one problem only if they have the same rows."""
        self.program = program = Program()
        self._horizon = horizon = Horizon(model, layout, shared)
        self._elastic, self.plan_size = elastic, model.plan_size
        self.dense = method == "single_shooting"
        self._bounded_by_method = not elastic and not self.dense

        variables = model.states.size + model.algebraics.size
        decision_guess = ca.SX.sym("decision", model.decision_size)
        path_guess = ca.SX.sym("path", variables, layout.scenarios * (model.steps + 1))
        branch_guess = ca.SX.sym("branch", model.plan_size, layout.scenarios * (shared is not None))
        self.guesses = [decision_guess, ca.vec(path_guess), ca.vec(branch_guess)]
        scales = Scales.symbols(model)
        self._scale_of = dict(zip(model.all_limits, scales.limits.elements(), strict=True))
        scale = stack([scales.controls] * model.plan_rows + [model.duration] * model.free_time)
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
        stepper = stepper_for(method, horizon, program, path_guess, scales, self._bounded_by_method)
        paths = horizon.unroll(self._decision, stepper, plans)
        self.readout = Readout(horizon, self._decision, paths)

        penalties, violation = self._impose_limits(paths)
        settings = ca.SX.sym("settings", goal.settings(len(model.objectives)))
        balance = ca.SX.sym("balance", 2)
        # The costs are weighed before the goal sees them, or its own rows would still bind.
        weight = balance[0] if elastic else 1
        self.cost = goal.cost(program, weight * self.readout.costs, weight * penalties, settings)
        self.cost += balance[1] * violation
        self.data = stack([horizon.conditions, horizon.offsets, *scales, settings, balance])

    def _impose_limits(self, paths: list[Path]) -> tuple[ca.SX, ca.SX]:
        """Returns each scenario's soft penalty and the total elastic violation."""
        penalties, violation = ca.SX.zeros(1, len(paths)), ca.SX(0)
        for rows in zip(*(path.rows for path in paths), strict=True):
            limit = rows[0].limit
            # Copies of a row that no offset reaches would only make the program degenerate.
            distinct = rows if self._horizon.varies(rows[0]) else rows[:1]
            if limit.penalty is not None:
                slacks = [self._relax([row]) * self._scale_of[limit] for row in distinct]
                penalties += self._horizon.price(limit, self._decision) * ca.horzcat(*slacks)
            elif self._elastic and not limit.rigid:
                violation += self._relax(list(distinct))
            elif not self._is_variable_bound(rows[0]):
                for row in distinct:
                    self._require(row, row.value / self._scale_of[limit], lower=True, upper=True)
        return penalties, violation

    def _is_variable_bound(self, row: Row) -> bool:
        """Whether this bound is already on every scenario's own variable."""
        if row.limit.control is not None:
            return True
        if not self._bounded_by_method or row.limit.state is None:
            return False
        shared = not self._horizon.reached[row.limit.state]
        return not (shared and self._horizon.varies(row))

    def _relax(self, rows: list[Row]) -> ca.SX:
        """Impose `rows` up to one common slack, and return it."""
        scale = self._scale_of[rows[0].limit]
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
            ca.if_else(row.active, row.lower / self._scale_of[row.limit], -np.inf)
            if lower
            else -np.inf,
            ca.if_else(row.active, row.upper / self._scale_of[row.limit], np.inf)
            if upper
            else np.inf,
        )
