"""Choosing by measurement what the user has left open: integrator, method and scales."""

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

from ..model import MAX_STEPS, Model, Scheme
from ..transcription import (
    LITTLE_GROWTH,
    Accuracy,
    Collocation,
    Method,
    Scales,
    Situation,
    Sizes,
    Trajectory,
    probe_sizes,
    read_method,
    scales_for,
)
from .attempt import Attempt, Start
from .diagnosis import SolveError, advice_on_integration, explain
from .guess import Guess, held_still, read_guess
from .judge import COARSE, FINE, USELESS, Verdict, judge


class _Needs(NamedTuple):
    """What depends on who makes the plans."""

    stiffness: float
    """Past this, the implicit integrator is taken. IPOPT has collocation; only RK4 compiles."""
    errors: tuple[float, float]
    """Past these, the stated scheme is left. A library or an export holds one for all states."""
    remedy: str = ""
    """For single shooting on an unstable plant."""


_NEEDS = {
    "ipopt": _Needs(6.0, FINE, "Leave method= out."),
    "native": _Needs(np.inf, COARSE, "Use solver='ipopt'."),
    "rollout": _Needs(40.0, COARSE),
    "lookup": _Needs(40.0, (COARSE[0], USELESS[1])),
}
_REFINED = (FINE[0], FINE[0])
_MOST_SUBSTEPS = {False: 32, True: 8}
# Single shooting is quickest on short horizons, but its dense Hessian grows with their square.
_SHORT_HORIZON, _MOST_CHAINED_STEPS = 25, 100
# A user who chose single shooting is warned from here.
_WARNED_GROWTH = math.log(1000)
# Scales are measured again when a size has changed by this factor, and a result is solved for
# again when a scale has.
_CHANGED_SIZE, _CHANGED_SCALE = 100.0, 30.0
_MOST_ROUNDS = 8


class Result(Protocol):
    """What a solver or a controller came to."""

    @property
    def trajectory(self) -> Trajectory: ...

    @property
    def failed(self) -> bool:
        """Whether the trajectory is neither an optimum nor the least violation."""


R = TypeVar("R", bound=Result)


@dataclass(frozen=True, eq=False)
class _Choices:
    scheme: Scheme
    grows: bool = False
    scales: Scales | None = None
    least: Sizes | None = None
    """Sizes are not followed below these, where a settled plant leaves only noise."""
    probed: Sizes | None = None
    """The probes' own, for as long as no result has been seen."""
    seen: np.ndarray | None = None
    """What the plan was like for which the scales were last measured."""


