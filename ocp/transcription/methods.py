"""The ways to transcribe dynamics: single shooting, multiple shooting and collocation."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .. import checks
from ..model import Model, Point, collocation_element
from .horizon import Horizon, Integration, Stepper
from .program import Program
from .scales import Scales


@dataclass(frozen=True)
class Collocation:
    """Direct collocation with other settings than those of `method="collocation"`.

    Parameters
    ----------
    degree
        Collocation points in each element, 1 to 9.
    points
        "radau" or "legendre".
    """

    degree: int = 3
    points: str = "radau"

    def __post_init__(self) -> None:
        checks.integer("degree", self.degree, most=9)
        checks.choice("kind of collocation points", self.points, ("radau", "legendre"))


Method = str | Collocation


def read_method(model: Model, method: Method) -> Method:
    """The user's `method`, checked."""
    if not isinstance(method, Collocation):
        checks.choice("method", method, ("single_shooting", "multiple_shooting", "collocation"))
        method = Collocation() if method == "collocation" else method
    if model.discrete and isinstance(method, Collocation):
        raise ValueError(
            "Collocation needs differential equations, and this model is discrete in time. "
            "Use method='multiple_shooting'."
        )
    return method


def stepper_for(
    method: Method,
    horizon: Horizon,
    program: Program,
    guess: ca.SX,
    scales: Scales,
    bound_states: bool,
) -> Stepper:
    """The stepper of `method`, which adds its variables and equations to `program`.

    `guess` has a column (states, algebraics) for each node of each scenario. With `bound_states`,
    states that become variables take their bounds along, and IPOPT then never crosses those.
    """
    if isinstance(method, Collocation):
        return _Collocation(horizon, program, guess, scales, bound_states, method)
    if method == "multiple_shooting":
        return _MultipleShooting(horizon, program, guess, scales, bound_states)
    return Integration(horizon.model)


class _MultipleShooting:
    """Makes the states at the nodes variables, tied together by the integrator."""

    def __init__(
        self, horizon: Horizon, program: Program, guess: ca.SX, scales: Scales, bounded: bool
    ) -> None:
        self.model = model = horizon.model
        self._program, self._guesses = program, ca.horzsplit(guess)
        self._states = list(range(model.states.size))
        self._algebraics = [model.states.size + i for i in range(model.algebraics.size)]
        self._scale = scales.variables
        self._equation_scale = ca.vertcat(scales.variables[self._states, 0], scales.residuals)
        self._horizon = horizon
        self._nominal: dict[tuple, ca.SX] = {}
        self._state_bounds = ca.Function(
            "state_bounds", [model.point.parameter], [model.states.lower, model.states.upper]
        )
        self._bounded = bounded

    def algebraics(self, scenario: int, node: int, point: Point) -> ca.SX:
        guess = self._guess(scenario, node)[self._algebraics, 0]
        algebraic = self._lift(scenario, (node, "algebraic"), self._algebraics, guess)
        self._tie(
            scenario, self._algebraics, self.model.flow(*point._replace(algebraic=algebraic))[1]
        )
        return algebraic

    def advance(self, scenario: int, node: int, point: Point, end: ca.SX) -> list[ca.SX]:
        arrival, algebraic, cost = self.model.step(*point, end)
        return [self._join(scenario, arrival, self._next_state(scenario, node)), algebraic, cost]

    def _next_state(self, scenario: int, node: int) -> ca.SX:
        guess = self._guess(scenario, node + 1)[self._states, 0]
        parameter = self._horizon.parameter(scenario, node + 1)
        bounds = self._state_bounds(parameter) if self._bounded else ()
        return self._lift(scenario, (node, "state"), self._states, guess, *bounds)

    def _join(self, scenario: int, arrival: ca.SX, state: ca.SX) -> ca.SX:
        self._tie(scenario, self._states, arrival - state)
        return state

    def _guess(self, scenario: int, node: int) -> ca.SX:
        return self._guesses[scenario * (self.model.steps + 1) + node]

    def _own(self, scenario: int, components: list[int]) -> list[int]:
        """Positions in `components` that this scenario does not share with the first."""
        reached = self._horizon.reached
        return [at for at, index in enumerate(components) if scenario == 0 or reached[index]]

    def _lift(
        self, scenario: int, key: tuple, components: list[int], guess: ca.SX, *bounds: ca.SX
    ) -> ca.SX:
        own = self._own(scenario, components)
        lifted = ca.SX(self._nominal[key]) if scenario else ca.SX.zeros(len(components))
        if own:
            lower, upper = (side[own] for side in bounds) if bounds else (-np.inf, np.inf)
            scale = self._scale[components, 0][own]
            lifted[own] = self._program.variable(guess[own], lower, upper, scale)
        self._nominal.setdefault(key, lifted)
        return lifted

    def _tie(self, scenario: int, components: list[int], residual: ca.SX) -> None:
        scaled = residual / self._equation_scale[components, 0]
        self._program.require(scaled[self._own(scenario, components), :])


class _Collocation(_MultipleShooting):
    """Replaces the integrator by variables and equations at collocation points."""

    def __init__(
        self,
        horizon: Horizon,
        program: Program,
        guess: ca.SX,
        scales: Scales,
        bounded: bool,
        method: Collocation,
    ) -> None:
        super().__init__(horizon, program, guess, scales, bounded)
        self._fractions = ca.collocation_points(method.degree, method.points)
        self._elements = [
            collocation_element(self.model, method.degree, method.points, element)
            for element in range(self.model.substeps)
        ]

    def advance(self, scenario: int, node: int, point: Point, end: ca.SX) -> list[ca.SX]:
        first, last = self._guess(scenario, node), self._guess(scenario, node + 1)
        column, states = self._states + self._algebraics, len(self._states)
        components = column * len(self._fractions)
        following, cost = self._next_state(scenario, node), self.model.stage(*point)
        # Radau's last point is the next node, whose states then need no variables of their own.
        reaches_node = self._fractions[-1] == 1
        for index, element in enumerate(self._elements):
            fractions = ca.DM([(index + f) / self.model.substeps for f in self._fractions])
            stages = ca.vec(first @ (1 - fractions).T + last @ fractions.T)
            free = list(range(len(components)))
            if reaches_node and element is self._elements[-1]:
                at_node = free[-len(column) :][:states]
                free = [at for at in free if at not in at_node]
                stages[at_node, 0] = following
            lifted = [components[at] for at in free]
            stages[free, 0] = self._lift(scenario, (node, index), lifted, stages[free, 0])
            residuals, state, increment = element(
                *point, end, ca.reshape(stages, len(column), len(self._fractions))
            )
            self._tie(scenario, components, ca.vec(residuals))
            point, cost = point._replace(state=state), cost + increment
        if not reaches_node:
            self._join(scenario, point.state, following)
        return [following, point.algebraic, cost]
