"""Dataset aggregation: the teacher drives first, and then the network, while the teacher answers.

So the data covers the states that the network's own errors lead to.
"""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocp.checks import Array

from ..network import Network
from .course import Course, Fence, Lesson, Pupil, joined
from .features import Features, choose_features, targets
from .fitting import EPOCHS_IN_A_STAGE, Fit
from .invariance import Invariance
from .progress import LearningProgress
from .situations import Exercises
from .workers import Workers

# For each round: the share of the samples that are there at its end, the stages of its fit, and
# by what factor the rate of learning falls over them.
ROUNDS = ((0.3, 8, 0.05), (0.45, 4, 0.05), (0.6, 4, 0.05), (0.8, 4, 0.05), (1.0, 40, 0.005))
_MOST_EMPTY_RUNS = 20
# The network's run ends this share of a state's range beyond where the teacher has driven.
_PUPILS_ROOM = 0.5
# A run of the teacher has diverged this many times further out than most runs get.
_DIVERGED = 8.0


@dataclass(frozen=True, eq=False)
class Taught:
    """The network after the last round, with what it was fitted to."""

    features: Features
    network: Network
    lessons: list[Lesson]
    values: Array
    """The features of every sample."""


@dataclass(frozen=True, eq=False)
class Rounds:
    course: Course
    exercises: Exercises
    invariance: Invariance
    layers: tuple[int, ...]
    samples: int
    seed: int

    def teach(self, workers: Workers, progress: LearningProgress) -> Taught:
        answered = progress.counter("Samples", self.samples)
        fitted = progress.counter("Epochs", EPOCHS_IN_A_STAGE * sum(one[1] for one in ROUNDS))
        model, lessons, count = self.course.model, list[Lesson](), 0
        pupil, fit = None, None
        for number, (share, stages, decay) in enumerate(ROUNDS):
            wanted = round(share * self.samples) - count
            lessons += self._collect(workers, number, pupil, wanted, answered)
            count += wanted
            if pupil is None:
                lessons = self._without_divergence(lessons)
                demonstrated = joined(lessons)[0]
            arguments, decisions = joined(lessons)
            outputs = targets(model, self.invariance, arguments, decisions)
            # What has never varied is no input. If it varies now, the network must begin anew.
            if fit is None or _came_to_vary(fit.features, values := fit.features.of(arguments)):
                features = choose_features(model, self.invariance, arguments, outputs)
                values, apply = features.of(arguments), self.course.apply
                fit = Fit(model, features, (values, outputs), self.layers, apply, self.seed)
                fence = fence_around(features, features.of(demonstrated), _PUPILS_ROOM)
            network = fit.improve(values, outputs, stages, decay, lambda: fitted(EPOCHS_IN_A_STAGE))
            pupil = Pupil(features.coding, network, fence)
        return Taught(features, network, lessons, values)

    def _collect(
        self,
        workers: Workers,
        number: int,
        pupil: Pupil | None,
        wanted: int,
        answered: Callable[[int], None],
    ) -> list[Lesson]:
        """The first runs of a round that have the `wanted` samples, and no more."""
        tasks = ((self.exercises.draw(number, run), pupil, wanted) for run in itertools.count())
        lessons, left, empty = [], wanted, 0
        with contextlib.closing(workers.map(Course.demonstrate, tasks)) as results:
            while left:
                lesson = _rows(next(results), slice(left))
                empty = 0 if len(lesson.decisions) else empty + 1
                if empty == _MOST_EMPTY_RUNS:
                    raise ValueError(
                        f"The teacher found no plan in {empty} runs in a row. Check it on the "
                        f"situations with simulate. Its last status: {lesson.status}"
                    )
                lessons += [lesson] * (not empty)
                left -= len(lesson.decisions)
                answered(len(lesson.decisions))
        return lessons

    def _without_divergence(self, lessons: list[Lesson]) -> list[Lesson]:
        """Where a plant runs away from the teacher, its states would dwarf all the others."""
        states = self.course.model.states.size
        paths = [lesson.arguments[:, :states] for lesson in lessons]
        starts = np.array([path[0] for path in paths])
        centre = np.median(starts, axis=0)
        usual = np.median([np.abs(path - centre).max(axis=0) for path in paths], axis=0)
        reach = _DIVERGED * np.maximum(usual, np.abs(starts - centre).max(axis=0))
        reach[(reach == 0) | np.isfinite(self.invariance.periods[:states])] = np.inf
        inside = [~Fence(centre - reach, centre + reach).excludes(path) for path in paths]
        return [_rows(lesson, rows) for lesson, rows in zip(lessons, inside, strict=True)]


def fence_around(features: Features, values: Array, room: float) -> Fence:
    """On the states alone, at `room` times their range beyond these `values`."""
    on_states = np.arange(values.shape[1]) < features.states
    margin = np.where(on_states, room * np.ptp(values, axis=0), np.inf)
    return Fence(values.min(axis=0) - margin, values.max(axis=0) + margin)


def _rows(lesson: Lesson, rows: slice | np.ndarray) -> Lesson:
    return lesson._replace(arguments=lesson.arguments[rows], decisions=lesson.decisions[rows])


def _came_to_vary(features: Features, values: Array) -> bool:
    return bool((np.ptp(values, axis=0) > 2 * features.rounding)[features.constant].any())
