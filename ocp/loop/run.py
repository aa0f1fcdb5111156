"""The record of a closed-loop simulation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array
from ..compiled import passing_signals
from ..model import Model, Point
from ..solver import Signals

if TYPE_CHECKING:
    import pandas as pd


class Run(Signals):
    """The plant's true states and outputs, and the applied inputs, by name: `run["x"]`.

    Attributes
    ----------
    steps
        The controller's answer to each solve.
    success
        Whether every one of them succeeded.
    arrived
        Whether the run ended because a free horizon was used up.
    measured
        The states as the controller saw them at each node, by name: noisy, or estimated. With
        them, the parameters that were estimated.
    parameters
        The plant's parameters at each node, by name.
    """

    def __init__(
        self,
        model: Model,
        points: list[Point],
        steps: list[Any],
        applied: list[int],
        measured: list[dict[str, Array]],
        arrived: bool,
    ) -> None:
        along = Point(*map(np.array, zip(*points, strict=True)))
        inputs = along.control if model.linear_inputs else along.control[:-1]
        with passing_signals():
            super().__init__(model, along.time, np.column_stack(along), inputs)
        self.steps = steps
        self.success = all(step.success for step in steps)
        self.measured = {name: np.array([node[name] for node in measured]) for name in measured[0]}
        self.parameters = model.declared(model.parameters.split(along.parameter))
        self.arrived = arrived
        self._applied, self.points = applied, points

    def __repr__(self) -> str:
        failed = sum(not step.success for step in self.steps)
        return f"Run(duration={self.time[-1]:g}, solves={len(self.steps)}, failed={failed})"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each node: `t`, states, inputs, and `success` and `seconds` of its solve."""
        frame = super().to_frame()
        for field in ("success", "seconds"):
            values = np.repeat([getattr(step, field) for step in self.steps], self._applied)
            frame[f"step.{field}" if field in frame else field] = self._padded(values)
        return frame
