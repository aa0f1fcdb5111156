"""A controller's solve at one step, on the native solver."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from ocp.checks import Array
from ocp.model import Model
from ocp.solver import Start, explain_not_finite, worst_violations
from ocp.transcription import Layout, Method, Situation, read_method

from ..minmax import Frame
from ..native import Ending, NativeSolver, Options
from .controller import Choice


class NativeRefiner:
    """Solves from the warm starts, best first, and from the guess if they lead nowhere."""

    def __init__(
        self,
        model: Model,
        layout: Layout,
        frame: Frame,
        method: Method | None,
        time_limit: float,
        options: Mapping[str, Any],
    ) -> None:
        if method is not None and read_method(model, method) != "single_shooting":
            raise ValueError(
                f"The native solver uses single shooting and cannot take method={method!r}. "
                "Leave method= out, or use solver='ipopt'."
            )
        self._options = Options.read(options)
        self._solver = NativeSolver(model, layout.scenarios, frame, self._options)

    def reset(self) -> None:
        self._solver.reset()

    def refine(
        self,
        situation: Situation,
        preference: Array,
        deadline: float,
        warm: dict[str, Start],
        cold: Callable[[], Start],
    ) -> Choice:
        starts = [start.decision for start in warm.values()] or [cold().decision]
        left = deadline - time.perf_counter()
        decision, ending = self._solver.solve(situation, preference, starts, left)
        if warm and ending >= Ending.STALLED:
            decision, ending = self._solver.retry(cold().decision)
        found = situation.roll_out(decision)
        if ending == Ending.SOLVED:
            return Choice(found, True, "solved")
        if ending == Ending.NOT_FINITE:
            reason = explain_not_finite(situation, Start(decision, found.variables), "there")
            status = (
                f"failed, so using its best start: {reason or 'The model is not finite there.'}"
            )
            return Choice(found, False, status, fallback=True)
        violated = worst_violations(situation, found)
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
