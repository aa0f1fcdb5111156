"""The loop of solving, judging and choosing anew."""

import contextlib
import inspect
import math
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ...checks import Array
from ...model import Model, Scheme
from ...transcription import (
    LITTLE_GROWTH,
    Accuracy,
    Collocation,
    Method,
    Scales,
    Situation,
    Trajectory,
    read_method,
)
from ..attempt import Attempt, Start
from ..diagnosis import SolveError, advice_on_integration, explain
from ..guess import Guess, held_still, read_guess
from ..judge import COARSE, FINE, USELESS, Verdict, judge
from ..levels import MOST_SEARCHED
from .rescaling import Measured
from .schemes import finer_scheme, stable_scheme


class _Needs(NamedTuple):
    """What depends on who makes the plans."""

    stiffness: float
    """Past this, the implicit integrator is taken. Only IPOPT has collocation."""
    errors: tuple[float, float]
    """Past these, the stated scheme is left. A library or an export holds one for all states."""
    remedy: str = ""
    """For single shooting on an unstable plant."""
    open_loop: bool = False
    """Whether no later plan will correct this one's errors."""


_NEEDS = {
    "ipopt": _Needs(6.0, FINE, "Leave method= out."),
    "ipopt once": _Needs(6.0, FINE, "Leave method= out.", open_loop=True),
    "native": _Needs(40.0, COARSE, "Leave method= out."),
    "rollout": _Needs(40.0, COARSE),
    "lookup": _Needs(40.0, (COARSE[0], USELESS[1])),
}
_MOST_DRIFT = 3e-3
_REFINED = (FINE[0], 3 * FINE[0])
# Single shooting is quickest on short horizons, but its dense Hessian grows with their square.
_SHORT_HORIZON, _MOST_CHAINED_STEPS = 25, 50
# In C, the dense work grows with the square of the plan, and the recursion's with the scenarios.
_SMALL_PLAN, _LARGE_PLAN = 50, 400
# A user who chose single shooting is warned from here.
_WARNED_GROWTH = math.log(1000)
_MOST_ROUNDS, _MOST_FAILURES = 8, 2
_UNPROVEN = {
    "best found": "The search among the levels was cut short, so the plan is feasible but may not "
    "be the best. Raise options={'node_limit': ...}, or use fewer moves=.",
    "rounded": f"The plan has more than {MOST_SEARCHED} numbers with levels, so they were rounded: "
    "it is feasible, but may not be the best. For an exact search, use fewer moves=.",
}


class Result(Protocol):
    """What a solver or a controller came to."""

    @property
    def trajectory(self) -> Trajectory: ...

    @property
    def failed(self) -> bool:
        """Whether the trajectory is neither an optimum nor the least violation."""

    @property
    def abandoned(self) -> Array | None:
        """The decision at which the solver gave up, if the trajectory is another's."""


R = TypeVar("R", bound=Result)


@dataclass(frozen=True, eq=False)
class _Choices:
    scheme: Scheme
    grows: bool = False
    measured: Measured | None = None


@dataclass(frozen=True, eq=False)
class Held:
    """The choices that a solve is made with: the model with its integrator, and the rest."""

    model: Model
    scales: Scales
    method: Method


class Leeway(NamedTuple):
    """What a success may be like for the tuner to keep its choices, and to warn of nothing.

    The arrays hold the least values, and then the most.
    """

    states: Array
    parameters: Array
    sizes: Array
    """The `Sizes` of the plan, and the root of each objective's largest outcome."""
    errors: tuple[float, float]
    growth: float
    """Of single shooting."""


