"""Learning a policy from a teacher."""

import os
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ocp import checks
from ocp.checks import Array
from ocp.loop import Noise
from ocp.model import Model, model_of
from ocp.transcription import Scales
from robust.mpc import Controller
from robust.uncertainty import Samples, by_given, region_of, scenario_offsets

from ...library import identity
from ...symmetry import Symmetries
from ..coding import Shape
from ..policy import Policy, declared_frame
from ..policy_file import POLICY, Content
from .assessment import examine, report_of
from .course import Course, Lesson, joined
from .fitting import familiar_region, require_scikit_learn
from .invariance import Invariance
from .own_teacher import OwnTeacher, Teacher
from .progress import LearningProgress
from .rounds import ROUNDS, Rounds, Taught, fence_around
from .situations import Exercises, Preferences, Situations
from .workers import Workers

MAX_LAYERS, MAX_WIDTH, MAX_BYTES = 16, 1024, 2 * 2**30
_TRIAL_STAGE, _TEST_STAGE = len(ROUNDS), len(ROUNDS) + 1
_TRIAL_DRAWS, _TRIAL_STEPS = 32, 20
# The test has this share of the training's runs, within these limits.
_TEST_SHARE, _TEST_RUNS = 0.05, (8, 100)
# A run of the test is lost this many times a state's range beyond the training data.
_TEST_ROOM = 1.0
_PROBES = 96


