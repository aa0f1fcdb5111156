"""The controllers that use a library."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ocp import Problem
from ocp.checks import Array, Numbers
from ocp.compiled import passing_signals
from ocp.model import Model, Now, check_names, model_of
from ocp.solver import Origin, Start, Tuner, start_from
from ocp.transcription import Situation
from robust import RobustMPC, Samples
from robust.mpc import Choice, Controller, Memory, Step
from robust.uncertainty import Uncertainty, by_given

from ..learning import Policy, read_policy
from ..library import Library, Neighbourhood
from .compiled_lookup import CompiledLookup
from .lookup import Lookup, clamping_remarks
from .policy_starts import PolicyStarts


class ExplicitMPC(Controller):
    """Looks plans up in a library, and applies the best of them. It solves nothing.

    A step succeeds if that plan meets the constraints in every scenario.

    Parameters
    ----------
    library
        A library of `problem`, or the path of one.
    blend
        "best" rolls out the multilinear blend of the plans around a state, the eight nearest of
        them, and the last plan, and takes the best. The others take the blend as it is, with
        weights by the inverse distance along each axis in turn ("multilinear"), or in a straight
        line ("inverse_distance"). Both count in grid steps.
    tables
        "float32" or "int16" rounds the library's numbers as `export_c` does with that format.
    preference, reference, scales
        As in `RobustMPC`. Where neither they nor the objectives give a reference or a scale, each
        node's own front does.
    """

    @passing_signals()
    def __init__(
        self,
        problem: Problem,
        library: Library | str | os.PathLike[str],
        *,
        preference: Numbers | None = None,
        reference: Numbers | None = None,
        scales: Numbers | None = None,
        blend: str = "best",
        tables: str = "float64",
    ) -> None:
        self.lookup = Lookup.read(problem, library, blend, tables)
        offsets = self.lookup.library.store.header.offsets
        tuner = Tuner(self._first_model(problem), None, solver="lookup")
        super().__init__(problem, offsets, preference, reference, scales, tuner)
        self._foreseen()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.lookup.library.check(self.problem)  # a copy opens the file anew

    def _first_model(self, problem: Problem) -> Model:
        return self.lookup.library.store.as_built(model_of(problem))

    def _choose(
        self, situation: Situation, preference: Array, deadline: float, earlier: list[Start]
    ) -> Choice:
        around = self.lookup.around(situation.conditions)
        last = self._last.shifted(situation) if isinstance(self._last, Memory) else None
        plan = self.lookup.plan(around, situation, preference, self.setup.frame, last)
        choice = Choice(situation.roll_out(plan), True, "looked up", source="the library's plan")
        return _flagged(choice, around)


class HybridMPC(RobustMPC):
    """Refines the library's plan at every step, or its own shifted last plan if that is better.

    Parameters
    ----------
    library
        A library of `problem`, or a policy to take its place, or the path of either. A policy also
        gives the defaults of `preference`, `reference` and `scales`.
    blend, tables
        As in `ExplicitMPC`.
    uncertainty
        The set that the refined plan must withstand. By default the library's scenarios.
    settings
        The keyword arguments of `RobustMPC`.
    """

    @passing_signals()
    def __init__(
        self,
        problem: Problem,
        library: Library | Policy | str | os.PathLike[str],
        *,
        blend: str = "best",
        tables: str = "float64",
        uncertainty: Uncertainty | None = None,
        **settings: Any,
    ) -> None:
        self.lookup: Lookup | PolicyStarts
        if isinstance(library, Policy) or (
            isinstance(library, str | os.PathLike) and Policy.is_at(library)
        ):
            if (blend, tables) != ("best", "float64"):
                raise ValueError("blend= and tables= are for a library, and this is a policy.")
            policy, model = read_policy(problem, library), model_of(problem)
            self.lookup, scenarios = PolicyStarts(policy, model), by_given(model, policy.offsets)
            settings |= {key: own for key, own in policy.aim.items() if settings.get(key) is None}
        else:
            self.lookup = Lookup.read(problem, library, blend, tables)
            scenarios = self.lookup.library.scenarios
        super().__init__(problem, uncertainty or Samples(scenarios), **settings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(self.lookup, Lookup):
            self.lookup.library.check(self.problem)  # a copy opens the file anew

    def _first_model(self, problem: Problem) -> Model:
        if isinstance(self.lookup, PolicyStarts):
            return self.lookup.policy.as_learned(model_of(problem))
        return self.lookup.library.store.as_built(model_of(problem))

    def _offer_in_c(self) -> CompiledLookup | PolicyStarts:
        if isinstance(self.lookup, PolicyStarts):
            self.lookup.compiled()
            return self.lookup
        return CompiledLookup(self.lookup, self.setup.model)

    def prepare(
        self, now: Now = None, preference: Numbers | None = None, *, time: float | None = None
    ) -> None:
        self._announce(now, *self._read_call(preference, time))
        super().prepare(now, preference, time=time)

    def _step(self, now: Now, weights: Array, time: float, began: float) -> Step:
        self._announce(now, weights, time)
        return super()._step(now, weights, time, began)

    def _announce(self, now: Now, weights: Array, time: float) -> None:
        """Tell a network all of a native call but the state, which the solver may predict."""
        if isinstance(self.lookup, PolicyStarts) and self.solving.solver == "native":
            model = self.setup.model
            with passing_signals():
                given = {
                    **dict.fromkeys(model.declared(model.states.slices), 0.0),
                    **check_names(model, now),
                }
                conditions = self.conditions_of(given, time)
            self.lookup.expect(conditions, self._wanted("network", weights).values())

    def _choose_by_ipopt(
        self, situation: Situation, preference: Array, deadline: float, earlier: list[Start]
    ) -> Choice:
        if isinstance(self.lookup, PolicyStarts):
            choice = super()._choose_by_ipopt(situation, preference, deadline, earlier)
            remarks = self.lookup.remarks()
            return replace(choice, remarks=remarks, clamped=bool(remarks))
        self._around = self.lookup.around(situation.conditions)
        choice = super()._choose_by_ipopt(situation, preference, deadline, earlier)
        return _flagged(choice, self._around)

    def _offered(self, situation: Situation, preference: Array) -> dict[str, Start]:
        if isinstance(self.lookup, PolicyStarts):
            wanted = self._wanted("network", preference)
            plans = self.lookup.decisions(situation.conditions, wanted.values())
        else:
            wanted = self._wanted("library", preference)
            around, frame = self._around, self.setup.frame
            plans = [self.lookup.plan(around, situation, preference, frame)]
            plans += [around.plan(weights, frame) for weights in list(wanted.values())[1:]]
        starts = (start_from(situation, plan, Origin.NEARBY) for plan in plans)
        return dict(zip(wanted, starts, strict=True))

    def _wanted(self, source: str, preference: Array) -> dict[str, Array]:
        """The preferences to start from, by the name that a status gives their plans."""
        wanted = {f"the {source}'s plan": preference}
        if not self.setup.frame.complete:
            names = (f"the {source}'s best plan for {name!r}" for name in self.problem.objectives)
            wanted |= dict(zip(names, np.eye(len(preference)), strict=True))
        return wanted


def _flagged(choice: Choice, around: Neighbourhood) -> Choice:
    if not around.outside:
        return choice
    return replace(choice, remarks=clamping_remarks(around.outside), clamped=True)
