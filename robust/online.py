"""Online MPC: the reference-point problem at every step."""

from collections.abc import Mapping
from typing import Any

from ocp import Problem, checks
from ocp.checks import Array
from ocp.guess import Guess, read_guess
from ocp.horizon import Layout
from ocp.methods import Method
from ocp.model import model_of
from ocp.nlp import Start
from ocp.solver import Situation

from .controller import Choice, Controller, Memory
from .refiner import IpoptRefiner, Refiner
from .uncertainty import Uncertainty, scenario_offsets


class RobustMPC(Controller):
    """Solves the minmax problem at every step, from its last plan shifted in time.

    Parameters
    ----------
    uncertainty
        The set of offsets that each plan must withstand; None for nominal MPC.
    preference
        The preference of steps that give none. By default equal weights.
    solver
        "ipopt", or "native" for the small SQP solver in C that `export_c` writes out.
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
        self._solver = checks.choice("solver", solver, ("ipopt", "native"))
        if options is not None and not isinstance(options, Mapping):
            raise TypeError(
                f"options must map the solver's option names to values, got {options!r}."
            )
        self._method, self._guess, self._options = method, guess, dict(options or {})
        self._refiner = self._build_refiner(Layout.of(offsets))
        self._last_good: Memory | None = None

    def reset(self) -> None:
        super().reset()
        self._last_good = None
        self._refiner.reset()

    def _build_refiner(self, layout: Layout) -> Refiner:
        arguments = self._model, layout, self._frame, self._method, self._time_limit, self._options
        if self._solver == "native":
            from .native import NativeRefiner

            return NativeRefiner(*arguments)
        return IpoptRefiner(*arguments)

    def _choose(self, situation: Situation, preference: Array, deadline: float) -> Choice:
        return self._refine(situation, preference, deadline, {})

    def _refine(
        self, situation: Situation, preference: Array, deadline: float, offered: dict[str, Start]
    ) -> Choice:
        """Solve from the best of the `offered` starts and the shifted last plan."""
        warm = dict(offered)
        if shifted := self._last_good and self._last_good.shifted(situation):
            warm["the last good plan, shifted"] = shifted
        choice = self._refiner.refine(
            situation, preference, deadline, warm, lambda: read_guess(situation, self._guess)
        )
        if not choice.fallback:
            conditions = situation.conditions
            self._last_good = Memory(choice.trajectory, conditions.time, conditions.previous)
        return choice
