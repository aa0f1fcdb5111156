"""From a step's conditions to a network's features, and from its outputs back to a plan."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.compiled import Buffered
from ocp.model import Conditions

from ..symmetry import formula


class Arguments(NamedTuple):
    """All that a plan may depend on: numbers or symbols, or else how many there are of each."""

    state: Any
    parameters: Any
    """Node after node."""
    last: Any
    """The last applied input; 0 where it is not `known`."""
    known: Any
    time: Any
    preference: Any


class Shape(NamedTuple):
    """The sizes of a problem."""

    states: int
    parameters: int
    controls: int
    objectives: int
    nodes: int
    plan_rows: int
    free_time: bool

    @classmethod
    def of(cls, outline: dict[str, Any]) -> "Shape":
        states, parameters, controls = (
            sum(size for _, size in outline[kind]) for kind in ("states", "parameters", "controls")
        )
        steps = outline["steps"]
        rows, free = steps + (outline["inputs"] == "linear"), outline["horizon"] == "free"
        return cls(states, parameters, controls, len(outline["objectives"]), steps + 1, rows, free)

    @property
    def givens(self) -> int:
        return self.states + self.parameters

    @property
    def plan_size(self) -> int:
        return self.plan_rows * self.controls

    @property
    def arguments(self) -> Arguments:
        previewed = self.nodes * self.parameters
        return Arguments(self.states, previewed, self.controls, self.controls, 1, self.objectives)

    def split(self, rows: Array) -> Arguments:
        return Arguments(*np.split(rows, np.cumsum(self.arguments)[:-1], axis=-1))


def arguments_of(conditions: Conditions, preference: Array) -> Array:
    """The `Arguments` end to end. They begin with the present givens."""
    known = ~np.isnan(conditions.previous)
    last, parameters = np.where(known, conditions.previous, 0.0), conditions.parameters.ravel()
    parts = Arguments(conditions.state, parameters, last, known, [conditions.time], preference)
    return np.concatenate(parts)


class Coding:
    """Two stored formulas, which hold the symmetry, the periods and the choice of features.

    Attributes
    ----------
    encoder
        arguments -> features.
    restorer
        (the present givens, one input in the network's frame) -> the input to apply.
    """

    def __init__(self, shape: Shape, stored: dict[str, Any]) -> None:
        self.shape, self.stored, self.labels = shape, stored, list(stored["labels"])
        arguments = ca.SX.sym("argument", sum(shape.arguments))
        now, inputs = ca.SX.sym("now", shape.givens), ca.SX.sym("input", shape.controls)
        features = formula.decode(stored["features"], arguments)
        restored = formula.decode(stored["restore"], ca.vertcat(now, inputs))
        if (features.numel(), restored.numel()) != (len(self.labels), shape.controls):
            raise ValueError("its formulas do not fit its problem")
        self.encoder = ca.Function("encode", [arguments], [features])
        self.restorer = ca.Function("restore", [now, inputs], [restored])
        self._encode = Buffered(self.encoder)
        self._restore = Buffered(self.restorer.map("plan", "serial", shape.plan_rows, [0], []))

    def features(self, arguments: Array) -> Array:
        return self._encode(arguments)[0]

    def decision(self, arguments: Array, outputs: Array) -> Array:
        """The plan, and then a free horizon's length, of which the network gives the logarithm."""
        givens, size = self.shape.givens, self.shape.plan_size
        plan = self._restore(arguments[:givens], outputs[:size])[0]
        return np.append(np.nan_to_num(plan), np.exp(outputs[size:]))
