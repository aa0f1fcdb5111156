"""An earlier plan, and what can be made of it later."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ocp.checks import Array
from ocp.model import Conditions, Model
from ocp.solver import Origin, Start
from ocp.transcription import Duals, Situation, Trajectory

# Times that differ by less than this share of a step are the same.
_SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Memory:
    """A plan that was given out, with the conditions that it was made for."""

    model: Model
    conditions: Conditions
    plan: Array
    duration: float
    variables: Array
    branches: Array | None
    duals: Duals | None

    @classmethod
    def of(cls, found: Trajectory) -> "Memory":
        return cls(*(getattr(found, field.name) for field in fields(cls)))

    @property
    def lengths(self) -> Array:
        return self.duration / self.model.steps * self.model.stretches

    @property
    def next_time(self) -> float:
        return self.conditions.time + float(self.lengths[0])

    def steps_until(self, time: float) -> float:
        model = self.model
        place = (time - self.conditions.time) / (self.duration / model.steps)
        if model.is_even:
            return place
        step = int(np.clip(np.searchsorted(model.places, place) - 1, 0, model.steps - 1))
        return float(step + (place - model.places[step]) / model.stretches[step])

    def completed(self, now: Conditions) -> Conditions:
        """`now` with the input that is in force, for how long, and those on their way.

        All are as if the plan had been followed.
        """
        model, plan, then = self.model, self.plan, self.conditions
        steps, elapsed = self.steps_until(now.time), 0.0
        if steps < -0.5:
            return now
        if steps <= _SAME_TIME:  # the plan is made anew, and none of it has acted
            applied, elapsed = then.previous, then.elapsed
        elif model.linear_inputs:
            row = min(int(steps), model.steps - 1)
            applied = plan[row] + min(steps - row, 1) * (plan[row + 1] - plan[row])
        else:
            row = min(max(round(steps), 1), model.steps) - 1
            applied = plan[row]
            is_regular = model.is_even and not model.free_time
            if steps - row <= 1.5 and (not is_regular or abs(steps - row - 1) > _SAME_TIME):
                elapsed = (steps - row) * float(self.lengths[row])
        previous = np.where(np.isnan(now.previous), applied, now.previous)
        state = np.where(np.isnan(now.state), self._queues_after(max(steps, 0)), now.state)
        return replace(now, state=state, previous=previous, elapsed=elapsed)

    def _queues_after(self, steps: float) -> Array:
        """The old state with its queues moved on. Between two steps they hold the mean inputs."""
        state = self.conditions.state.copy()
        steps = round(steps) if abs(steps - round(steps)) <= _SAME_TIME else steps
        for delay in self.model.delays.values():
            sent = np.vstack(
                [state[delay.queue].reshape(-1, delay.size), self.plan[:, delay.control]]
            )
            rows = np.arange(delay.steps) + min(steps, len(sent))
            columns = [np.interp(rows, np.arange(len(sent)), column) for column in sent.T]
            state[delay.queue] = np.ravel(columns, order="F")
        return state

    def shifted(self, situation: Situation) -> Start | None:
        """What is left of the plan, with its end held; None if nothing is."""
        model, steps = situation.model, round(self.steps_until(situation.conditions.time))
        if not 0 <= steps <= model.steps:
            return None
        nodes = np.arange(model.steps + 1) + steps
        if not model.is_even:
            middles = (model.places[1:] + model.places[:-1]) / 2
            nodes = np.searchsorted(middles, model.places + model.places[steps])
        duration = [self.duration] if model.free_time else []
        if model.free_time and steps < model.steps:
            # A free horizon ends at the same moment as before, so its steps shorten.
            nodes = np.linspace(steps, model.steps, model.steps + 1).astype(int)
            duration = [self.duration - steps * self.lengths[0]]
        rows = np.minimum(nodes[: model.plan_rows], model.plan_rows - 1)
        variables = self.variables[:, np.minimum(nodes, model.steps)]
        branches = self.branches
        if len(variables) != len(situation.offsets):
            variables, branches = np.repeat(variables[:1], len(situation.offsets), axis=0), None
        decision = situation.actuators.admit(np.append(self.plan[rows], duration))
        branches = None if branches is None else branches[:, rows]
        return Start(decision, variables, Origin.NEARBY, branches, self.duals)
