"""The one transcription: a problem and its scenarios as a nonlinear program."""

from functools import reduce
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from ..model import Limit, Model, depends, foreign_symbols
from .horizon import Horizon, Layout, Path, Stretch
from .methods import Method, stepper_for
from .plan_rules import PlanRules
from .program import Program, Symbolic, SymbolicKind
from .scales import Scales
from .trajectory import Readout


class Goal(Protocol):
    """Turns the objectives of all scenarios into one cost. It must be hashable."""

    def settings(self, objectives: int) -> int:
        """How many numbers it takes at run time."""

    def cost(
        self, program: Program, costs: Symbolic, penalties: Symbolic, settings: Symbolic
    ) -> Symbolic:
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

    def __init__(self, model: Model, structure: Structure, kind: SymbolicKind) -> None:
        layout, method, goal, shared, elastic = structure
        self.identity = structure, model.scheme
        """Equal for two programs of one problem only if they have the same rows."""
        self.program = program = Program(kind)
        self._horizon = horizon = Horizon(model, layout, shared, kind)
        self._elastic, self.plan_size = elastic, model.plan_size
        self.dense = method == "single_shooting"
        self._bounded_by_method = not elastic and not self.dense

        variables = model.states.size + model.algebraics.size
        decision_guess = kind.sym("decision", model.decision_size)
        path_guess = kind.sym("path", variables, layout.scenarios * (model.steps + 1))
        branch_guess = kind.sym("branch", model.plan_size, layout.scenarios * (shared is not None))
        self.guesses = [decision_guess, ca.vec(path_guess), ca.vec(branch_guess)]
        scales = Scales.symbols(model, kind)
        self._scale_of = {limit: scales.limits[at] for at, limit in enumerate(model.all_limits)}
        scale = ca.vertcat(
            ca.repmat(scales.controls, model.plan_rows), *[model.duration] * model.free_time
        )
        lower, upper = horizon.decision_bounds()
        self._decision, plans = self._decide(decision_guess, branch_guess, lower, upper, scale)
        stepper = stepper_for(method, horizon, program, path_guess, scales, self._bounded_by_method)
        paths = horizon.unroll(self._decision, stepper, plans)
        self.readout = Readout(horizon, self._decision, paths)

        penalties, violation = self._impose_limits(paths)
        settings = kind.sym("settings", goal.settings(len(model.objectives)))
        balance = kind.sym("balance", 2)
        # The costs are weighed before the goal sees them, or its own rows would still bind.
        weight = balance[0] if elastic else 1
        self.cost = goal.cost(program, weight * self.readout.costs, weight * penalties, settings)
        self.cost += balance[1] * violation
        self.data = ca.vertcat(horizon.conditions, horizon.offsets, *scales, settings, balance)

    def _decide(
        self, guess: Symbolic, branch_guess: Symbolic, *bounds_and_scale: Symbolic
    ) -> tuple[Symbolic, list[Symbolic] | None]:
        """The decision, and with recourse each scenario's plan. A held input is one variable."""
        model, shared = self._horizon.model, self._horizon.shared
        rules = PlanRules.of(model)
        places = rules.among_moving.tolist()

        def variables(guess: Symbolic, moving: np.ndarray) -> Symbolic:
            return self.program.variable(
                *(part[moving.tolist(), 0] for part in (guess, *bounds_and_scale))
            )

        moves = variables(guess, rules.moving)
        if shared is None:
            return moves[places, 0], None
        common, end = np.searchsorted(rules.moving, [shared * model.controls.size, model.plan_size])
        own = (
            ca.vertcat(moves[:common, 0], variables(branch_guess[:, one], rules.moving[common:end]))
            if end > common
            else moves
            for one in range(1, self._horizon.layout.scenarios)
        )
        return moves[places, 0], [one[places[: model.plan_size], 0] for one in (moves, *own)]

    def _impose_limits(self, paths: list[Path]) -> tuple[Symbolic, Symbolic]:
        """Returns each scenario's soft penalty and the total elastic violation."""
        penalties, violation = self._horizon.kind.zeros(1, len(paths)), self._horizon.kind(0)
        for copies in zip(*(path.stretches for path in paths), strict=True):
            limit = copies[0].limit
            # Copies of a row that no offset reaches would only make the program degenerate.
            distinct = copies if self._horizon.varies(copies[0]) else copies[:1]
            if limit.penalty is not None:
                slacks = [
                    self._horizon.total(stretch, self._relax([stretch])) * self._scale_of[limit]
                    for stretch in distinct
                ]
                penalties += self._horizon.price(limit, self._decision) * ca.horzcat(*slacks)
            elif self._elastic and not limit.rigid:
                violation += ca.sum1(self._relax(list(distinct)))
            elif not self._is_variable_bound(copies[0]):
                for stretch in map(self._without_repeats, distinct):
                    self._require(
                        stretch, stretch.value / self._scale_of[limit], lower=True, upper=True
                    )
        return penalties, violation

    def _without_repeats(self, stretch: Stretch) -> Stretch:
        """An equality of held inputs counts once, or its rows could outnumber the variables."""
        repeats = _repeats(self._horizon.model, stretch.limit)
        if repeats is None:
            return stretch
        rows = np.flatnonzero(~repeats[stretch.nodes]).tolist()
        value, lower, upper = (part[rows, 0] for part in stretch[2:5])
        return stretch._replace(value=value, lower=lower, upper=upper)

    def _is_variable_bound(self, stretch: Stretch) -> bool:
        """Whether this bound is already on every scenario's own variable."""
        if stretch.limit.control is not None:
            return True
        if not self._bounded_by_method or stretch.limit.state is None:
            return False
        shared = not self._horizon.reached[stretch.limit.state]
        return not (shared and self._horizon.varies(stretch))

    def _relax(self, copies: list[Stretch]) -> Symbolic:
        """Impose `copies` up to a common slack at each node, and return those."""
        scale = self._scale_of[copies[0].limit]
        excess = reduce(ca.fmax, (stretch.excess() for stretch in copies)) / scale
        slack = self.program.variable(excess, lower=0.0)
        for stretch in copies:
            if stretch.limit.has_lower:
                self._require(stretch, stretch.value / scale + slack, lower=True, upper=False)
            if stretch.limit.has_upper:
                self._require(stretch, stretch.value / scale - slack, lower=False, upper=True)
        return slack

    def _require(self, stretch: Stretch, value: Symbolic, *, lower: bool, upper: bool) -> None:
        self.program.require(
            value,
            ca.if_else(stretch.active, stretch.lower / self._scale_of[stretch.limit], -np.inf)
            if lower
            else -np.inf,
            ca.if_else(stretch.active, stretch.upper / self._scale_of[stretch.limit], np.inf)
            if upper
            else np.inf,
        )


def _repeats(model: Model, limit: Limit) -> np.ndarray | None:
    """At which nodes an equality has the same value as at the one before; None if at none."""
    controls = model.controls.symbols
    if not (limit.equality and limit.on_path and model.held.any()) or foreign_symbols(
        limit.value, controls
    ):
        return None
    return np.append(model.held[:, depends(limit.value, controls)[0]].all(axis=1), True)
