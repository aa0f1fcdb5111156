"""The system under control in a simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from .. import checks
from ..checks import Array
from ..compiled import Buffered
from ..model import Model, Point

PlantFunction = Callable[[dict[str, Any], dict[str, Any], float, float], Mapping[str, Any]]

_TOLERANCES = {"abstol": 1e-10, "reltol": 1e-10, "max_num_steps": 100_000}
_QUIET = {"disable_internal_warnings": True, "show_eval_warnings": False}


class ModelPlant:
    """The problem's own equations, integrated adaptively and apart from the controller's way."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._consistent = Buffered(model.consistent)
        self._integrator = None if model.discrete else model.built_once("plant", self._sundials)

    def algebraics(self, point: Point) -> Array:
        """The algebraic variables at `point`, whose own serve as the guess."""
        return self._consistent(*point)[0]

    def advance(self, point: Point) -> Array:
        """The state one step after `point`. Linear inputs move on at the point's rate."""
        if self._integrator is None:
            return self._model.flow(*point)[0].full().ravel()
        given = np.concatenate([np.atleast_1d(part) for part in point[2:]])
        try:
            return (
                self._integrator(x0=point.state, z0=point.algebraic, p=given)["xf"].full().ravel()
            )
        except RuntimeError:
            return np.full(len(point.state), np.nan)

    def _sundials(self) -> ca.Function | None:
        model, start = self._model, self._model.point
        if not model.states.size:
            return None
        fraction, length = ca.SX.sym("fraction"), start.duration / model.steps
        control = start.control + model.linear_inputs * fraction * length * start.rate
        slope, residual, _ = model.flow(
            *start._replace(control=control, time=start.time + fraction * length)
        )
        system = {
            "t": fraction,
            "x": start.state,
            "p": ca.vertcat(*start[2:]),
            "ode": length * slope,
        }
        if model.algebraics.size:
            system |= {"z": start.algebraic, "alg": residual}
        solver = "idas" if model.algebraics.size else "cvodes"
        return ca.integrator("plant", solver, system, 0.0, 1.0, _TOLERANCES | _QUIET)


class UserPlant(ModelPlant):
    """A plant that is any function (state, input, time, step length) -> next state."""

    def __init__(self, model: Model, function: PlantFunction) -> None:
        self._model, self._function = model, function
        self._consistent = Buffered(model.consistent)

    def advance(self, point: Point) -> Array:
        model = self._model
        length = point.duration / model.steps
        # It gets one input for the step: of a linear one, the mean.
        control = point.control + model.linear_inputs * length / 2 * point.rate
        result = self._function(
            model.states.split(point.state), model.controls.split(control), point.time, length
        )
        if not isinstance(result, Mapping) or any(one.name not in result for one in model.states):
            raise ValueError(
                f"The plant must return a dict with the states {list(model.states.slices)}, "
                f"got {result!r}."
            )
        parts = (
            checks.vector(
                f"The plant's {one.name!r} after t = {point.time:g}", result[one.name], one.size
            )
            for one in model.states
        )
        return np.concatenate([np.empty(0), *parts])
