"""How well a trajectory is integrated, and how stiff and how unstable the model is along it."""

import math
from functools import cached_property

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Model, Scheme
from .trajectory import Trajectory

LITTLE_GROWTH = math.log(20)
"""Up to this `growth`, a rollout can stand in for the states of a plan."""

# Past this stiffness, RK4 costs more than the implicit integrator as the reference.
_MOST_EXPLICIT_STIFFNESS = 64.0
_HOPELESS_GROWTH = math.log(1e7)
_SAMPLED_NODES = 12
# Eigenvalues take the cube of the size. Past this many states the error alone is measured.
_MOST_STATES, _MOST_LINKS = 500, 2000
# A state that hardly moves is judged against this share of its scale.
_LEAST_SPREAD = 1e-3
_SHARE_OF_A_PUSH, _NEGLIGIBLE = 0.03, 5e-4
# Differences below this share of a scale are the solver's tolerance, not the integrator's error.
_SOLVER_NOISE = 1e-6
# An error that the next implicit step damps out counts this much of one that lasts; less if the
# user asked for that integrator, whose very purpose is to step over such transients.
_TRANSIENT, _ACCEPTED_TRANSIENT = 0.1, 0.01


class Accuracy:
    """Measurements along a trajectory, each made when it is first asked for.

    With `collocated`, its states come from collocation and not from the model's integrator.
    """

    def __init__(self, trajectory: Trajectory, collocated: bool = False) -> None:
        self._trajectory, self._model = trajectory, trajectory.model
        self._implicit = collocated or self._model.implicit
        self._lengths = trajectory.duration / self._model.steps * self._model.stretches

    @cached_property
    def stiffness(self) -> float:
        """The step length times the fastest rate of the model."""
        return 0.0 if self._model.discrete else float(np.abs(self._rates).max(initial=0))

    @cached_property
    def unstable(self) -> bool:
        """Whether the model's RK4 amplifies a motion that does not grow in truth."""
        model = self._model
        if model.implicit or self.stiffness < 2 * model.substeps:
            return False
        z = self._rates[self._rates.real <= 1e-6] / model.substeps
        return bool((np.abs(1 + z * (1 + z / 2 * (1 + z / 3 * (1 + z / 4)))) > 1 + 1e-5).any())

    @property
    def blows_up(self) -> bool:
        """Whether RK4 is unstable, or breaks down where a finer integrator does not."""
        if self._model.implicit or self._model.discrete:
            return False
        return self.unstable or self.error == np.inf

    @cached_property
    def growth(self) -> float:
        """The logarithm of the factor by which a perturbation can grow over the horizon."""
        if not self._rates.size:
            return 0.0
        if self._model.discrete:
            each = np.log(np.abs(self._rates).max(axis=1, initial=1))
        else:
            each = self._rates.real.max(axis=1, initial=0)
        return float(self._model.steps * each.mean())

    @property
    def error(self) -> float:
        return max(self.errors)

    def is_worse_than(self, allowed: tuple[float, float]) -> bool:
        return self.errors[0] > allowed[0] or self.errors[1] > allowed[1]

    @cached_property
    def errors(self) -> tuple[float, float]:
        """The steps' errors, summed: of a state against its spread, and of a cost against its size.

        Each step is repeated from its own start by a finer integrator.
        """
        model, found = self._model, self._trajectory
        if model.discrete or not len(self._known):
            return 0.0, 0.0
        states, costs = self._repeated
        with np.errstate(all="ignore"):
            if not (found.finite and np.isfinite(states).all() and np.isfinite(costs).all()):
                return self._error_of_a_breakdown(states), 0.0
            of_states = self._error_of_states(states)
            runs_away = of_states > 0.1 and self._runs_away(states)
            return np.inf if runs_away else of_states, self._error_of_costs(costs)

    @cached_property
    def drift(self) -> float:
        """About how far the error of the states grows if the plan is applied in open loop.

        It is 0 where no integrator would help, since the solver's own tolerance grows as large.
        """
        if self._model.discrete or not 1 < self.growth < _HOPELESS_GROWTH or self.error == np.inf:
            return 0.0
        size = self._model.states.size
        defects = np.abs(self._trajectory.variables[:, 1:, :size] - self._repeated[0])
        left = np.exp(self.growth * (1 - self._model.node_times(1.0)[1:]))
        # Where the plant is stiff too, `errors` knows better which part is damped out.
        local = float((defects / self._reach).sum(axis=1).max())
        share = min(1.0, self.errors[0] / local) if self._implicit and local > _NEGLIGIBLE else 1.0
        return share * float((left @ defects / self._reach).max())

    @cached_property
    def shares_of_steps(self) -> Array:
        """How much each step adds to the error of the states, before any of it is damped out."""
        found, size = self._trajectory, self._model.states.size
        defects = np.abs(found.variables[:, 1:, :size] - self._repeated[0]) / self._reach
        return np.nan_to_num(defects, nan=1.0, posinf=1.0).max(axis=(0, 2), initial=0)

    def pushed(self, sizes: Array) -> Array:
        """How far each state would move in the end, if others moved by these `sizes` for long.

        The far end of a chain of states hardly stirs within a horizon. Its own size would have it
        resolved to no purpose.
        """
        model, sizes = self._model, np.nan_to_num(sizes)
        if not self._rates.size:  # too many to follow, so a vector's components count as alike
            slices = model.states.slices.values()
            return np.concatenate(
                [[], *(np.full(len(sizes[at]), sizes[at].max()) for at in slices)]
            )
        jacobians = self._sampled - model.discrete * np.eye(len(sizes))
        gains = np.abs(jacobians).max(axis=0)
        gains /= np.maximum(gains.diagonal(), 1 / model.steps)[:, None]
        np.fill_diagonal(gains, 0)
        gains /= max(1.0, np.abs(np.linalg.eigvals(gains)).max())
        for _ in range(_MOST_LINKS):
            before, sizes = sizes, np.maximum(sizes, gains @ sizes)
            if (sizes <= 1.01 * before).all():
                break
        return sizes

    @cached_property
    def _repeated(self) -> list[Array]:
        """Each step by a finer integrator: its last state and its costs, (scenario, step, ...)."""
        model, scenarios = self._model, len(self._trajectory.variables)
        fine = _mapped(model.integrated_by(self.reference), len(self._intervals))
        return [part.reshape(scenarios, model.steps, -1) for part in fine(self._intervals.ravel())]

    @cached_property
    def spread(self) -> Array:
        """How far each state and algebraic variable moves."""
        variables = self._trajectory.variables
        least = _LEAST_SPREAD * self._trajectory.scales.variables
        return np.maximum(variables.max(axis=(0, 1)) - variables.min(axis=(0, 1)), least)

    @cached_property
    def _reach(self) -> Array:
        """What the error of each state is measured against."""
        spread = self.spread[: self._model.states.size]
        return np.maximum(spread, _SHARE_OF_A_PUSH * self.pushed(spread))

    @cached_property
    def _points(self) -> Array:
        return points_along(self._trajectory)

    @cached_property
    def _intervals(self) -> Array:
        """A row for each step of each scenario: its point, then the control at its end."""
        model, points = self._model, self._points
        first = model.states.size + model.algebraics.size
        ends = points[:, 1:, first : first + model.controls.size]
        both = np.concatenate([points[:, :-1], ends], axis=2)
        return both.reshape(-1, both.shape[2])

    @cached_property
    def _known(self) -> np.ndarray:
        """The intervals that start before any blow-up."""
        return np.flatnonzero((np.abs(self._intervals) < 1e100).all(axis=1))

    @cached_property
    def _rates(self) -> np.ndarray:
        """The eigenvalues of the `_sampled` Jacobians, (node, state)."""
        return np.linalg.eigvals(self._sampled)

    @cached_property
    def _sampled(self) -> Array:
        """The `_jacobians` at some of the nodes."""
        states = self._model.states.size
        if not 0 < states <= _MOST_STATES or not len(self._known):
            return np.zeros((0, 1, 1))
        count = _SAMPLED_NODES if states <= 50 else 3
        sampled = self._known[np.arange(count) * (len(self._known) - 1) // (count - 1)]
        if not self._model.is_even:  # the longest step is apt to be the stiffest
            sampled[1] = self._known[self._lengths[self._known % self._model.steps].argmax()]
        jacobians = self._jacobians(sampled)
        return jacobians[np.isfinite(jacobians).all(axis=(1, 2))]

    def _jacobians(self, intervals: np.ndarray) -> Array:
        """Of the derivatives times the step length, or of a discrete update, by the states."""
        model, states = self._model, self._model.states.size
        points = self._intervals[intervals, : self._points.shape[2]]
        function = model.built_once(
            ("linearised", len(points)), lambda: Buffered(_linearised(model).map(len(points)))
        )
        (values,) = function(points.ravel())
        factor = 1.0 if model.discrete else self._lengths[intervals % model.steps, None, None]
        return factor * values.reshape(-1, states, states).swapaxes(1, 2)

    @cached_property
    def reference(self) -> Scheme:
        """The finer integrator that the errors are measured against."""
        model = self._model
        if not self._trajectory.finite:  # the cause may lie within a step, unseen from its start
            return Scheme(True, max(2 * model.substeps, 8))
        if model.algebraics.size or self.stiffness > _MOST_EXPLICIT_STIFFNESS:
            return Scheme(True, 2 * model.substeps)
        resolving = 2 ** math.ceil(math.log2(max(self.stiffness, 1)))
        return Scheme(False, max((4 if self._implicit else 2) * model.substeps, resolving))

    def _error_of_a_breakdown(self, states: Array) -> float:
        """Infinite if only one of the two integrators gets through a step: else the model fails."""
        size = self._model.states.size
        own, fine = (
            np.isfinite(part).all(axis=2).ravel()[self._known]
            for part in (self._trajectory.variables[:, 1:, :size], states)
        )
        parts = (own != fine).any() or self._trajectory.finite or self._runs_away(states)
        return np.inf if parts else 0.0

    def _runs_away(self, states: Array) -> bool:
        """Whether some step ends orders of magnitude from where the finer integrator does."""
        found, size = self._trajectory, self._model.states.size
        start, own = found.variables[:, :-1, :size], found.variables[:, 1:, :size]
        near = (
            np.minimum(np.abs(own), np.abs(states)) + np.abs(start) + found.scales.variables[:size]
        )
        return bool((np.abs(own - states) > 100 * near).any())

    def _error_of_states(self, states: Array) -> float:
        found, size = self._trajectory, self._model.states.size
        noise, spread = _SOLVER_NOISE * found.scales.variables[:size], self.spread[:size]
        defects = found.variables[:, 1:, :size] - states

        def shares(errors: np.ndarray) -> Array:
            return np.maximum(np.abs(errors) - noise, 0) / spread

        if (total := float(shares(defects).sum(axis=1).max(initial=0))) < _NEGLIGIBLE:
            return total
        spread = self._reach
        errors = shares(defects)
        total = float(errors.sum(axis=1).max())
        if not self._implicit or size > _MOST_STATES:
            return total
        # What is left of an error after a backward Euler step, as in Hairer and Wanner's RADAU5.
        damping = np.eye(size) - np.nan_to_num(self._jacobians(np.arange(len(self._intervals))))
        try:
            left = np.linalg.solve(damping, defects.reshape(-1, size, 1)).reshape(defects.shape)
        except np.linalg.LinAlgError:
            return total
        weight = transient_weight(self._model)
        return float(max(np.fmin(errors, shares(left)).sum(axis=1).max(), weight * errors.max()))

    def _error_of_costs(self, costs: Array) -> float:
        model, found = self._model, self._trajectory
        count = len(found.variables)
        ends = model.built_once(("ends", count), lambda: Buffered(_at_the_end(model).map(count)))
        shift = 0.01 * np.append(self.spread, found.scales.controls)
        terminal, least = (
            part.reshape(count, -1)
            for part in ends(self._points[:, -1].ravel(), np.tile(shift, count))
        )
        sizes = [(np.abs(costs).sum(axis=1) + np.abs(terminal)).max(axis=0), *least]
        sizes += [] if found.rival_costs is None else [found.rival_costs]
        declared = [objective.scale or 0.0 for objective in model.objectives]
        errors = np.abs(costs.sum(axis=1) + terminal - found.costs).max(axis=0)
        return float(np.fmax.reduce(errors / np.fmax.reduce([*sizes, declared]), initial=0))


def transient_weight(model: Model) -> float:
    """What an error counts that the next implicit step damps out."""
    return _ACCEPTED_TRANSIENT if model.asked_for_implicit else _TRANSIENT


def points_along(trajectory: Trajectory) -> Array:
    """(scenario, node, the parts of a `Point` end to end)"""
    model, now = trajectory.model, trajectory.conditions
    scenarios, nodes, _ = trajectory.variables.shape
    length = trajectory.duration / model.steps
    plans = trajectory.plan[None] if trajectory.branches is None else trajectory.branches
    if model.linear_inputs:
        changes = plans[:, 1:] - plans[:, :-1]
    else:
        changes = plans - plans[:, np.maximum(np.arange(model.steps) - 1, 0)]
        changes[:, 0] = np.where(np.isnan(now.previous), 0.0, plans[:, 0] - now.previous)
    node = np.arange(nodes)
    parts = [
        trajectory.variables,
        plans[:, np.minimum(node, model.plan_rows - 1)],
        (changes / (length * model.rate_stretches[:, None]))[:, np.minimum(node, model.steps - 1)],
        now.parameters + trajectory.offsets[:, None, model.states.size :],
        (now.time + length * model.places)[:, None],
        trajectory.duration * np.append(model.stretches, 1.0)[:, None],
    ]
    points, first = np.empty((scenarios, nodes, sum(part.shape[-1] for part in parts))), 0
    for part in parts:
        points[..., first : (first := first + part.shape[-1])] = part
    return points


def _mapped(model: Model, count: int) -> Buffered:
    """Intervals -> the state after each, and its costs."""

    def build() -> Buffered:
        end = ca.SX.sym("end", model.controls.size)
        state, _, costs = model.step(*model.point, end)
        outputs = [ca.densify(state), ca.densify(costs)]
        step = ca.Function("interval", [ca.vertcat(*model.point, end)], outputs, {"cse": True})
        return Buffered(step.map(count))

    return model.built_once(("intervals", count), build)


def _linearised(model: Model) -> ca.Function:
    point = model.point
    jacobian = ca.jacobian(model.derivatives, point.state)
    if model.algebraics.size:
        by_state, by_own = (ca.jacobian(model.residuals, one) for one in point[:2])
        jacobian -= ca.jacobian(model.derivatives, point.algebraic) @ ca.solve(by_own, by_state)
    return ca.Function("linearised", [ca.vertcat(*point)], [ca.densify(jacobian)])


def _at_the_end(model: Model) -> ca.Function:
    """(point, shift) -> the terminal costs, and what that shift would cost over the horizon.

    The latter is the least size of a cost, whose optimum may well be zero.
    """
    point = model.point
    shifts = [ca.SX.sym("shift", part.numel()) for part in point[:3]]
    moved = [*(a + b for a, b in zip(point, shifts, strict=False)), *point[3:]]
    change = point.duration * ca.fabs(model.flow(*moved)[2] - model.running_costs)
    outputs = [ca.densify(model.terminal_costs), ca.densify(change)]
    return ca.Function("end", [ca.vertcat(*point), ca.vertcat(*shifts)], outputs)
