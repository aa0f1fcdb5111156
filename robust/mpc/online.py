"""Online MPC: the reference-point problem at every step."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array, Numbers
from ocp.compiled import passing_signals
from ocp.model import Conditions, Model, Now
from ocp.solver import Guess, Options, Start, Tuner, read_options
from ocp.transcription import Method, Situation

from ..minmax import Distance, Formulation, for_more_scenarios
from ..native import Offer
from ..uncertainty import prepare_search, search_worst
from .controller import Choice, Controller, Step
from .ipopt_refiner import IpoptRefiner
from .memory import Memory
from .native_stepper import NativeStepper
from .scenarios import Changing, Scenarios
from .setup import Solving

_MOST_ROUNDS = 4


class RobustMPC(Controller):
    """Solves the minmax problem at every step, from its last plan shifted in time.

    Parameters
    ----------
    uncertainty
        The set of offsets that each plan must withstand; None for nominal MPC. A function that
        returns a set is asked at every step, as when the set follows a filter's covariance.
    preference
        The preference of steps that give none. By default equal weights.
    solver
        "ipopt", or "native" for the small SQP solver in C that `export_c` writes out.
    time_limit
        Seconds for a step. The solver stops at the first iteration that ends after them.
    guess
        Where to start when there is no last plan.
    find_worst
        Whether to search the whole set at each step, as `solve_minmax` does, and to solve again
        with what is found, up to four times. Spare scenarios carry it on to the next step.
    reference, scales, distance, risk, robust_horizon, tolerance, method, options
        As in `solve_minmax`.
    """

    @passing_signals()
    def __init__(
        self,
        problem: Problem,
        uncertainty: Changing = None,
        *,
        preference: Numbers | None = None,
        reference: Numbers | None = None,
        scales: Numbers | None = None,
        distance: Distance = "max_norm",
        risk: str = "worst_case",
        robust_horizon: int | None = None,
        find_worst: bool = False,
        tolerance: float = 1e-4,
        solver: str = "ipopt",
        method: Method | None = None,
        guess: Guess = None,
        time_limit: float | None = None,
        options: Options | None = None,
    ) -> None:
        model = self._first_model(problem)
        formulation = Formulation.read(model, distance, risk, robust_horizon)
        if find_worst and not formulation.has_one_worst_case:
            raise ValueError(
                "find_worst needs one plan that is judged by its worst case: drop it, or drop "
                "risk='expectation', the Hausdorff distance and robust_horizon."
            )
        ipopt_only = {"distance": distance != "max_norm", "find_worst": find_worst}
        self.solving = Solving(
            checks.choice("solver", solver, ("ipopt", "native")),
            formulation,
            method,
            guess,
            read_options(options),
            checks.positive("tolerance", tolerance),
            tuple(name for name, used in ipopt_only.items() if used),
        )
        if self.solving.ipopt_only and solver == "native":
            raise ValueError(f"{self.solving.ipopt_only[0]}= needs solver='ipopt'.")
        self._scenarios = Scenarios(
            model, uncertainty, spare=bool(find_worst), mean=formulation.takes_a_mean
        )
        # Its first step is the longer and the surer, and it alone has recourse.
        lifts = self.solving.options.get("iterations") or formulation.shared is not None
        if solver == "native" and method is None and lifts:
            method = "multiple_shooting"
        tuner, offsets = Tuner(model, method, solver=solver), self._scenarios.offsets
        super().__init__(problem, offsets, preference, reference, scales, tuner, time_limit)
        self._refiner = (
            NativeStepper(self.setup, self.solving, self._offer_in_c())
            if solver == "native"
            else IpoptRefiner(self.setup, self.solving)
        )
        self._last_good: Memory | None = None
        self._build()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._build()

    @property
    def uncertainty(self) -> Changing:
        """The set. Assign another at any time.

        That takes no rebuild unless it has more scenarios, or other uncertain quantities.
        """
        return self._scenarios.uncertainty

    @uncertainty.setter
    def uncertainty(self, uncertainty: Changing) -> None:
        built_for = self._scenarios.layout
        self._scenarios.adopt(uncertainty)
        self._offsets = self._scenarios.offsets
        if self._scenarios.layout != built_for:
            self._build()

    def reset(self) -> None:
        super().reset()
        self._last_good = None
        self._scenarios.forget()
        self._refiner.reset()

    def prepare(
        self, now: Now = None, preference: Numbers | None = None, *, time: float | None = None
    ) -> None:
        """Do the work of the next `step` that needs no measurement, so that it answers sooner.

        It takes that step's arguments, but ignores the states, which may be left out. If the step
        then has other parameters, another preference or another time, it does that work itself.
        """
        if not isinstance(self._refiner, NativeStepper):
            raise ValueError("prepare() needs solver='native'.")
        self._refiner.prepare(now, *self._read_call(preference, time), self._offsets)

    def _read_preference(self, model: Model, preference: Numbers | None) -> Array:
        return self.solving.formulation.preference(model, preference)

    def _step(self, now: Now, weights: Array, time: float, began: float) -> Step:
        if callable(self.uncertainty):
            with passing_signals():
                self._scenarios.adopt(self.uncertainty)
            self._offsets = self._scenarios.offsets
        if isinstance(self._refiner, NativeStepper) and (
            step := self._refiner.routine_step(now, weights, time, self._offsets, began)
        ):
            return step
        return super()._step(now, weights, time, began)

    def _situation(self, conditions: Conditions) -> Situation:
        return Situation(
            self.setup.model, conditions, self._scenarios.offsets, self._scenarios.layout
        )

    def _build(self) -> None:
        # With a time limit, a step cannot afford to build for multiple shooting either.
        for situation in self._foreseen()[: 1 + np.isfinite(self.setup.time_limit)]:
            self._refiner.build(situation)
            if self._scenarios.searches:
                prepare_search(situation.model, self._scenarios.region)

    def _remember(self, choice: Choice, situation: Situation) -> None:
        if isinstance(self._refiner, IpoptRefiner):
            self._last = memory = Memory.of(choice.trajectory)
            self._last_good = self._last_good if choice.failed else memory
            return
        self._last = self._refiner
        self._refiner.keep()
        if standing := self._tuner.standing(situation):
            self._refiner.settle(
                *standing, self._remarks_on(standing[0].model, self._refiner.levels)
            )

    def _choose(
        self, situation: Situation, preference: Array, deadline: float, earlier: list[Start]
    ) -> Choice:
        if isinstance(self._refiner, NativeStepper):
            return self._refiner.choose(situation, preference, deadline, bool(earlier))
        return self._choose_by_ipopt(situation, preference, deadline, earlier)

    def _offer_in_c(self) -> Offer | None:
        """What gives the native solver its starts beside the last plan."""
        return None

    def _choose_by_ipopt(
        self, situation: Situation, preference: Array, deadline: float, earlier: list[Start]
    ) -> Choice:
        assert isinstance(self._refiner, IpoptRefiner)
        # An earlier round of this step may have found further scenarios.
        if self._scenarios.searches:
            situation = replace(situation, offsets=self._scenarios.offsets)
        warm = self._offered(situation, preference)
        if shifted := self._last_good and self._last_good.shifted(situation):
            warm["the last good plan, shifted"] = shifted
        if earlier:
            warm["its first plan"] = earlier[0]
        choice = self._refiner.refine(situation, preference, deadline, warm)
        if self._scenarios.searches:
            choice = self._against_the_worst(situation, preference, deadline, choice)
        return choice

    def _offered(self, situation: Situation, preference: Array) -> dict[str, Start]:
        """IPOPT's starts beside the last plan, by the name that a status gives them."""
        return {}

    def _against_the_worst(
        self, situation: Situation, preference: Array, deadline: float, choice: Choice
    ) -> Choice:
        assert isinstance(self._refiner, IpoptRefiner)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            if not choice.success:
                break
            found = choice.trajectory
            size = np.maximum(np.abs(found.outcomes).max(axis=0), 1e-12)
            scale = self.setup.frame.filled(size, size).scale
            worst = search_worst(self._scenarios.region, found, scale, self.solving.tolerance)
            if not (len(worst.offsets) and rounds_left and time.perf_counter() < deadline):
                if worst.breaks_limits:
                    status = f"using a plan that can exceed a limit by {worst.gap:.3g}"
                    return Choice(found, False, status, gap=worst.gap)
                return replace(choice, gap=worst.gap)
            self._scenarios.remember(worst.offsets)
            situation = replace(situation, offsets=self._scenarios.offsets)
            warm = {"the plan for fewer scenarios": for_more_scenarios(situation, found)}
            choice = self._refiner.refine(situation, preference, deadline, warm)
        return choice
