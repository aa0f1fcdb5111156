"""Sampling an uncertainty set to see how a plan, or a controller, really fares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem, Solution, checks, simulate
from ocp.checks import Array, Numbers
from ocp.loop import Schedule, score_run, shifted
from ocp.model import Limit, Model, Now, check_names, model_of, read_problem
from ocp.transcription import Situation

from ..fronts import read_decisions, rolled_out
from ..minmax import MinmaxSolution, read_situation, solve_minmax
from ..mpc import Controller, RobustMPC, Step
from ..uncertainty import Probe, Region, Uncertainty, by_given, region_of
from .audit_report import Audit, Sampled

MAX_SAMPLES = 1_000_000
_BATCH = 4096

Subject = ArrayLike | Solution | Step | Controller


def audit(
    problem: Problem,
    uncertainty: Uncertainty,
    now: Now,
    subject: Subject,
    *,
    samples: int | None = None,
    preference: Numbers | None = None,
    seed: int = 0,
    duration: float | None = None,
    apply: int = 1,
) -> Audit:
    """Draw offsets uniformly from `uncertainty`, and compare `subject` with its nominal twin.

    Parameters
    ----------
    subject
        A plan, a result that has one, or a controller. A controller runs in closed loop from the
        true state `now`: each draw fixes the plant's parameters for one run, and the offsets on
        states are errors of measurement, drawn anew at each solve.
    samples
        The number of draws: by default 10,000 for a plan, and 20 for a controller.
    preference
        That of the nominal twin, which is solved without uncertainty, and of a controller. By
        default the subject's own.
    duration, apply
        As in `ocp.simulate`, for a controller.
    """
    model = (
        model_of(problem) if isinstance(subject, Controller) else read_problem(problem, now, 0.0)[0]
    )
    region = region_of(uncertainty, model)
    default = 20 if isinstance(subject, Controller) else 10_000
    count = checks.integer("samples", default if samples is None else samples, most=MAX_SAMPLES)
    drawn = region.offsets(region.draw(np.random.default_rng(seed), count))
    offsets = np.vstack([np.zeros(model.givens.size), drawn])
    if preference is None and isinstance(subject, Controller):
        preference = subject.setup.preference
    elif preference is None and isinstance(subject, MinmaxSolution):
        preference = subject.preference

    if isinstance(subject, Controller):
        if subject.problem is not problem:
            raise ValueError("The controller was built from another problem than the one audited.")
        reference, scales = subject.setup.frame.arguments(model)
        twin = RobustMPC(problem, reference=reference, scales=scales)
        loop = {"duration": duration, "apply": apply, "preference": preference}
        results = [
            _in_closed_loop(one, uncertainty, now, offsets, seed, loop) for one in (subject, twin)
        ]
    else:
        if duration is not None or apply != 1:
            raise ValueError("duration= and apply= are for auditing a controller, not a plan.")
        for name in model.delays.keys() - check_names(model, now).keys():
            if isinstance(subject, Step):
                raise ValueError(
                    f"A step depends on the past inputs of {name!r}: give them in `now`."
                )
        situation = read_situation(problem, None, now, 0.0)
        nominal = solve_minmax(problem, None, now, preference=preference)
        results = [_in_open_loop(situation, region, one, offsets) for one in (subject, nominal)]
    return Audit(model, by_given(model, drawn), *results)


def _in_open_loop(situation: Situation, region: Region, subject: Any, offsets: Array) -> Sampled:
    model = situation.model
    duration = getattr(subject, "duration", None) if model.free_time else None
    decisions = read_decisions(situation, subject, duration)
    if len(decisions) != 1:
        raise ValueError(f"An audit takes one plan, got {len(decisions)}.")
    (found,) = rolled_out("audit", situation, decisions)
    probe = Probe.of(found.model, region)
    columns = [[side is limit for side in probe.sides] for limit in _hard(model)]
    costs, margins = [], []
    for first in range(0, len(offsets), _BATCH):
        batch, _, sides = probe(found, offsets[first : first + _BATCH])
        costs.append(batch)
        margins.append(
            np.reshape([sides[:, own].max(axis=1) for own in columns], (-1, len(batch))).T
        )
    return Sampled(_hard(model), np.vstack(costs), np.vstack(margins))


@dataclass(frozen=True)
class _OnStates:
    """The part of a set that is noise on the states."""

    uncertainty: Uncertainty

    def draw(self, problem: Problem, rng: np.random.Generator) -> dict[str, Array]:
        offsets = self.uncertainty.draw(problem, rng)
        return {name: offset for name, offset in offsets.items() if name in problem.states}


def _in_closed_loop(
    controller: Controller,
    uncertainty: Uncertainty,
    now: Now,
    offsets: Array,
    seed: int,
    loop: Mapping[str, Any],
) -> Sampled:
    model = model_of(controller.problem)
    believed = Schedule(model, check_names(model, now)).ahead(0.0)
    scores = []
    for index, row in enumerate(offsets):
        differences = model.parameters.split(row[model.states.size :])
        plant = {name: shifted(believed[name], differences[name]) for name in believed}
        noise = _OnStates(uncertainty) if index else None
        run = simulate(controller, now, plant=plant, noise=noise, seed=seed + index, **loop)
        costs, margins = score_run(controller.problem, run)
        scores.append((costs, margins[[limit.penalty is None for limit in model.all_limits]]))
    return Sampled(_hard(model), *map(np.array, zip(*scores, strict=True)))


def _hard(model: Model) -> list[Limit]:
    return [limit for limit in model.all_limits if limit.penalty is None]
