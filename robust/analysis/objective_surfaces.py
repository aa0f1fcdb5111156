"""The objectives over a lattice of plans."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem, checks
from ocp.checks import Array
from ocp.model import Now
from ocp.transcription import Situation

from ..fronts import Front, score
from ..minmax import read_situation
from ..uncertainty import Uncertainty

_MOST_ROLLOUTS = 5_000_000


@dataclass(frozen=True, eq=False)
class ObjectiveLandscape:
    """The result of `objective_landscape`.

    Attributes
    ----------
    axes
        The cells' centres along each axis, by its label: the controls of each piece, in the order
        of time, and then a free horizon's duration.
    front
        The plan and the outcomes of each cell, with the last axis running fastest.
    """

    axes: dict[str, Array]
    front: Front

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(map(len, self.axes.values()))

    @property
    def centres(self) -> Array:
        """(*shape, axis)"""
        return np.stack(np.meshgrid(*self.axes.values(), indexing="ij"), axis=-1)

    @property
    def worst_case(self) -> Array:
        """(*shape, objective), in the user's sign."""
        return self.front.worst_case.reshape(*self.shape, -1)

    @property
    def feasible(self) -> np.ndarray:
        """Whether each cell's plan meets the hard constraints in every scenario, (*shape)."""
        return self.front.feasible.reshape(self.shape)


def objective_landscape(
    problem: Problem,
    uncertainty: Uncertainty | None = None,
    now: Now = None,
    *,
    cells: int = 50,
    pieces: int | None = None,
    bounds: ArrayLike | None = None,
    time: float = 0.0,
) -> ObjectiveLandscape:
    """Cut the plans' bounds into cells, and evaluate the plan at the centre of each.

    Parameters
    ----------
    cells
        How many along each axis.
    pieces
        Hold the controls constant over this many parts of the horizon, as equal as its steps
        allow. That leaves a long plan few enough axes. By default each step is a piece.
    bounds
        (lower, upper), as numbers or one for each axis. By default the controls' own.
    uncertainty, now, time
        As in `solve_minmax`.
    """
    situation = read_situation(problem, uncertainty, now, time)
    model, cells = situation.model, checks.integer("cells", cells, least=2)
    if model.levels:
        raise ValueError(
            "A landscape cuts ranges into cells, and this problem has levels. List its plans, and "
            "give those to efficiency()."
        )
    rows, controls = model.plan_shape
    pieces = checks.integer("pieces", rows if pieces is None else pieces, most=rows)
    labels = [
        label if pieces == 1 else f"{label}, piece {piece + 1}"
        for piece in range(pieces)
        for label in model.controls.labels
    ] + ["the duration"] * model.free_time
    piece_of_row = np.arange(rows) * pieces // rows
    axis_of = (controls * piece_of_row[:, None] + np.arange(controls)).ravel()
    axis_of = np.append(axis_of, np.full(int(model.free_time), len(labels) - 1))
    # An input that is held has the axis of the step at which it began.
    used, axis_of = np.unique(axis_of[situation.actuators.rules.sources], return_inverse=True)
    labels = [labels[axis] for axis in used]
    if cells ** len(labels) * len(situation.offsets) > _MOST_ROLLOUTS:
        raise ValueError(
            f"{cells} cells on each of {len(labels)} axes, in {len(situation.offsets)} scenarios, "
            f"are more than {_MOST_ROLLOUTS:,} rollouts. Lower cells= or pieces=."
        )

    lower, upper = _extent(situation, axis_of, labels, bounds)
    ticks = lower[:, None] + np.outer(upper - lower, (np.arange(cells) + 0.5) / cells)
    centres = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(labels))
    front = score(situation, centres[:, axis_of])
    return ObjectiveLandscape(dict(zip(labels, ticks, strict=True)), front)


def _extent(
    situation: Situation, axis_of: np.ndarray, labels: list[str], bounds: ArrayLike | None
) -> tuple[Array, Array]:
    if bounds is None:
        lower, upper = np.full(len(labels), -np.inf), np.full(len(labels), np.inf)
        np.maximum.at(lower, axis_of, situation.actuators.lower)
        np.minimum.at(upper, axis_of, situation.actuators.upper)
    else:
        lower, upper = (
            checks.vector("A side of bounds", side, len(labels))
            for side in checks.pair("bounds", bounds)
        )
    for label, low, high in zip(labels, lower, upper, strict=True):
        if not -np.inf < low < high < np.inf:
            raise ValueError(
                f"The axis {label!r} needs a finite range, got ({low:g}, {high:g}). "
                "Give bounds=(lower, upper)."
            )
    return lower, upper
