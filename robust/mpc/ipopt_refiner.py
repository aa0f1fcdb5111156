"""A controller's solve at one step, on IPOPT, with what to do when it fails."""

import numpy as np

from ocp.checks import Array
from ocp.solver import (
    INFEASIBLE,
    Start,
    explain,
    read_guess,
    require_accepted,
    worst_violations,
)
from ocp.transcription import Situation

from ..minmax import Minmax
from .controller import Choice
from .setup import Setup, Solving

GUESS = "the guess"

_TOLERANCE = 1e-6


class IpoptRefiner:
    """Tries the warm starts, best first, then the guess, and falls back on the best of them."""

    def __init__(self, setup: Setup, solving: Solving) -> None:
        require_accepted(solving.options)
        self._frame, self._guess = setup.frame, solving.guess
        self._minmax = Minmax(
            {"tol": _TOLERANCE, **solving.options},
            solving.guess,
            solving.formulation,
            online=True,
            timed=bool(np.isfinite(setup.time_limit)),
        )

    def build(self, situation: Situation) -> None:
        """Build now what a step in a like situation needs."""
        self._minmax.prepare(situation, self._frame)

    def reset(self) -> None:
        self._minmax.forget()

    def refine(
        self,
        situation: Situation,
        preference: Array,
        deadline: float,
        warm: dict[str, Start],
    ) -> Choice:
        """The best plan from the `warm` starts, which a status calls by their keys.

        `deadline` is a reading of `time.perf_counter`. A failure of the solver does not raise.
        """
        self._minmax.deadline = deadline
        starts = dict(warm)
        # An unstable plant's last plan can lie in a poor basin that shifting never leaves, such
        # as one with a needless fall. The guess is solved from only if it shows that.
        if not warm or (situation.grows and situation.method != "single_shooting"):
            starts[GUESS] = read_guess(situation, self._guess)
        attempt, aim = self._minmax.best(situation, preference, self._frame, list(starts.values()))
        if attempt.solved:
            broken = aim.broken_caps(situation.model, attempt.trajectory)
            status = f"infeasible, so using the nearest plan: {broken}" if broken else "solved"
            return Choice(attempt.trajectory, not broken, status)
        if attempt.status == INFEASIBLE:
            violated = worst_violations(attempt.trajectory)
            status = f"infeasible, so using the least violation: {violated}"
            return Choice(attempt.trajectory, False, status)
        starts[GUESS] = read_guess(situation, self._guess)
        fallbacks = {name: situation.roll_out(start.decision) for name, start in starts.items()}
        name = min(fallbacks, key=lambda name: aim.rank(fallbacks[name]))
        reason = explain(situation, starts[GUESS], attempt)
        status, last = f"failed, so using {name}: {reason}", attempt.trajectory.decision
        return Choice(fallbacks[name], False, status, failed=True, abandoned=last)
