"""The controller that asks a network for its plans."""

import os
from dataclasses import replace

from ocp import Problem
from ocp.checks import Array, Numbers
from ocp.compiled import passing_signals
from ocp.model import Model, model_of
from ocp.solver import Held, Start, Tuner
from ocp.transcription import Situation
from robust.mpc import Choice, Controller

from .policy import Policy, read_policy


class LearnedMPC(Controller):
    """Takes each plan from a learned policy, within the bounds and rate bounds. It solves nothing.

    A step succeeds if its plan meets the constraints in every scenario of the teacher. It is
    `clamped` if it is unlike the training data, and its status then says how.

    Parameters
    ----------
    policy
        A policy of `problem`, or the path of one.
    preference
        The preference of steps that give none. By default the policy's own.
    """

    @passing_signals()
    def __init__(
        self,
        problem: Problem,
        policy: Policy | str | os.PathLike[str],
        *,
        preference: Numbers | None = None,
    ) -> None:
        self.policy = read_policy(problem, policy)
        aim = self.policy.aim | ({} if preference is None else {"preference": preference})
        # What the tuner would warn of is not the integrator that is held.
        tuner = Tuner(self._first_model(problem), None, solver="lookup", warned={"integration"})
        super().__init__(problem, self.policy.offsets, tuner=tuner, time_limit=None, **aim)
        self.held = self._held_choices()
        tuner.hold(self.held)

    def _held_choices(self) -> Held:
        """The teacher's integrator, and the scales at a state of the training.

        Else the drifting end of one poor plan would have every later step integrated more finely.
        """
        model = self.setup.model
        self.step(model.givens.split(self.policy.typical_givens[0]))
        assert self.tuner.last
        self.reset()
        return replace(self.tuner.last, model=model)

    def _first_model(self, problem: Problem) -> Model:
        return self.policy.as_learned(model_of(problem))

    def _choose(
        self, situation: Situation, preference: Array, deadline: float, earlier: list[Start]
    ) -> Choice:
        decision, remarks = self.policy.propose(situation.conditions, preference)
        return Choice(
            situation.roll_out(situation.actuators.admit(decision)),
            True,
            "learned",
            clamped=bool(remarks),
            source="the network's plan",
            remarks=remarks,
        )