def learn_policy(
    teacher: Teacher,
    situations: Situations,
    duration: float | None = None,
    *,
    path: str | os.PathLike[str] | None = None,
    preferences: Preferences = None,
    noise: Noise = None,
    apply: int = 1,
    symmetry: Symmetries = None,
    periodic: Mapping[str, float] | None = None,
    samples: int = 20000,
    layers: Sequence[int] = (64, 64, 64),
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> Policy:
    """Fit a network to a controller's plans along closed loops, and test it on new ones.

    The teacher drives the first runs, and the network the later ones. It needs the extra `learn`.

    Parameters
    ----------
    teacher
        Any controller. It is reset and stepped, as by `simulate`.
    situations
        Where runs start: a function of a NumPy generator that returns a `now` as `simulate` takes
        it, or a dict of ranges (lower, upper) and fixed numbers.
    duration
        The length of a run. By default one horizon.
    path
        The HDF5 file to write. Without one the policy lives in memory.
    preferences
        What the policy is to cover. By default the whole front, with half of the runs at the
        teacher's own preference. Else one preference; a list, for those and what lies between
        them; or a function of a generator that returns one.
    noise, apply
        As in `simulate`.
    symmetry
        A symmetry, or a list to apply in order. It is checked first.
    periodic
        The periods of angles, by name. They are checked too.
    samples
        How many plans to ask the teacher for.
    layers
        The widths of the hidden layers.
    seed
        The seed. The result does not depend on the number of workers.
    workers
        How many processes run the teacher: by default one for each core, unless that is quick.
    progress
        Whether to show progress bars and the result of the test on standard error.

    Warns
    -----
    RuntimeWarning
        If the policy loses runs of the test that the teacher does not.
    """
    name = type(teacher).__name__
    teacher = teacher if isinstance(teacher, Controller) else OwnTeacher(teacher)
    model = model_of(teacher.problem)
    duration = model.duration if duration is None else checks.positive("duration", duration)
    course = Course(teacher, duration, noise, checks.integer("apply", apply, most=model.steps))
    seed, samples = checks.integer("seed", seed, 0), _read_samples(model, samples)
    workers = None if workers is None else checks.integer("workers", workers, most=1024)
    if not isinstance(path, str | os.PathLike | None):
        raise TypeError(f"path must be a file's name, such as 'policy.h5', got {path!r}.")
    if path is not None:
        POLICY.require_writable(Path(path))
    exercises = Exercises(model, situations, preferences, teacher.setup.preference, seed)
    invariance = Invariance(model, symmetry, periodic)
    rounds = Rounds(course, exercises, invariance, _read_layers(layers), samples, seed)
    require_scikit_learn()
    seconds = samples * _try_out(rounds)

    with Workers(course, workers, seconds) as pool, LearningProgress(show=progress) as report:
        report.say(
            f"Learning from {samples:,} plans on {pool.count} worker{'s' * (pool.count > 1)}."
        )
        taught = rounds.teach(pool, report)
        content = _content(rounds, taught, name)
        outcome = _test(rounds, taught, Policy(content), pool, report)
    report.conclude(outcome)
    policy = Policy(replace(content, description=content.description | {"report": outcome}))
    if path is not None:
        policy.save(path)
    if (lost := outcome["policy"]["lost_runs"]) > outcome["teacher"]["lost_runs"]:
        warnings.warn(
            f"The policy lost control in {lost} of {outcome['runs']} runs of its test. Give it "
            "more samples=, or narrower situations, or use it as the start of a HybridMPC.",
            RuntimeWarning,
            stacklevel=2,
        )
    return policy


def _read_samples(model: Model, samples: int) -> int:
    numbers = sum(Shape.of(identity.outline(model)).arguments) + model.decision_size
    return checks.integer("samples", samples, 100, MAX_BYTES // (8 * numbers))


def _read_layers(layers: Any) -> tuple[int, ...]:
    if not isinstance(layers, list | tuple) or not 0 < len(layers) <= MAX_LAYERS:
        raise ValueError(
            f"layers must list 1 to {MAX_LAYERS} widths, such as (64, 64), got {layers!r}."
        )
    return tuple(checks.integer("A width in layers", width, most=MAX_WIDTH) for width in layers)


def _try_out(rounds: Rounds) -> float:
    """Meet the mistakes that a short run can show, and return the seconds that a sample takes."""
    course, model = rounds.course, rounds.course.model
    runs = [rounds.exercises.draw(_TRIAL_STAGE, number) for number in range(_TRIAL_DRAWS)]
    course.demonstrate(runs[0], None, 1)  # this one may compile
    began = time.perf_counter()
    lesson = course.demonstrate(runs[1], None, _TRIAL_STEPS)
    seconds = (time.perf_counter() - began) / max(len(lesson.decisions), 1)
    tuned, uncertainty = course.teacher.tuner.last, getattr(course.teacher, "uncertainty", None)
    # A hybrid's samples stand for the set of its library, and need not share that set's symmetry.
    are_borrowed = isinstance(uncertainty, Samples) and hasattr(course.teacher, "lookup")
    region = region_of(None if are_borrowed or callable(uncertainty) else uncertainty, model)
    chosen, scales = (
        model.integrated_by(lesson.scheme),
        tuned.scales if tuned else Scales.declared(model),
    )
    rounds.invariance.require_true(chosen, scales, region, runs, course.duration)
    return seconds


def _content(rounds: Rounds, taught: Taught, teachers_name: str) -> Content:
    """All of the policy but its report."""
    course, stated, teacher = rounds.course, rounds.course.model, rounds.course.teacher
    # The finest integrator that the teacher needed in more than a tenth of its runs.
    schemes = sorted(lesson.scheme for lesson in taught.lessons)
    model = (
        stated.integrated_by(schemes[9 * len(schemes) // 10]) if stated.scheme_is_open else stated
    )
    offsets = scenario_offsets(Samples(by_given(model, teacher.offsets)), model, repeats=False)
    reference, scales = teacher.setup.frame.arguments(model)
    description = {
        "problem": identity.outline(model) | {"objective frames": declared_frame(model)},
        "integration": identity.integration(stated, model),
        "coding": taught.features.coding.stored,
        "teacher": {
            "preference": _default_preference(course, taught),
            "reference": reference,
            "scales": scales,
        },
        "training": {
            "teacher": teachers_name,
            "samples": rounds.samples,
            "runs": len(taught.lessons),
            "duration": course.duration,
            "apply": course.apply,
            "layers": list(rounds.layers),
            "seed": rounds.seed,
            "symmetry": rounds.invariance.symmetry,
            "periodic": rounds.invariance.periodic,
        },
        "report": {},
    }
    familiar = familiar_region(taught.network.inputs(taught.values), rounds.seed)
    points = _probe_points(model, taught.lessons)
    values = identity.probe_values(model, points)
    return Content(description, taught.network, familiar, offsets, points, values)


def _default_preference(course: Course, taught: Taught) -> dict[str, float]:
    """The teacher's own, or else the nearest that was taught."""
    own, split = course.teacher.setup.preference, taught.features.coding.shape.split
    seen = np.array([split(lesson.arguments[0]).preference for lesson in taught.lessons])
    shares, own = seen / seen.sum(axis=1, keepdims=True), own / own.sum()
    if not ((shares.min(axis=0) <= own) & (own <= shares.max(axis=0))).all():
        own = shares[np.abs(shares - own).sum(axis=1).argmin()]
    return dict(zip(course.model.objective_names, own.tolist(), strict=True))


def _probe_points(model: Model, lessons: list[Lesson]) -> Array:
    """As a library's, at samples: the extremes of each given, and others at random."""
    rng, (arguments, decisions) = np.random.default_rng(0), joined(lessons)
    givens = arguments[:, : model.givens.size]
    extremes = np.unique([givens.argmin(axis=0), givens.argmax(axis=0)])
    rows = np.append(rng.integers(len(givens), size=_PROBES), rng.permutation(extremes)[:_PROBES])
    inputs = decisions[:, : model.plan_size].reshape(-1, model.controls.size)
    shape = len(rows), model.controls.size
    controls = [rng.uniform(inputs.min(axis=0), inputs.max(axis=0), shape) for _ in range(2)]
    own_guess = np.full((len(rows), model.algebraics.size), np.nan)
    now = Shape.of(identity.outline(model)).split(arguments[rows]).time
    times = now + rng.uniform(0, model.duration, now.shape)
    return np.hstack([givens[rows], own_guess, *controls, times])


def _test(
    rounds: Rounds, taught: Taught, policy: Policy, workers: Workers, progress: LearningProgress
) -> dict[str, Any]:
    count = int(np.clip(_TEST_SHARE * len(taught.lessons), *_TEST_RUNS))
    fence = fence_around(taught.features, taught.values, _TEST_ROOM)
    tasks = ((rounds.exercises.draw(_TEST_STAGE, run), policy, fence) for run in range(count))
    tested, pairs = progress.counter("Test", count), []
    for pair in workers.map(examine, tasks):
        pairs.append(pair)
        tested()
    return report_of(rounds.course.model, pairs)
