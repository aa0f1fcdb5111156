"""How a controller reads its library."""

import os
from dataclasses import dataclass

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array
from ocp.model import Conditions
from ocp.solver import Start
from ocp.transcription import Situation, Trajectory
from robust.minmax import Aim, Frame
from robust.native import MOST_RIVALS

from ..learning import Policy
from ..library import BLENDS, NEAR_TIE, TABLES, Library, Neighbourhood, representative


@dataclass(frozen=True, eq=False)
class Lookup:
    """A library of the controller's problem, with the `blend` and `tables` of `ExplicitMPC`."""

    library: Library
    blend: str
    tables: str

    @classmethod
    def read(
        cls, problem: Problem, library: Library | str | os.PathLike[str], blend: str, tables: str
    ) -> "Lookup":
        if isinstance(library, str | os.PathLike) and not Policy.is_at(library):
            library = Library.open(library)
        if isinstance(library, Policy | str | os.PathLike):
            raise TypeError(f"{library} is a policy, and not a library. LearnedMPC takes it.")
        if not isinstance(library, Library):
            raise TypeError(f"library must be a Library or the path of one, got {library!r}.")
        library.check(problem)
        return cls(
            library,
            checks.choice("blend", blend, BLENDS),
            checks.choice("format of the tables", tables, TABLES),
        )

    def around(self, conditions: Conditions) -> Neighbourhood:
        givens = representative(conditions)
        return Neighbourhood(self.library.store, givens, self.blend, self.tables)

    def plan(
        self,
        around: Neighbourhood,
        situation: Situation,
        preference: Array,
        frame: Frame,
        last: Start | None = None,
    ) -> Array:
        """The blend within the bounds; or the best of it, the nearest picks and the `last` plan."""
        admit = situation.actuators.admit
        best = admit(around.plan(preference, frame))
        if self.blend != "best":
            return best
        aim = Aim(preference, around.mean_frame(frame))
        rivals = list(map(admit, around.nearest_picks(preference, frame, MOST_RIVALS)))
        promised = 0.0, float(aim.merit(around.promised(preference, frame)[None]))
        held = situation.roll_out(best)
        for rival in rivals + ([last.decision] if last else []):
            own = situation.roll_out(rival)
            # Between nodes of an unstable plant all rollouts diverge, and their costs mislead.
            is_credible = not _is_clearly_better(promised, rank := aim.rank(own))
            # Near a set point the nodes' own frames are far from the state's, and misjudge a trade.
            is_sure = is_credible and (frame.complete or _gives_nothing_up(aim, own, held))
            if _is_clearly_better(rank, aim.rank(held)) and (is_sure or not held.feasible):
                best, held = rival, own
        return best


def _gives_nothing_up(aim: Aim, own: Trajectory, other: Trajectory) -> bool:
    with np.errstate(invalid="ignore"):
        losses = (own.outcomes.max(axis=0) - other.outcomes.max(axis=0)) / aim.frame.scale
    return bool((losses[aim.preference > 0] <= NEAR_TIE).all())


def _is_clearly_better(rank: tuple[float, float], other: tuple[float, float]) -> bool:
    """Else rounding would decide between equals, and not always as C does."""
    if rank[0] == 0 < other[0]:
        return True
    own, theirs = (rank[0], other[0]) if rank[0] or other[0] else (rank[1], other[1])
    return own < (theirs if np.isinf(theirs) else theirs - NEAR_TIE * (1 + abs(theirs)))


def clamping_remarks(outside: list[str]) -> str:
    return f"; clamped to the grid, since outside it in {', '.join(outside)}"
