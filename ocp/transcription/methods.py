"""The ways to transcribe dynamics: single shooting, multiple shooting and collocation."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .. import checks
from ..model import Model, Point, collocation_element, elements_of
from .horizon import Horizon, Integration, Stepper, at_nodes
from .program import Program, Symbolic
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
    guess: Symbolic,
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
        self, horizon: Horizon, program: Program, guess: Symbolic, scales: Scales, bounded: bool
    ) -> None:
        self.model = model = horizon.model
        self._horizon, self._program, self._bounded = horizon, program, bounded
        self._guesses = ca.horzsplit(guess, model.steps + 1)
        self._states = list(range(model.states.size))
        self._algebraics = [model.states.size + i for i in range(model.algebraics.size)]
        self._scale = scales.variables
        self._equation_scale = ca.vertcat(scales.variables[self._states, 0], scales.residuals)
        self._nominal: dict[object, Symbolic] = {}

    def follow(self, scenario: int, given: Point) -> tuple[Point, Symbolic]:
        model, guess = self.model, self._guesses[scenario]
        bounds = model.state_bounds.map(model.steps)(given.parameter[:, 1:]) * self._bounded
        following = self._lift(scenario, "state", self._states, guess[self._states, 1:], *bounds)
        algebraic = self._lift(scenario, "algebraic", self._algebraics, guess[self._algebraics, :])
        points = given._replace(state=ca.horzcat(given.state, following), algebraic=algebraic)
        if self._algebraics:
            equations = model.function("residuals", model.residuals)
            (residuals,) = self._horizon.mapped(equations, points, from_start=True)
            self._tie(scenario, self._algebraics, residuals)
        starts = at_nodes(points, slice(-1))
        return points, self._advance(scenario, starts, given.control[:, 1:], following)

    def _advance(
        self, scenario: int, starts: Point, ends: Symbolic, following: Symbolic
    ) -> Symbolic:
        """Ties the `starts` of the intervals to the `following` states, and returns the costs."""
        arrivals, _, costs = self._horizon.mapped(self.model.step, starts, ends, from_start=True)
        self._tie(scenario, self._states, arrivals - following)
        return costs

    def _own(self, scenario: int, components: list[int]) -> list[int]:
        """Positions in `components` that this scenario does not share with the first."""
        reached = self._horizon.reached
        return [at for at, index in enumerate(components) if scenario == 0 or reached[index]]

    def _lift(
        self, scenario: int, key: object, components: list[int], guess: Symbolic, *bounds: Symbolic
    ) -> Symbolic:
        """Variables shaped like `guess`, which has a row for each of `components`."""
        own, kind, count = self._own(scenario, components), self._horizon.kind, guess.size2()
        lifted = kind(self._nominal[key]) if scenario else kind.zeros(len(components), count)
        if own:
            guess, *sides = (ca.vec(part[own, :]) for part in (guess, *bounds))
            lower, upper = sides or (-np.inf, np.inf)
            scale = ca.repmat(self._scale[components, 0][own], count)
            variables = self._program.variable(guess, lower, upper, scale)
            lifted[own, :] = ca.reshape(variables, len(own), count)
        self._nominal.setdefault(key, lifted)
        return lifted

    def _tie(self, scenario: int, components: list[int], residuals: Symbolic) -> None:
        if own := self._own(scenario, components):
            self._program.require((residuals / self._equation_scale[components, 0])[own, :])


class _Collocation(_MultipleShooting):
    """Replaces the integrator by variables and equations at collocation points."""

    def __init__(
        self,
        horizon: Horizon,
        program: Program,
        guess: Symbolic,
        scales: Scales,
        bounded: bool,
        method: Collocation,
    ) -> None:
        super().__init__(horizon, program, guess, scales, bounded)
        self._fractions = ca.collocation_points(method.degree, method.points)
        self._elements = {
            part: collocation_element(self.model, method.degree, method.points, *part)
            for part in elements_of(self.model)
        }

    def _advance(
        self, scenario: int, starts: Point, ends: Symbolic, following: Symbolic
    ) -> Symbolic:
        model, guess = self.model, self._guesses[scenario]
        column, states = self._states + self._algebraics, len(self._states)
        components = column * len(self._fractions)
        (costs,) = self._horizon.mapped(model.stage, starts, from_start=True)
        # Radau's last point is the next node, whose states then need no variables of their own.
        reaches_node = self._fractions[-1] == 1 and not model.delays
        for index, ((piece, substep), element) in enumerate(self._elements.items()):
            shares = (
                piece.begin + piece.width * ((substep + fraction) / model.substeps)
                for fraction in self._fractions
            )
            guessed = ca.vertcat(*(guess[:, :-1] * (1 - s) + guess[:, 1:] * s for s in shares))
            stages, free = self._horizon.kind.zeros(guessed.shape), list(range(len(components)))
            if reaches_node and index == len(self._elements) - 1 and states:
                at_node = free[-len(column) :][:states]
                free = [at for at in free if at not in at_node]
                stages[at_node, :] = following
            if lifted := [components[at] for at in free]:
                stages[free, :] = self._lift(scenario, index, lifted, guessed[free, :])
            stages = ca.reshape(stages, len(column), len(self._fractions) * model.steps)
            residuals, state, increments = self._horizon.mapped(
                element, starts, ends, stages, from_start=False
            )
            self._tie(scenario, components, ca.reshape(residuals, len(components), model.steps))
            starts, costs = starts._replace(state=state), costs + increments
        if model.delays:
            moved_on = model.function(
                "moved_on", model.delays.moved_on(model.point.state, model.point)
            )
            starts = starts._replace(
                state=self._horizon.mapped(moved_on, starts, from_start=False)[0]
            )
        if not reaches_node:
            self._tie(scenario, self._states, starts.state - following)
        return costs