class Tuner:
    """Solves, judges, and solves again until the choices suit the result. It keeps them.

    Parameters
    ----------
    method
        The user's, or None.
    solver
        "ipopt"; "native", which takes only single shooting by RK4; "rollout", if plans are only
        scored; or "lookup", if their scores do not even choose among them.
    warned
        The warnings that have been given, each of which is given once.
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
        if solver != "ipopt":
            self._method = "single_shooting"
        # To name the degree of collocation is to choose the integrator.
        self._refines = model.scheme_is_open and not isinstance(method, Collocation)
        self._warned = set() if warned is None else warned
        self._choices: _Choices | None = None

    @classmethod
    def for_one_call(
        cls, caller: str, model: Model, method: Method | None, solver: str = "ipopt"
    ) -> "Tuner":
        """A tuner that warns only if no earlier call of `caller` on this model has."""
        warned: set[str] = model.built_once(("warned", caller), set)
        return cls(model, method, solver=solver, warned=warned)

    def forget(self) -> None:
        self._choices = None

    def foresee(self, situation: Situation) -> list[Situation]:
        """A typical `situation` as it would be solved, then as it would if it proved unstable."""
        choices = self._first_choices(situation)
        return [self._applied(situation, one) for one in (choices, replace(choices, grows=True))]

    def settle(
        self,
        situation: Situation,
        solve: Callable[[Situation, list[Start]], R],
        deadline: float = np.inf,
    ) -> tuple[R, Situation, Verdict]:
        """The result of `solve`, the situation that it was last given, and the judge's verdict.

        When `solve` is called again, it also gets its last result, if that is worth starting from.
        """
        choices = self._choices or self._measured(situation, deadline)
        earlier, failures = list[Start](), 0
        for _ in range(_MOST_ROUNDS):
            tuned = self._applied(situation, choices)
            result = solve(tuned, earlier)
            found = result.trajectory
            if result.failed:  # where a solver gives up, its states need not fit its plan
                found = replace(tuned, offsets=found.offsets).roll_out(found.decision)
            verdict = judge(
                replace(tuned, method="single_shooting") if result.failed else tuned, found
            )
            failures += result.failed
            revised = self._revised(choices, tuned, found, verdict, result.failed, deadline)
            if not result.failed:
                self._choices = revised
            if (
                not self._differ(tuned, revised, result.failed)
                or failures > 2
                or time.perf_counter() > deadline
            ):
                break
            is_usable = not (
                result.failed or verdict.blows_up or verdict.accuracy.is_worse_than(USELESS)
            )
            choices, earlier = revised, [Start.at(found)] * is_usable
        self._warn(tuned, verdict, result.failed)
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
        return attempt.trajectory, tuned, verdict

    def _applied(self, situation: Situation, choices: _Choices) -> Situation:
        model = self._model.integrated_by(choices.scheme)
        if self._method is not None:
            method = self._method
        elif model.implicit:
            method = Collocation()
        else:
            long = model.steps > _SHORT_HORIZON or (
                self._refines and model.steps * model.substeps > _MOST_CHAINED_STEPS
            )
            method = "multiple_shooting" if long or choices.grows else "single_shooting"
        return replace(
            situation, model=model, measured=choices.scales, method=method, grows=choices.grows
        )

    def _differ(self, tuned: Situation, choices: _Choices, failed: bool) -> bool:
        """Whether `choices` are so unlike those of `tuned` that its result does not stand."""
        other = self._applied(tuned, choices)
        if other.model is not tuned.model or other.method != tuned.method:
            return True
        if other.measured is tuned.measured:
            return False
        new, old = np.concatenate(other.scales), np.concatenate(tuned.scales)
        # Too small a scale of a state or a limit has only made a successful solve stricter.
        either_way = len(old) if failed else len(tuned.scales.controls)
        return bool(
            (old > _CHANGED_SCALE * new).any() or (new > _CHANGED_SCALE * old)[:either_way].any()
        )

    def _first_choices(self, situation: Situation) -> _Choices:
        accuracy, scheme = Accuracy(held_still(situation)), self._model.scheme
        if accuracy.unstable and self._model.scheme_is_open:
            scheme = self._stable_scheme(scheme, accuracy.stiffness)
        return _Choices(scheme, accuracy.growth > LITTLE_GROWTH)

    def _measured(self, situation: Situation, deadline: float) -> _Choices:
        choices = self._first_choices(situation)
        tuned = self._applied(situation, choices)
        still = held_still(tuned)
        sizes = probe_sizes(tuned, Accuracy(still).growth, deadline)
        least = Sizes(*(np.minimum(part, 1.0) for part in sizes))
        return replace(choices, scales=scales_for(sizes, still), least=least, probed=sizes)

    def _revised(
        self,
        choices: _Choices,
        tuned: Situation,
        found: Trajectory,
        verdict: Verdict,
        failed: bool,
        deadline: float,
    ) -> _Choices:
        accuracy, scheme = verdict.accuracy, choices.scheme
        if accuracy.unstable and self._model.scheme_is_open:
            scheme = self._stable_scheme(scheme, accuracy.stiffness)
        elif self._refines and accuracy.is_worse_than(self._allowed(scheme, failed)):
            scheme = self._finer_scheme(tuned, accuracy)
        if scheme != choices.scheme:
            return replace(choices, scheme=scheme, probed=None)
        if accuracy.growth > LITTLE_GROWTH and not choices.grows:
            choices = replace(choices, grows=True)
        return (
            choices if verdict.blows_up else self._rescaled(choices, tuned, found, failed, deadline)
        )

    def _rescaled(
        self, choices: _Choices, tuned: Situation, found: Trajectory, failed: bool, deadline: float
    ) -> _Choices:
        assert choices.least is not None
        if not found.finite:
            return choices
        shown = Sizes.of(found, tuned.actuators.at_rest())
        floor = np.nan_to_num(np.concatenate(choices.least), nan=1.0)
        costs = np.sqrt(np.abs(found.outcomes).max(axis=0)) + 1e-150
        seen = np.append(np.fmax(np.concatenate(shown), floor), costs)
        if choices.seen is not None and not _far_apart(seen, choices.seen, _CHANGED_SIZE):
            return choices
        still = held_still(tuned)
        sizes = choices.probed or probe_sizes(tuned, Accuracy(still).growth, deadline)
        least = Sizes(
            *(
                np.where(np.isnan(a), np.minimum(b, 1.0), a)
                for a, b in zip(choices.least, sizes, strict=True)
            )
        )
        if not failed:
            # What no probe has shown to move may be the solver's noise, unless it is large.
            sizes = Sizes(
                *(
                    np.where(np.isnan(a) & (b < 1), a, np.fmax(a, b))
                    for a, b in zip(sizes, shown, strict=True)
                )
            )
        scales = scales_for(sizes.at_least(least), still if failed else found)
        return replace(choices, scales=scales, least=least, seen=seen, probed=None)

    def _allowed(self, scheme: Scheme, failed: bool) -> tuple[float, float]:
        """The errors past which the integration is refined."""
        if failed:
            return USELESS
        if scheme != self._model.scheme:
            return _REFINED
        return self._needs.errors

    def _stable_scheme(self, scheme: Scheme, stiffness: float) -> Scheme:
        collocated = isinstance(self._method, Collocation)
        if collocated or stiffness > self._needs.stiffness:
            return Scheme(True, scheme.substeps if collocated else 1)
        return self._at_least(scheme, stiffness / 1.3)

    def _finer_scheme(self, tuned: Situation, accuracy: Accuracy) -> Scheme:
        scheme = tuned.model.scheme
        order = 5 if isinstance(tuned.method, Collocation) or scheme.implicit else 4
        # The error is aimed well below what is allowed, so that the next plan needs no other.
        factor = min(4 * accuracy.error / FINE[0], 8**order) ** (1 / order)
        if isinstance(tuned.method, Collocation):
            scheme = scheme._replace(implicit=True)
        return self._at_least(scheme, scheme.substeps * factor)

    def _at_least(self, scheme: Scheme, substeps: float) -> Scheme:
        """A power of two, so that few programs are ever built."""
        most = min(_MOST_SUBSTEPS[scheme.implicit], MAX_STEPS // self._model.steps)
        wanted = 2 ** math.ceil(math.log2(max(min(substeps, most), scheme.substeps)))
        return scheme._replace(substeps=min(wanted, most))

    def _warn(self, tuned: Situation, verdict: Verdict, failed: bool) -> None:
        accuracy, messages = verdict.accuracy, {}
        allowed = COARSE[0], max(COARSE[1], self._needs.errors[1])
        if verdict.blows_up or (not failed and accuracy.is_worse_than(allowed)):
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


def _far_apart(first: np.ndarray, second: np.ndarray, factor: float) -> bool:
    return bool((np.maximum(first, second) > factor * np.minimum(first, second)).any())


def _users_level() -> int:
    """The `stacklevel` of the first caller outside these packages."""
    own = tuple(
        f"{Path(__file__).parents[2] / name}{os.sep}" for name in ("ocp", "robust", "explicit")
    )
    own += (contextlib.__file__,)  # the frame of a decorator
    frames = inspect.stack(context=0)[1:]
    return next((n for n, one in enumerate(frames, 1) if not one.filename.startswith(own)), 2)
