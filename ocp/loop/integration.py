"""A model's equations, solved to the same relative accuracy in any units."""

import contextlib
import threading
from collections.abc import Mapping

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Model, Point

_OPTIONS = {
    "abstol": 1e-10,
    "reltol": 1e-10,
    "max_num_steps": 100_000,
    "linear_solver_options": {"eps": 1e-300},  # a small pivot may only be a small unit
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
# A difference of large terms is no more exact than they are, so it counts as this much of them.
_CANCELLATION = 1e-3
_SMALLEST = 1e-30
_TOO_COARSE = 100
_MOST_PASSES = 4
_MOST_NEWTON_STEPS = 60


class Equations:
    """The algebraic variables at a point, and the sizes that all variables have there."""

    def __init__(self, model: Model) -> None:
        self._model, point = model, model.point
        self._consistent = Buffered(model.consistent)
        rows = ca.vertcat(point.duration / model.steps * model.derivatives, model.residuals)
        columns = ca.vertcat(point.state, point.algebraic, point.control, point.parameter)
        self._linearized = Buffered(
            model.function("linearized", ca.densify(rows), ca.densify(ca.jacobian(rows, columns).T))
        )

    def algebraics(self, point: Point) -> Array:
        """The algebraic variables at `point`, whose own serve as the guess."""
        found = self._consistent(*point)[0]
        if not len(found):
            return found
        # The model's solver stops at an absolute residual, which a small unit meets anywhere.
        own = slice(len(point.state), len(point.state) + len(found))
        root = found if np.isfinite(found).all() else point.algebraic
        for _ in range(_MOST_NEWTON_STEPS):
            values, jacobian, magnitudes = self._at(point._replace(algebraic=root))
            terms = np.abs(jacobian[own]) @ magnitudes
            if (np.abs(values[own]) <= 1e-13 * terms).all():
                return root
            root = root - _inverse(jacobian[own, own]) @ values[own]
        return found

    def sizes(self, point: Point) -> tuple[Array, Array]:
        """How large the states and algebraics are in the step from `point`; 0 if nothing tells.

        With them, how strongly each residual depends on each.
        """
        values, jacobian, magnitudes = self._at(point)
        states, count = len(point.state), len(values)
        # How far each variable follows each other one. A fast state settles within the step.
        damping = 1 + np.abs(jacobian.diagonal()[:states])
        influence = np.abs(jacobian)
        influence[:states] /= damping[:, None]
        if count > states:
            influence[states:] = (
                np.abs(_inverse(jacobian[states:, states:count])) @ influence[states:]
            )
        sizes = magnitudes[:count]
        sizes[:states] = np.fmax(sizes[:states], np.abs(values[:states]) / damping)
        sizes[:] = np.fmax(sizes, _CANCELLATION * influence @ magnitudes)
        # What is still at rest will be moved by its neighbours.
        while (moved := (sizes == 0) & ((reach := influence @ magnitudes) > 0)).any():
            sizes[moved] = reach[moved]
        return _finite(sizes), np.abs(jacobian[states:, :count])

    def _at(self, point: Point) -> tuple[Array, Array, Array]:
        values, jacobian = self._linearized(*point)
        parts = point.state, point.algebraic, point.control, point.parameter
        magnitudes = np.abs(np.concatenate(parts))
        return values, _finite(jacobian).reshape(len(values), len(magnitudes)), magnitudes


class Integration:
    """One step by CVODES or IDAS, on variables that are divided by their present sizes."""

    def __init__(self, model: Model, equations: Equations) -> None:
        self._model, self._equations = model, equations
        self._newton = _sundials(model, {})
        # Where a tank runs empty, a square root has no slope for Newton's method to use.
        without_slopes = {"nonlinear_solver_iteration": "functional"}
        self._fallbacks = [self._newton]
        # IDAS can fail to improve on algebraic variables that are consistent already.
        as_they_are = {"calc_ic": False, "suppress_algebraic": True}
        self._fallbacks.append(
            _sundials(model, as_they_are if model.algebraics.size else without_slopes)
        )
        self._one_at_a_time = threading.Lock()  # CasADi's Sundials shares memory between calls
        self._declared = np.concatenate([model.states.scale, model.algebraics.scale])

    def __call__(self, point: Point) -> Array:
        """The state one step after `point`; NaN if there is none."""
        with self._one_at_a_time:
            return self._state_after(point)

    def _state_after(self, point: Point) -> Array:
        measured, coupling = self._equations.sizes(point)
        measured = np.maximum(measured, self._equations.sizes(self._driven_on(point))[0])
        sizes = self._usable(measured, self._declared)
        end = _step(self._newton, point, sizes, coupling)
        if end is None:
            # At a kink, such as dry friction, a state near zero has no relative accuracy.
            for integrator in self._fallbacks:
                if end := _step(integrator, point, np.maximum(sizes, self._declared), coupling):
                    return end.state
            return np.full(len(point.state), np.nan)
        for _ in range(_MOST_PASSES):
            seen = self._usable(np.maximum(measured, self._equations.sizes(end)[0]), sizes)
            if (sizes <= _TOO_COARSE * seen).all():
                break
            sizes = seen
            end = _step(self._newton, point, sizes, coupling) or end
        return end.state

    def _driven_on(self, point: Point) -> Point:
        """`point` with the time and input of just before the step's end."""
        length = 0.999 * point.duration / self._model.steps
        control = point.control + self._model.linear_inputs * length * point.rate
        return point._replace(control=control, time=point.time + length)

    def _usable(self, sizes: Array, otherwise: Array) -> Array:
        return np.where(sizes > 0, np.maximum(sizes, _SMALLEST * self._declared), otherwise)


def _step(integrator: ca.Function, point: Point, sizes: Array, coupling: Array) -> Point | None:
    of_states, of_algebraics = np.split(sizes, [len(point.state)])
    of_residuals = coupling @ sizes
    of_residuals[of_residuals == 0] = 1
    given = np.concatenate([*map(np.atleast_1d, point[2:]), sizes, of_residuals])
    try:
        end = integrator(x0=point.state / of_states, z0=point.algebraic / of_algebraics, p=given)
    except RuntimeError:
        return None
    return point._replace(
        state=end["xf"].full().ravel() * of_states,
        algebraic=end["zf"].full().ravel() * of_algebraics,
    )


def _sundials(model: Model, options: Mapping[str, object]) -> ca.Function:
    start = model.point
    fraction, length = ca.SX.sym("fraction"), start.duration / model.steps
    of_states = ca.SX.sym("of_states", model.states.size)
    of_algebraics = ca.SX.sym("of_algebraics", model.algebraics.size)
    of_residuals = ca.SX.sym("of_residuals", model.algebraics.size)
    slope, residual, _ = model.flow(
        *start._replace(
            state=of_states * start.state,
            algebraic=of_algebraics * start.algebraic,
            control=start.control + model.linear_inputs * fraction * length * start.rate,
            time=start.time + fraction * length,
        )
    )
    system = {
        "t": fraction,
        "x": start.state,
        "p": ca.vertcat(*start[2:], of_states, of_algebraics, of_residuals),
        "ode": length * slope / of_states,
    }
    if model.algebraics.size:
        system |= {"z": start.algebraic, "alg": residual / of_residuals}
    solver = "idas" if model.algebraics.size else "cvodes"
    return ca.integrator("plant", solver, system, 0.0, 1.0, {**_OPTIONS, **options})


def _inverse(matrix: Array) -> Array:
    """The inverse, whatever the units of the rows; zero if there is none."""
    rows = np.abs(matrix).max(axis=1)
    if rows.all():
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.inv(matrix / rows[:, None]) / rows
    return np.zeros_like(matrix)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
