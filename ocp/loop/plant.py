"""The system under control in a simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..compiled import passing_signals
from ..model import Model, Piece, Point
from .integration import Equations, Integration

PlantFunction = Callable[[dict[str, Any], dict[str, Any], float, float], Mapping[str, Any]]


class ModelPlant:
    """The problem's own equations, integrated adaptively and apart from the controller's way."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._equations = model.built_once("plant's equations", lambda: Equations(model))

    @passing_signals()
    def algebraics(self, point: Point) -> Array:
        """The algebraic variables at `point`, whose own serve as the guess."""
        return self._equations.algebraics(point)

    @passing_signals()
    def advance(self, point: Point) -> Array:
        """The state one step after `point`. Linear inputs move on at the point's rate."""
        model = self._model
        if model.discrete or not model.states.size:
            return model.flow(*point)[0].full().ravel()
        integration = model.built_once("plant", lambda: Integration(model, self._equations))
        state = point.state
        for piece in model.delays.pieces:
            state = integration(self._at_the_start_of(piece, point._replace(state=state)))
        return state

    def _at_the_start_of(self, piece: Piece, point: Point) -> Point:
        model = self._model
        if piece.begin:
            arrived = model.built_once(
                ("arrived", piece),
                lambda: model.function(
                    "arrived", model.delays.arrived(model.point, piece.middle).parameter
                ),
            )
            point = point._replace(
                parameter=arrived(*point).full().ravel(),
                time=point.time + piece.begin * point.duration / model.steps,
            )
            point = point._replace(algebraic=self._equations.algebraics(point))
        return point._replace(duration=piece.width * point.duration)


class UserPlant(ModelPlant):
    """A plant that is any function (state, input, time, step length) -> next state."""

    def __init__(self, model: Model, function: PlantFunction) -> None:
        super().__init__(model)
        self._function = function

    def advance(self, point: Point) -> Array:
        model = self._model
        length = point.duration / model.steps
        # It gets one input for the step: of a linear one, the mean.
        control = point.control + model.linear_inputs * length / 2 * point.rate
        result = self._function(
            model.states.split(point.state), model.controls.split(control), point.time, length
        )
        named = checks.by_name("The plant's result", result) or {}
        own = {name: value for name, value in named.items() if name in model.states.places}
        what = f"After t = {point.time:g}, the plant's"
        state = checks.place(what, "state", own, model.states.places)
        if np.isnan(state).any():
            raise ValueError(
                f"The plant must return a dict with the states {list(model.states.slices)}, "
                f"got {result!r}."
            )
        return state
