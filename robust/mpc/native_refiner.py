"""A controller's solve at one step, on the native solver."""

import time

import numpy as np

from ocp.checks import Array
from ocp.model import Model
from ocp.solver import Start, explain_not_finite, held_still, read_guess, worst_violations
from ocp.transcription import Method, Situation

from ..native import Ending, NativeSolver, Options, require_expressible, require_method
from .controller import Choice
from .setup import Setup, Solving


class NativeRefiner:
    """Solves from the warm starts, best first, and from others if they lead nowhere."""

    def __init__(self, setup: Setup, solving: Solving) -> None:
        require_method(setup.model, solving.method)
        require_expressible(setup.model, "The native solver")
        self._frame, self._guess = setup.frame, solving.guess
        self._expectation = solving.formulation.takes_a_mean
        self._options = Options.read(solving.options)
        self._solvers: dict[tuple[Model, int, Method], NativeSolver] = {}

    def prepare(self, situation: Situation) -> None:
        self._solver_for(situation)

    def reset(self) -> None:
        for solver in self._solvers.values():
            solver.reset()

    def _solver_for(self, situation: Situation) -> NativeSolver:
        if (
            key := (situation.model, len(situation.offsets), situation.method)
        ) not in self._solvers:
            self._solvers[key] = NativeSolver(*key, self._frame, self._options, self._expectation)
        return self._solvers[key]

    def _first_start(self, situation: Situation) -> Start:
        """Without a guess the states stay where they are, as in an export."""
        start = read_guess(situation, self._guess)
        if self._guess or situation.method == "single_shooting":
            return start
        return Start(start.decision, held_still(situation).variables, start.origin)

    def refine(
        self,
        situation: Situation,
        preference: Array,
        deadline: float,
        warm: dict[str, Start],
    ) -> Choice:
        solver = self._solver_for(situation)
        result, ending = solver.solve(
            situation,
            preference,
            list(warm.values()),
            lambda: self._first_start(situation),
            deadline - time.perf_counter(),
        )
        found = solver.trajectory_of(situation, result)
        if ending == Ending.SOLVED:
            return Choice(found, True, "solved")
        if ending == Ending.NOT_FINITE:
            reason = explain_not_finite(situation, Start.at(found), "there")
            status = (
                f"failed, so using its best start: {reason or 'The model is not finite there.'}"
            )
            return Choice(found, False, status, failed=True)
        violated = worst_violations(found)
        if ending == Ending.LEAST_VIOLATION:
            return Choice(found, False, f"infeasible, so using the least violation: {violated}")
        if ending == Ending.STALLED:
            cause = "stalled, perhaps at a kink of the model"
        elif time.perf_counter() > deadline:
            cause = "stopped at the time limit"
        elif warm and (self._options.iterations or np.inf) <= self._options.max_iter:
            cause = f"stopped at iterations={self._options.iterations}"
        else:
            cause = f"stopped at max_iter={self._options.max_iter}"
        status = f"{cause}, so using the best plan so far"
        return Choice(found, False, f"{status}, though {violated}" if violated else status)
