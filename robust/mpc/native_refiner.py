"""A controller's solve at one step, on the native solver."""

import time

from ocp.checks import Array
from ocp.model import Model
from ocp.solver import Start, explain_not_finite, read_guess, worst_violations
from ocp.transcription import Situation

from ..native import Ending, NativeSolver, Options, require_expressible
from .controller import Choice
from .setup import Setup, Solving


class NativeRefiner:
    """Solves from the warm starts, best first, and from others if they lead nowhere."""

    def __init__(self, setup: Setup, solving: Solving) -> None:
        if solving.method not in (None, "single_shooting"):
            raise ValueError(
                "The native solver uses single shooting and cannot take "
                f"method={solving.method!r}. Leave method= out, or use solver='ipopt'."
            )
        require_expressible(setup.model, "The native solver")
        self._frame, self._guess = setup.frame, solving.guess
        self._options = Options.read(solving.options)
        self._solvers: dict[tuple[Model, int], NativeSolver] = {}

    def prepare(self, situation: Situation) -> None:
        self._solver_for(situation)

    def reset(self) -> None:
        for solver in self._solvers.values():
            solver.reset()

    def _solver_for(self, situation: Situation) -> NativeSolver:
        if (key := (situation.model, len(situation.offsets))) not in self._solvers:
            self._solvers[key] = NativeSolver(*key, self._frame, self._options)
        return self._solvers[key]

    def refine(
        self,
        situation: Situation,
        preference: Array,
        deadline: float,
        warm: dict[str, Start],
    ) -> Choice:
        decision, ending = self._solver_for(situation).solve(
            situation,
            preference,
            [start.decision for start in warm.values()],
            lambda: read_guess(situation, self._guess).decision,
            deadline - time.perf_counter(),
        )
        found = situation.roll_out(decision)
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
        else:
            cause = f"stopped at max_iter={self._options.max_iter}"
        status = f"{cause}, so using the best plan so far"
        return Choice(found, False, f"{status}, though {violated}" if violated else status)
