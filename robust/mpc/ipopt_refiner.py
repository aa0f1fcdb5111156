"""A controller's solve at one step, on IPOPT, with what to do when it fails."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ocp.checks import Array
from ocp.model import Model
from ocp.solver import INFEASIBLE, Options, Start, explain, worst_violations
from ocp.transcription import Layout, Method, Situation

from ..minmax import Formulation, Frame, Minmax
from .controller import Choice

GUESS = "the guess"

# For many solves of one small program, each from near its optimum.
_WARM: dict[str, str | float] = {
    "tol": 1e-6,
    "max_iter": 200,
    "mu_strategy": "adaptive",
    "mu_init": 1e-3,
    "bound_mult_init_method": "mu-based",
    "min_refinement_steps": 0,
    "mumps_mem_percent": 100,
}


class Refiner(Protocol):
    """An online solver. It never raises for a failure of its own."""

    def reset(self) -> None: ...

    def refine(
        self,
        situation: Situation,
        preference: Array,
        deadline: float,
        warm: dict[str, Start],
        cold: Callable[[], Start],
    ) -> Choice:
        """The best plan from the `warm` starts, which a status calls by their keys.

        `cold` gives the guess, for when there are none or they fail. `deadline` is a reading of
        `time.perf_counter`.
        """


class IpoptRefiner:
    """Tries the warm starts, best first, then the guess, and falls back on the best of them."""

    def __init__(
        self,
        model: Model,
        layout: Layout,
        frame: Frame,
        method: Method | None,
        time_limit: float,
        options: Options,
        formulation: Formulation,
    ) -> None:
        limit = {"max_wall_time": time_limit} if np.isfinite(time_limit) else {}
        self._minmax = Minmax(
            model,
            layout,
            method,
            _WARM | limit | dict(options),
            online=True,
            formulation=formulation,
        )
        self._frame = frame
        if limit:
            self._minmax.solver.prepare_for_infeasibility()

    def reset(self) -> None:
        self._minmax.forget()

    def refine(
        self,
        situation: Situation,
        preference: Array,
        deadline: float,
        warm: dict[str, Start],
        cold: Callable[[], Start],
    ) -> Choice:
        self._minmax.deadline = deadline
        starts = dict(warm) or {GUESS: cold()}
        attempt, aim = self._minmax.best(situation, preference, self._frame, list(starts.values()))
        if warm and not attempt.converged and attempt.status != INFEASIBLE:
            starts[GUESS] = cold()
            self._minmax.forget()
            attempt, aim = self._minmax.best(situation, preference, self._frame, [starts[GUESS]])

        if attempt.converged:
            broken = aim.broken_caps(situation.model, attempt.trajectory)
            status = f"infeasible, so using the nearest plan: {broken}" if broken else "solved"
            return Choice(attempt.trajectory, not broken, status)
        if attempt.status == INFEASIBLE:
            violated = worst_violations(situation, attempt.trajectory)
            status = f"infeasible, so using the least violation: {violated}"
            return Choice(attempt.trajectory, False, status)
        fallbacks = {name: situation.roll_out(start.decision) for name, start in starts.items()}
        name = min(fallbacks, key=lambda name: aim.rank(fallbacks[name]))
        reason = explain(situation, starts[GUESS], attempt)
        return Choice(fallbacks[name], False, f"failed, so using {name}: {reason}", fallback=True)
