"""Results over time: a solved horizon, and what closed-loop runs share with it."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import Array
from ..model import Model, component_labels
from ..transcription import (
    Accuracy,
    Collocation,
    Situation,
    Trajectory,
    points_along,
    violation_between_nodes,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Signals:
    """States, inputs and outputs over time, by name: `result["x"]`.

    Attributes
    ----------
    time
        The time of each node. Held inputs have a value at all but the last, the rest at each.
    """

    def __init__(self, model: Model, time: Array, points: Array, inputs: Array) -> None:
        """`points` has a row for each node: the parts of a `Point`, end to end."""
        self.time = time
        # No model is kept, so that a result is plain numbers and can be pickled.
        self._held = model.held_signals
        self._signals = model.declared(
            model.states.split(points)
            | model.algebraics.split(points[:, model.states.size :])
            | model.controls.split(inputs)
            | model.outputs.split(model.outputs_at(points))
        )
        self._constants = () if model.of_plant else model.chosen

    def __getitem__(self, name: str) -> Array:
        if name not in self._signals:
            raise KeyError(str(checks.unknown("variable", name, self._signals)))
        return self._signals[name][0] if name in self._constants else self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def items(self) -> Iterator[tuple[str, Array]]:
        """Each name with its values, so that a result can serve as a `guess`."""
        return iter(self._signals.items())

    def to_frame(self) -> "pd.DataFrame":
        """A row for each node: `t`, the states, the inputs (the last held on) and the outputs."""
        import pandas as pd

        return pd.DataFrame({"t": self.time} | self._columns())

    def plot(self) -> "Figure":
        """A Matplotlib figure with a panel for each variable."""
        return plot_signals(self)

    def _labels(self) -> dict[str, list[str]]:
        return {name: component_labels(name, values[0].size) for name, values in self.items()}

    def _columns(self) -> dict[str, Array]:
        table = np.column_stack([self._padded(values) for values in self._signals.values()])
        return dict(zip(itertools.chain(*self._labels().values()), table.T, strict=True))

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.minimum(np.arange(len(self.time)), len(rows) - 1)]


def plot_signals(first: Signals, *others: Signals) -> "Figure":
    """A panel for each variable of `first`, with thin lines for `others` of the same problem."""
    import matplotlib.pyplot as plt

    variables = first._labels()
    figure, axes = plt.subplots(
        len(variables),
        sharex=True,
        squeeze=False,
        layout="constrained",
        figsize=(7, 0.8 + 1.4 * len(variables)),
    )
    tables = [result._columns() for result in (first, *others)]
    for axis, (name, labels) in zip(axes[:, 0], variables.items(), strict=True):
        style = "steps-post" if name in first._held else "default"
        for label in labels:
            (line,) = axis.plot(first.time, tables[0][label], drawstyle=style, label=label)
            thin = {"color": line.get_color(), "linewidth": 0.8, "alpha": 0.45}
            for other, table in zip(others, tables[1:], strict=True):
                axis.plot(other.time, table[label], drawstyle=style, **thin)
        if len(labels) > 1:
            axis.legend(ncols=min(len(labels), 6), fontsize="small")
        axis.set_ylabel(name)
        axis.grid(alpha=0.3)
    axes[-1, 0].set_xlabel("time")
    return figure


class Solution(Signals):
    """The optimum of `solve`.

    Attributes
    ----------
    objectives
        Each objective's value by name, with the sign that the user gave it.
    penalty
        The price paid for violating soft constraints, which `objectives` leaves out.
    plan
        The inputs, (step, control).
    duration
        The length of the horizon.
    choices
        How it was solved: the `method`, `integrator`, `substeps` and `scales` by name, whether
        given or chosen, and the `error` of integration that was measured. If there are `levels`,
        whether those are "exact", the "best found" by a search that was cut short, or "rounded".
    error
        That error: of a state against its spread, or of an objective against its size.
    violation_between_nodes
        The most by which a hard limit is exceeded within a step, in the scale that was declared
        for it, if any.
    """

    def __init__(self, trajectory: Trajectory, situation: Situation, accuracy: Accuracy) -> None:
        model, self.error = trajectory.model, accuracy.error
        self.choices = describe_choices(situation, self.error, trajectory.levels)
        within_steps = violation_between_nodes(trajectory, accuracy.reference)
        self.violation_between_nodes = float(within_steps.max())
        self.plan = trajectory.plan[:, : model.input_size]
        self.duration = trajectory.duration
        self.objectives = by_objective(model, trajectory.costs[0])
        self.penalty = float(trajectory.penalties[0])
        points, variables = points_along(trajectory)[0], _within_bounds(trajectory)
        points[:, : variables.shape[1]] = variables
        super().__init__(model, _times(trajectory), points, trajectory.plan)

    def __repr__(self) -> str:
        return f"Solution(objectives={self.objectives}{self._how()})"

    def _how(self) -> str:
        return "".join(
            f", {key}={self.choices[key]!r}" for key in ("method", "integrator", "substeps")
        )


def scenario_signals(found: Trajectory) -> list[Signals]:
    """The signals of each scenario."""
    points = points_along(found)
    plans = [found.plan] * len(points) if found.branches is None else found.branches
    return [Signals(found.model, _times(found), *pair) for pair in zip(points, plans, strict=True)]


def whole_plan(model: Model, result: Any) -> Array:
    """The plan of a solution or a step, with a further column for each number that it chose."""
    if not model.chosen:
        return result.plan
    rows = np.zeros(model.plan_shape)
    rows[:, : model.input_size] = result.plan
    places = model.declared({name: model.controls.slices[name] for name in model.chosen})
    for name, where in (places | {name: at[1] for name, at in model.starts.items()}).items():
        rows[:, where] = np.ravel(result[name])[: where.stop - where.start]
    return rows


def describe_choices(situation: Situation, error: float, levels: str = "") -> dict[str, Any]:
    """The `choices` of a result."""
    model, method = situation.model, situation.method
    collocated = isinstance(method, Collocation)
    return {
        "method": "collocation" if method == Collocation() else method,
        "integrator": None
        if model.discrete
        else "implicit"
        if model.implicit or collocated
        else "rk4",
        "substeps": model.substeps,
        "scales": situation.scales.by_label(model),
        "error": error,
    } | ({"levels": levels} if levels else {})


def _times(found: Trajectory) -> Array:
    return found.conditions.time + found.model.node_times(found.duration)


def _within_bounds(found: Trajectory) -> Array:
    """The nominal variables, less what a solver's tolerance leaves of a state beyond its bound."""
    variables, rows = found.variables[0].copy(), found.rows
    sides = found.model.state_bounds
    for row in np.flatnonzero(found.excess[0] > 0):
        if (state := rows.limits[row].state) is not None:
            node = rows.nodes[row]
            lower, upper = (float(side[state]) for side in sides(found.conditions.parameters[node]))
            variables[node, state] = np.clip(variables[node, state], lower, upper)
    return variables


def by_objective(model: Model, costs: Array) -> dict[str, float]:
    """Minimised `costs` by name, with the user's signs."""
    return dict(zip(model.objective_names, (model.signs * costs).tolist(), strict=True))
