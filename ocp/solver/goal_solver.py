"""Solving a goal for given conditions, down to the least violation when nothing is feasible."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from ..checks import Array
from ..model import Model
from ..transcription import (
    FEASIBILITY_TOLERANCE,
    Goal,
    Layout,
    Method,
    Situation,
    Structure,
    Transcription,
    read_method,
)
from .ipopt import NOT_FINITE, OUT_OF_TIME, Options, read_options
from .nlp import Attempt, Nlp, Start

INFEASIBLE = "Infeasible"
_GOAL_ONLY, _VIOLATION_ONLY, _VIOLATION_FIRST = (1.0, 0.0), (1e-9, 1.0), (1.0, 1e4)


class Solver:
    """IPOPT for one goal, method and layout of scenarios. It remembers nothing between solves."""

    def __init__(
        self,
        model: Model,
        layout: Layout,
        goal: Goal,
        method: Method | None,
        options: Options | None,
        *,
        repeated: bool = False,
        shared: int | None = None,
    ) -> None:
        self.method = read_method(model, method)
        self._model, self._layout, self._goal, self._shared = model, layout, goal, shared
        self._options, self._repeated = read_options(options), repeated
        self._can_relax = any(one.penalty is None and not one.rigid for one in model.limits)
        self._strict = self._nlp(elastic=False)

    def prepare_for_infeasibility(self) -> None:
        """Build the elastic program now, rather than in the step that first needs it."""
        if self._can_relax:
            self._nlp(elastic=True)

    def solve_strictly(self, situation: Situation, settings: Array, start: Start) -> Attempt:
        """One run of IPOPT."""
        return self._strict.solve(_data(situation, settings, _GOAL_ONLY), start)

    def recover(
        self,
        situation: Situation,
        settings: Array,
        start: Start,
        attempt: Attempt,
        other_starts: Callable[[], Sequence[Start]] = list,
    ) -> Attempt:
        """Follow up a failed `attempt`: through the least violation, then from `other_starts`.

        The status is `INFEASIBLE` if the trajectory is the best of those that violate least.
        """
        if attempt.converged or attempt.status == OUT_OF_TIME:
            return attempt
        if self._can_relax and attempt.status != NOT_FINITE:
            attempt = self._through_least_violation(situation, settings, start, attempt)
        # A default guess tends to sit on a point of symmetry, where the program is singular.
        others = () if attempt.converged else other_starts()
        retries = (self.solve_strictly(situation, settings, other) for other in others)
        return next((retry for retry in retries if retry.converged), attempt)

    def _through_least_violation(
        self, situation: Situation, settings: Array, start: Start, attempt: Attempt
    ) -> Attempt:
        elastic = self._nlp(elastic=True)
        least = elastic.solve(_data(situation, settings, _VIOLATION_ONLY), start)
        if not least.converged:
            return attempt
        restart = least.as_start()
        feasible = least.trajectory.feasible
        if feasible and (again := self.solve_strictly(situation, settings, restart)).converged:
            return again
        best = elastic.solve(_data(situation, settings, _VIOLATION_FIRST), restart)
        if feasible:
            return best if best.converged and best.trajectory.feasible else attempt
        allowed = least.trajectory.violation * (1 + 1e-4) + FEASIBILITY_TOLERANCE
        chosen = best if best.converged and best.trajectory.violation <= allowed else least
        return replace(chosen, status=INFEASIBLE)

    def symbolic(self, decision: ca.MX, packed: ca.MX, settings: ca.MX) -> ca.MX:
        """One run of IPOPT as an expression, which can be serialised."""
        return self._strict.symbolic(decision, ca.vertcat(packed, settings, *_GOAL_ONLY))

    def is_differentiable(self, situation: Situation, settings: Array, start: Start) -> bool:
        return self._strict.is_differentiable(_data(situation, settings, _GOAL_ONLY), start)

    def magnitudes(self, situation: Situation, start: Start) -> tuple[Array, Array]:
        settings = np.ones(self._goal.settings(len(self._model.objectives)))
        return self._strict.magnitudes(_data(situation, settings, _GOAL_ONLY), start)

    def _nlp(self, elastic: bool) -> Nlp:
        structure = Structure(self._layout, self.method, self._goal, self._shared, elastic)
        repeated, options = self._repeated and not elastic, self._options
        if elastic:  # degenerate wherever a violation is unavoidable, so it cannot be solved finely
            options = options | {"tol": max(options.get("tol", 0), 1e-8)}
        return self._model.built_once(
            (structure, repeated, repr(sorted(options.items()))),
            lambda: Nlp(Transcription(self._model, structure), options, repeated),
        )


def _data(situation: Situation, settings: Array, balance: tuple[float, float]) -> Array:
    return np.concatenate([situation.packed, settings, balance])
