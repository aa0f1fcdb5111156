"""The way that the solver takes on the reference-point problem."""

from dataclasses import dataclass, replace

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array, Numbers
from ocp.compiled import passing_signals
from ocp.model import Model, Now
from ocp.solver import Guess, Solver, Tuner, read_guess
from ocp.transcription import Method

from ..fronts import Front, minimised, score
from ..minmax import Aim, Epigraph, Frame, Minmax, read_preference, read_situation, task_for
from ..uncertainty import Uncertainty

_UNFINISHED = "Maximum_Iterations_Exceeded"


@dataclass(frozen=True, eq=False)
class ReferencePath:
    """The result of `reference_path`.

    Attributes
    ----------
    iterates
        The guess, then the plan after each iteration, with their outcomes.
    distance
        What is minimised, for each of them: the largest weighted gap of a worst case to the
        reference point.
    converged
        Whether the last is a local optimum. If not, `status` has IPOPT's reason.
    """

    iterates: Front
    distance: Array
    converged: bool
    status: str


@passing_signals()
def reference_path(
    problem: Problem,
    uncertainty: Uncertainty | None = None,
    now: Now = None,
    *,
    guess: Guess = None,
    preference: Numbers | None = None,
    reference: Numbers | None = None,
    scales: Numbers | None = None,
    method: Method | None = None,
    iterations: int = 100,
    time: float = 0.0,
) -> ReferencePath:
    """Follow IPOPT from `guess` for at most `iterations`, on the scenarios of `uncertainty`.

    The other arguments are those of `solve_minmax`. The solve is repeated once for each iterate.
    """
    iterations = checks.integer("iterations", iterations, most=1000)
    situation = read_situation(problem, uncertainty, now, time)
    # A model keeps the solvers built for it, so these go with a copy that is then dropped.
    model = Model(problem.statement, free_starts=tuple(situation.model.starts))
    situation = replace(situation, model=model)
    situation = Tuner(model, method).foresee(situation)[0]
    start = read_guess(situation, guess)
    aim = Aim(read_preference(model, preference), Frame.read(model, reference, scales))
    if not aim.frame.complete:
        ends = Minmax({}).ends(situation, [start]).frame
        aim = replace(aim, frame=aim.frame.filled(ends.reference, ends.scale))

    # IPOPT is deterministic, so a run that is cut short stops on an iterate of the whole run.
    decisions = [start.decision]
    for count in range(1, iterations + 1):
        attempt = Solver(Epigraph(), {"max_iter": count}).run(task_for(situation, aim), start)
        if attempt.iterations == count:
            decisions.append(attempt.trajectory.decision)
        if attempt.status != _UNFINISHED:
            break
    iterates = score(situation, np.array(decisions))
    gaps = (minimised(iterates).max(axis=1) - aim.frame.reference) / aim.frame.scale
    distance = (gaps * aim.preference)[:, aim.preference > 0].max(axis=1)
    return ReferencePath(iterates, distance, attempt.converged, attempt.status)
