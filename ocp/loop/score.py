"""What a closed-loop run cost, and how near it came to the limits."""

from typing import Any

import casadi as ca
import numpy as np

from ..checks import Array
from ..model import Model, Point, Problem, Scheme, dynamics_of
from .run import Run


def as_chosen(model: Model, step: Any) -> Model:
    """`model` with the integrator that a controller's `step` was made with."""
    chosen = step.choices
    return model.integrated_by(Scheme(chosen["integrator"] == "implicit", chosen["substeps"]))


def score_run(problem: Problem, run: Run) -> tuple[Array, Array]:
    """The costs accumulated along `run`, and the largest scaled margin of each of `all_limits`."""
    model = as_chosen(dynamics_of(problem), run.steps[-1])
    points = Point(
        *(ca.DM(np.array(part).reshape(len(part), -1).T) for part in zip(*run.points, strict=True))
    )
    ends = (
        points.control
        + model.linear_inputs
        * points.rate
        * ca.repmat(points.duration, model.controls.size)
        / model.steps
    )
    costs = model.step(*points, ends)[2].full()[:, :-1].sum(axis=1)
    costs += model.terminal(*run.points[-1]).full().ravel()
    value, lower, upper = (
        (side.full() for side in model.limit_rows(*points)) if model.all_limits else [()] * 3
    )
    margins = []
    for row, limit in enumerate(model.all_limits):
        beyond = np.maximum(lower[row] - value[row], value[row] - upper[row]) / limit.scale
        last = len(beyond) - (model.steps not in limit.nodes)
        # A receding horizon never reaches its end, so what holds only there is not judged.
        margins.append(beyond[limit.nodes.start : last].max() if limit.on_path else -np.inf)
    return costs, np.array(margins)