class Tuner:
    """Solves, judges, and solves again until the choices suit the result. It keeps them.

    Parameters
    ----------
    method
        The user's, or None.
    solver
        "ipopt"; "ipopt once", for a plan that is applied in open loop; "native", which
        takes no collocation; "rollout", if plans are only scored; or "lookup", if
        their scores do not even choose among them.
    warned
        The warnings that have been given, each of which is given once.

    Attributes
    ----------
    last
        What the last result was found with.
    """

    def __init__(
        self,
        model: Model,
        method: Method | None,
        *,
        solver: str = "ipopt",
        warned: set[str] | None = None,
    ) -> None:
        self._model, self._needs = model, _NEEDS[solver]
        self._method = None if method is None else read_method(model, method)
        self._is_native = solver == "native"
        if solver in ("rollout", "lookup"):
            self._method = "single_shooting"
        # To name the degree of collocation is to choose the integrator.
        self._refines = model.scheme_is_open and not isinstance(method, Collocation)
        self._warned = set() if warned is None else warned
        self._choices: _Choices | None = None
        self._held: Held | None = None
        self.last: Held | None = None

    @classmethod
    def for_one_call(
        cls, caller: str, model: Model, method: Method | None, solver: str = "ipopt once"
    ) -> "Tuner":
        """A tuner that warns only if no earlier call of `caller` on this model has."""
        warned: set[str] = model.built_once(("warned", caller), set)
        return cls(model, method, solver=solver, warned=warned)

    def forget(self) -> None:
        self._choices = None

    def hold(self, held: Held) -> None:
        """From now on solve once, with these choices, and only judge: as exported C does."""
        self._held = held

    def foresee(self, situation: Situation) -> list[Situation]:
        """A typical `situation` as it would be solved, then as it would if it proved unstable."""
        choices = self._first_choices(situation)
        return [self._applied(situation, one) for one in (choices, replace(choices, grows=True))]

    def standing(self, situation: Situation) -> tuple[Situation, Leeway] | None:
        """A `situation` as the next would be solved, and the leeway; None if that is still open."""
        if held := self._held:
            sides = np.array([-np.inf, np.inf])
            anything = sides[:, None], sides[:, None, None], sides[:, None]
            return _with(situation, held), Leeway(*anything, USELESS, np.inf)
        choices = self._choices
        if not (choices and choices.measured and choices.measured.seen is not None):
            return None
        tuned, limits = self._applied(situation, choices), [USELESS]
        limits += [self._allowed_errors(tuned.model)] * self._refines
        limits += [self._unwarned_errors] * ("integration" not in self._warned)
        growth = np.inf if "growth" in self._warned else _WARNED_GROWTH
        states, parameters, sizes = choices.measured.unsurprising()
        errors = min(one[0] for one in limits), min(one[1] for one in limits)
        return tuned, Leeway(
            states, parameters, sizes, errors, growth if self._method else LITTLE_GROWTH
        )

    def settle(
        self,
        situation: Situation,
        solve: Callable[[Situation, list[Start]], R],
        deadline: float = np.inf,
    ) -> tuple[R, Situation, Verdict]:
        """The result of `solve`, the situation that it was last given, and the judge's verdict.

        When `solve` is called again, it also gets its last result, if that is worth starting from.
        """
        if held := self._held:
            tuned = _with(situation, held)
            result = solve(tuned, [])
            return result, tuned, judge(tuned, result.trajectory)
        choices, earlier, failures = (
            self._choices or self._first_choices(situation),
            list[Start](),
            0,
        )
        tuned = self._applied(situation, choices)
        measured = (choices.measured.before if choices.measured else Measured.by_probes)(
            tuned, deadline
        )
        for _ in range(_MOST_ROUNDS):
            choices = replace(choices, measured=measured)
            tuned = self._applied(situation, choices)
            result = solve(tuned, earlier)
            found, failed = result.trajectory, result.failed
            if failed:  # where a solver gives up, its states need not fit its plan
                found = replace(tuned, offsets=found.offsets).roll_out(found.decision)
            verdict = judge(replace(tuned, method="single_shooting") if failed else tuned, found)
            scheme = self._scheme_for(tuned.model, verdict.accuracy, failed, tuned.method)
            if scheme == choices.scheme and result.abandoned is not None:
                beyond = Accuracy(tuned.roll_out(result.abandoned))
                scheme = self._stable(tuned.model, beyond) if beyond.blows_up else scheme
            if scheme != choices.scheme:
                measured = replace(measured, probed=None)
                choices = replace(choices, scheme=scheme, measured=measured)
            elif not verdict.blows_up:
                measured = measured.following(tuned, found, failed, deadline)
                grows = choices.grows or verdict.accuracy.growth > LITTLE_GROWTH
                choices = _Choices(scheme, grows, measured)
            # A failure may come from a wild measurement, so what it suggests is only tried.
            self._choices, failures = self._choices if failed else choices, failures + failed
            stands = (
                scheme == tuned.model.scheme
                and self._method_for(tuned.model, choices.grows, len(tuned.offsets)) == tuned.method
                and not measured.void_a_solve(tuned.scales, failed)
            )
            if stands or failures > _MOST_FAILURES or time.perf_counter() > deadline:
                break
            is_useless = failed or verdict.blows_up or verdict.accuracy.is_worse_than(USELESS)
            earlier = [] if is_useless else [Start.at(found)]
        self._warn(tuned, verdict, failed)
        self.last = Held(tuned.model, tuned.scales, tuned.method)
        return result, tuned, verdict

    def settle_or_raise(
        self, situation: Situation, solve: Callable[[Situation, list[Start]], Attempt], guess: Guess
    ) -> tuple[Trajectory, Situation, Verdict]:
        """The same for a call that has no fallback. The user's own integrator is only warned of."""
        attempt, tuned, verdict = self.settle(situation, solve)
        if not attempt.solved:
            raise SolveError(explain(tuned, read_guess(tuned, guess), attempt))
        if verdict.fault and self._refines:
            raise SolveError(f"A plan was found, but {verdict.fault}.")
        if (doubt := _UNPROVEN.get(attempt.trajectory.levels)) and "levels" not in self._warned:
            self._warned.add("levels")
            warnings.warn(doubt, RuntimeWarning, stacklevel=_users_level())
        return attempt.trajectory, tuned, verdict

    def _applied(self, situation: Situation, choices: _Choices) -> Situation:
        model = self._model.integrated_by(choices.scheme)
        return replace(
            situation,
            model=model,
            measured=choices.measured.scales if choices.measured else None,
            method=self._method_for(model, choices.grows, len(situation.offsets)),
            grows=choices.grows,
        )

    def _first_choices(self, situation: Situation) -> _Choices:
        accuracy = Accuracy(held_still(situation))
        grows = accuracy.growth > LITTLE_GROWTH
        if not (accuracy.unstable or grows):  # a fast mode may be asleep at the start
            accuracy = Accuracy(situation.roll_out(situation.actuators.idle()))
        return _Choices(
            self._stable(self._model, accuracy) if accuracy.blows_up else self._model.scheme, grows
        )

    def _method_for(self, model: Model, grows: bool, scenarios: int) -> Method:
        if self._method is not None:
            return self._method
        if self._is_native:
            is_large = model.decision_size > min(_SMALL_PLAN * math.sqrt(scenarios), _LARGE_PLAN)
            return "multiple_shooting" if is_large or grows else "single_shooting"
        if model.implicit:
            return Collocation()
        chained = model.steps * model.substeps if self._refines else 0
        is_long = model.steps > _SHORT_HORIZON or chained > _MOST_CHAINED_STEPS
        return "multiple_shooting" if is_long or grows else "single_shooting"

    def _scheme_for(self, model: Model, accuracy: Accuracy, failed: bool, method: Method) -> Scheme:
        if accuracy.blows_up:
            return self._stable(model, accuracy)
        allowed = USELESS if failed else self._allowed_errors(model)
        if self._refines and accuracy.is_worse_than(allowed):
            return finer_scheme(model, accuracy.error, isinstance(method, Collocation))
        if self._refines and self._needs.open_loop and not failed and accuracy.drift > _MOST_DRIFT:
            return finer_scheme(
                model, accuracy.drift * FINE[0] / _MOST_DRIFT, isinstance(method, Collocation)
            )
        return model.scheme

    def _allowed_errors(self, model: Model) -> tuple[float, float]:
        return self._needs.errors if model is self._model else _REFINED

    @property
    def _unwarned_errors(self) -> tuple[float, float]:
        return COARSE[0], max(COARSE[1], self._needs.errors[1])

    def _stable(self, model: Model, accuracy: Accuracy) -> Scheme:
        if not model.scheme_is_open:
            return model.scheme
        # Collocation does not use the integrator, but guesses and audits do.
        most = 0.0 if isinstance(self._method, Collocation) else self._needs.stiffness
        return stable_scheme(model, accuracy.stiffness if accuracy.unstable else np.inf, most)

    def _warn(self, tuned: Situation, verdict: Verdict, failed: bool) -> None:
        accuracy, messages = verdict.accuracy, {}
        if verdict.blows_up or (not failed and accuracy.is_worse_than(self._unwarned_errors)):
            advice = advice_on_integration(tuned, accuracy)
            messages["integration"] = f"{advice[0].upper()}{advice[1:]}."
        if (
            self._needs.remedy
            and tuned.method == "single_shooting"
            and accuracy.growth > _WARNED_GROWTH
        ):
            messages["growth"] = (
                f"A perturbation grows by about 1e{accuracy.growth / math.log(10):.0f} over the "
                f"horizon, so single shooting may miss the optimum. {self._needs.remedy}"
            )
        for kind in messages.keys() - self._warned:
            self._warned.add(kind)
            warnings.warn(messages[kind], RuntimeWarning, stacklevel=_users_level())


def _with(situation: Situation, held: Held) -> Situation:
    return replace(situation, model=held.model, measured=held.scales, method=held.method)


def _users_level() -> int:
    """The `stacklevel` of the first caller outside these packages."""
    own = tuple(
        f"{Path(__file__).parents[3] / name}{os.sep}" for name in ("ocp", "robust", "explicit")
    )
    own += (contextlib.__file__,)  # the frame of a decorator
    frames = inspect.stack(context=0)[1:]
    return next((n for n, one in enumerate(frames, 1) if not one.filename.startswith(own)), 2)
