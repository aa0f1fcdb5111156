"""Online MPC: the reference-point problem at every step."""

from collections.abc import Mapping
from typing import Any

from ocp import Problem, checks
from ocp.checks import Array
from ocp.diagnosis import explain, worst_violations
from ocp.guess import Guess, read_guess
from ocp.horizon import Layout
from ocp.methods import Method
from ocp.model import model_of
from ocp.nlp import Start
from ocp.solver import INFEASIBLE, Situation

from .controller import Choice, Controller, Memory
from .minmax import Minmax
from .uncertainty import Uncertainty, scenario_offsets

# A step starts near its optimum, so the barrier starts small and the start is left where it is.
_WARM = {
    "tol": 1e-6,
    "max_iter": 200,
    "mu_init": 1e-4,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_mult_init_method": "mu-based",
}


class RobustMPC(Controller):
    """Solves the minmax problem at every step, from its last plan shifted in time.

    Parameters
    ----------
    uncertainty
        The set of offsets that each plan must withstand; None for nominal MPC.
    preference
        The preference of steps that give none. By default equal weights.
    solver
        "ipopt".
    time_limit
        Seconds for a step. Past them no further solve begins, and none runs longer.
    guess
        Where to start when there is no last plan.
    reference, scales, method, options
        As in `solve_minmax`.
    """

    def __init__(
        self,
        problem: Problem,
        uncertainty: Uncertainty | None = None,
        *,
        preference: Any = None,
        reference: Any = None,
        scales: Any = None,
        solver: str = "ipopt",
        method: Method | None = None,
        guess: Guess = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        offsets = scenario_offsets(uncertainty, model_of(problem))
        super().__init__(problem, offsets, preference, reference, scales, time_limit)
        checks.choice("solver", solver, ("ipopt",))
        limit = {} if time_limit is None else {"max_wall_time": self._time_limit}
        options = _WARM | limit | dict(options or {})
        self._minmax = Minmax(self._model, Layout.of(offsets), method, options, every_start=False)
        if limit:
            self._minmax.solver.prepare_for_infeasibility()
        self._guess = guess
        self._last_good: Memory | None = None

    def reset(self) -> None:
        super().reset()
        self._last_good = None
        self._minmax.forget()

    def _choose(self, situation: Situation, preference: Array, deadline: float) -> Choice:
        return self._refine(situation, preference, deadline, {})

    def _refine(
        self, situation: Situation, preference: Array, deadline: float, offered: dict[str, Start]
    ) -> Choice:
        """Solve from the best of the shifted last plan and the `offered` starts."""
        self._minmax.deadline = deadline
        starts = dict(offered)
        if shifted := self._last_good and self._last_good.shifted(situation):
            starts["the last good plan, shifted"] = shifted
        is_warm = bool(starts)
        if not is_warm:
            starts["the guess"] = read_guess(situation, self._guess)
        attempt, aim = self._minmax.best(situation, preference, self._frame, list(starts.values()))
        if is_warm and not attempt.converged and attempt.status != INFEASIBLE:
            starts["the guess"] = cold = read_guess(situation, self._guess)
            self._minmax.forget()
            attempt, aim = self._minmax.best(situation, preference, self._frame, [cold])

        found, conditions = attempt.trajectory, situation.conditions
        if attempt.converged or attempt.status == INFEASIBLE:
            self._last_good = Memory(found, conditions.time, conditions.previous)
            if attempt.converged:
                return Choice(found, True, "solved")
            violated = worst_violations(situation, found)
            return Choice(found, False, f"infeasible, so using the least violation: {violated}")
        fallbacks = {name: situation.roll_out(start.decision) for name, start in starts.items()}
        name = min(fallbacks, key=lambda name: aim.rank(fallbacks[name]))
        reason = explain(situation, starts["the guess"], attempt)
        return Choice(fallbacks[name], False, f"failed, so using {name}: {reason}")
