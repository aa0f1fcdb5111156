"""The controllers that use a library."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ocp import Problem
from ocp.checks import Array, Numbers
from ocp.solver import start_from, worst_violations
from ocp.transcription import Situation
from robust import RobustMPC, Samples
from robust.mpc import Choice, Controller
from robust.uncertainty import Uncertainty

from ..library import Library, Neighbourhood
from .lookup import Lookup


class ExplicitMPC(Controller):
    """Looks plans up in a library and blends them. It solves nothing.

    A step succeeds if the blended plan meets the constraints in every scenario.

    Parameters
    ----------
    library
        A library of `problem`, or the path of one.
    blend
        How the nodes around a state are weighted: by their inverse distance along each axis in
        turn ("multilinear"), or in a straight line ("inverse_distance"). Both count in grid steps.
    tables
        "float32" or "int16" rounds the library's numbers as `export_c` does with that format.
    preference, reference, scales
        As in `RobustMPC`. Where neither they nor the objectives give a reference or a scale, each
        node's own front does.
    """

    def __init__(
        self,
        problem: Problem,
        library: Library | str | os.PathLike[str],
        *,
        preference: Numbers | None = None,
        reference: Numbers | None = None,
        scales: Numbers | None = None,
        blend: str = "multilinear",
        tables: str = "float64",
    ) -> None:
        self.lookup = Lookup.read(problem, library, blend, tables)
        offsets = self.lookup.library.store.header.offsets
        super().__init__(problem, offsets, preference, reference, scales)

    def _choose(self, situation: Situation, preference: Array, deadline: float) -> Choice:
        around = self.lookup.around(situation.conditions)
        found = situation.roll_out(
            situation.actuators.admit(around.plan(preference, self.setup.frame))
        )
        status = "looked up"
        if not found.feasible:
            fault = worst_violations(situation, found) if found.finite else "its outcome is NaN"
            status = f"using the library's plan, though {fault}"
        return _flagged(Choice(found, found.feasible, status), around)


class HybridMPC(RobustMPC):
    """Refines the library's plan at every step, or its own shifted last plan if that is better.

    Parameters
    ----------
    library, blend, tables
        As in `ExplicitMPC`.
    uncertainty
        The set that the refined plan must withstand. By default the library's scenarios.
    settings
        The keyword arguments of `RobustMPC`.
    """

    def __init__(
        self,
        problem: Problem,
        library: Library | str | os.PathLike[str],
        *,
        blend: str = "multilinear",
        tables: str = "float64",
        uncertainty: Uncertainty | None = None,
        **settings: Any,
    ) -> None:
        self.lookup = Lookup.read(problem, library, blend, tables)
        super().__init__(problem, uncertainty or Samples(self.lookup.library.scenarios), **settings)

    def _choose(self, situation: Situation, preference: Array, deadline: float) -> Choice:
        around = self.lookup.around(situation.conditions)
        wanted = {"the library's plan": preference}
        if not self.setup.frame.complete:
            names = (f"the library's best plan for {name!r}" for name in self.problem.objectives)
            wanted |= dict(zip(names, np.eye(len(preference)), strict=True))
        offered = {
            name: start_from(situation, around.plan(weights, self.setup.frame))
            for name, weights in wanted.items()
        }
        return _flagged(self._refine(situation, preference, deadline, offered), around)


def _flagged(choice: Choice, around: Neighbourhood) -> Choice:
    if not around.outside:
        return choice
    note = f"clamped to the grid, since outside it in {', '.join(around.outside)}"
    return replace(choice, status=f"{choice.status}; {note}", clamped=True)
