"""What one solve is about: a model, its conditions and its scenarios."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from ..model import Conditions, Model
from .actuators import Actuators
from .horizon import Layout
from .methods import Method
from .scales import Scales
from .trajectory import Rollout, Trajectory


@dataclass(frozen=True, eq=False)
class Situation:
    """A model under given conditions, with an offset on its givens for each scenario."""

    model: Model
    conditions: Conditions
    offsets: Array
    built_for: Layout | None = None
    """The layout to use, if it has room for more than these offsets need."""
    measured: Scales | None = None
    """The scales to use in place of the declared ones."""
    method: Method = "single_shooting"
    grows: bool = False
    """Whether the plant has been seen to be unstable."""
    pinned: Array | None = None
    """A decision whose levels a solver must keep, so that it chooses only the other numbers."""

    @classmethod
    def nominal(cls, model: Model, conditions: Conditions) -> "Situation":
        return cls(model, conditions, np.zeros((1, model.givens.size)))

    @cached_property
    def layout(self) -> Layout:
        return self.built_for or Layout.of(self.offsets)

    @cached_property
    def scales(self) -> Scales:
        return self.measured or Scales.declared(self.model)

    @cached_property
    def actuators(self) -> Actuators:
        return Actuators.of(self.model, self.conditions, self.offsets, self.scales.controls)

    @cached_property
    def packed(self) -> Array:
        return np.concatenate([self.conditions.packed(), self.layout.packed(self.offsets)])

    @cached_property
    def _rolled_out(self) -> dict[bytes, Trajectory]:
        return {}

    def roll_out(self, decision: Array) -> Trajectory:
        """What `decision` leads to in every scenario, by the model's integrator."""
        if (key := decision.tobytes()) not in self._rolled_out:
            rollout = Rollout.of(self.model, self.layout)
            self._rolled_out[key] = rollout(decision, self.conditions, self.offsets, self.scales)
        return self._rolled_out[key]


def typical_conditions(model: Model) -> Conditions:
    """The defaults. Without one a parameter is 1, and a state as near to 0 as its bounds allow."""
    parameter = np.nan_to_num(model.parameters.defaults, nan=1.0)
    nearest = np.clip(0.0, *(side.full().ravel() for side in model.state_bounds(parameter)))
    state = np.where(np.isnan(model.states.defaults), nearest, model.states.defaults)
    return Conditions(state, np.tile(parameter, (model.steps + 1, 1)), model.controls.defaults)
