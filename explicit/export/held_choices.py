"""The substeps and scales of an export: chosen as a controller does, and then held."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ocp.checks import Array
from ocp.model import Model, Now, read_conditions
from ocp.solver import Start, Tuner, Verdict, held_still, judge
from ocp.transcription import LITTLE_GROWTH, Accuracy, Method, Scales, Situation
from robust import RobustMPC
from robust.mpc import Controller

from ..library import Library
from .samples import around, typical_givens

_ON_THE_GRID, _NEARBY, _AFAR = 7, 3, 16
_FAR_REACH = 2 * np.pi  # in scales, so that an angle goes all the way round
# A plant at rest shows no error of integration, so states nearby are then tried too.
_NO_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class Held:
    """The model with the integrator that is exported, the scales, and the way of shooting."""

    model: Model
    scales: Scales
    method: Method


class _HoldingTuner(Tuner):
    """Notes what another tuner chooses. Once choices are `held`, it keeps to them, as C does."""

    def __init__(self, tuner: Tuner) -> None:
        self._tuner = tuner
        self.chosen: list[tuple[Situation, Verdict]] = []
        self.held: Held | None = None

    def forget(self) -> None:
        self._tuner.forget()

    def foresee(self, situation: Situation) -> list[Situation]:
        return self._tuner.foresee(situation)

    def settle(
        self,
        situation: Situation,
        solve: Callable[[Situation, list[Start]], Any],
        deadline: float = np.inf,
    ) -> tuple[Any, Situation, Verdict]:
        if self.held is None:
            result, tuned, verdict = self._tuner.settle(situation, solve, deadline)
            self.chosen.append((tuned, verdict))
            return result, tuned, verdict
        held = self.held
        tuned = replace(situation, model=held.model, measured=held.scales, method=held.method)
        result = solve(tuned, [])
        return result, tuned, judge(tuned, result.trajectory)


def hold_choices(twin: Controller, library: Library | None, now: Now) -> Held:
    """Let `twin` choose at typical states, and make it keep those choices from then on.

    The substeps are the most that any of them needs. The scales are those at `now`, or else the
    median over the library's grid, or else those at the defaults.
    """
    model, rng = twin.setup.model, np.random.default_rng(0)
    twin._tuner = tuner = _HoldingTuner(twin._tuner)

    def scales_at(rows: list[Array]) -> list[Scales]:
        earlier = len(tuner.chosen)
        for givens in rows:
            try:
                twin.step(model.givens.split(givens))
            except ValueError:  # the parameters cross a pair of bounds
                continue
            finally:
                twin.reset()
        return [tuned.scales for tuned, _ in tuner.chosen[earlier:]]

    typical = typical_givens(model, now)
    scales = scales_at([typical] if now is not None or library is None else [])
    if library is not None:
        on_the_grid = scales_at(list(library.store.domain.anywhere(rng, _ON_THE_GRID)))
        scales = scales or on_the_grid
    elif scales and tuner.chosen[0][1].accuracy.error < _NO_ERROR:
        scales_at([around(model, typical, scales[0].variables, rng) for _ in range(_NEARBY)])
    if not scales:
        raise ValueError(
            "The typical parameters cross a pair of bounds. Give other values with now=."
        )
    finest = max((tuned for tuned, _ in tuner.chosen), key=lambda one: one.model.scheme)
    median = (np.sort(part, axis=0)[len(scales) // 2] for part in zip(*scales, strict=True))
    held, method = Scales(*median), finest.method
    if isinstance(twin, RobustMPC) and twin.solving.method is None:
        chosen = [tuned.method for tuned, _ in tuner.chosen]
        if "multiple_shooting" in chosen or (library is None and _grows(finest, typical, held)):
            method = "multiple_shooting"
    tuner.held = Held(finest.model, held, method)
    return tuner.held


def _grows(situation: Situation, typical: Array, scales: Scales) -> bool:
    """Whether the plant is unstable somewhere around `typical`, as a hanging pendulum is above."""
    model, rng = situation.model, np.random.default_rng(0)
    for _ in range(_AFAR):
        givens = around(model, typical, _FAR_REACH * scales.variables, rng)
        there = replace(situation, conditions=read_conditions(model, model.givens.split(givens)))
        if Accuracy(held_still(there)).growth > LITTLE_GROWTH:
            return True
    return False
