"""A user's own controller as a teacher."""

from typing import Any, Protocol

import numpy as np

from ocp import Problem
from ocp.checks import Array, Numbers
from ocp.model import Now, model_of
from ocp.solver import Start, Tuner, whole_plan
from ocp.transcription import Situation
from robust.mpc import Choice, Controller, Step


class Teacher(Protocol):
    """Any controller that `simulate` takes."""

    @property
    def problem(self) -> Problem: ...

    def reset(self) -> None: ...

    def step(self, now: Now, preference: Numbers | None, *, time: float | None) -> Any: ...


class OwnTeacher(Controller):
    """Its plans, judged like those of our controllers. That also finds an integrator for them."""

    def __init__(self, own: Teacher) -> None:
        if not all(hasattr(own, name) for name in ("problem", "step", "reset")):
            raise TypeError(f"teacher must be a controller such as RobustMPC, got {own!r}.")
        self._own, model = own, model_of(own.problem)
        nominal, tuner = np.zeros((1, model.givens.size)), Tuner(model, None, solver="rollout")
        super().__init__(own.problem, nominal, None, None, None, tuner)

    def reset(self) -> None:
        super().reset()
        self._own.reset()

    def _step(self, now: Now, weights: Array, time: float, began: float) -> Step:
        self._answer = self._own.step(now, weights, time=time)
        wanted = self.setup.model.plan_rows, self.setup.model.input_size
        if (shape := np.shape(self._answer.plan)) != wanted:
            raise ValueError(f"The teacher's plan must have the shape {wanted}, got {shape}.")
        return super()._step(now, weights, time, began)

    def _choose(
        self, situation: Situation, preference: Array, deadline: float, earlier: list[Start]
    ) -> Choice:
        answer, actuators = self._answer, situation.actuators
        plan = whole_plan(situation.model, answer)
        decision = np.append(plan, [answer.duration] * situation.model.free_time)
        if not np.isfinite(decision).all():
            idle = situation.roll_out(actuators.admit(actuators.idle()))
            return Choice(idle, False, "failed, with a plan that is not finite", failed=True)
        return Choice(situation.roll_out(actuators.admit(decision)), answer.success, answer.status)
