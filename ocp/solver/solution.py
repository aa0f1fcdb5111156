"""Results over time: a solved horizon, and what closed-loop runs share with it."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import Array
from ..model import Model, component_labels
from ..transcription import Collocation, Situation, Trajectory

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Signals:
    """States and inputs over time, by name: `result["x"]`.

    Attributes
    ----------
    time
        The time of each node. States have a value at each, held inputs at all but the last.
    """

    def __init__(self, model: Model, time: Array, variables: Array, inputs: Array) -> None:
        self.time = time
        # No model is kept, so that a result is plain numbers and can be pickled.
        self._held = () if model.linear_inputs else tuple(model.controls.slices)
        self._signals = (
            model.states.split(variables)
            | model.algebraics.split(variables[:, model.states.size :])
            | model.controls.split(inputs)
        )

    def __getitem__(self, name: str) -> Array:
        if name not in self._signals:
            raise KeyError(str(checks.unknown("variable", name, self._signals)))
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def items(self) -> Iterator[tuple[str, Array]]:
        """Each name with its values, so that a result can serve as a `guess`."""
        return iter(self._signals.items())

    def to_frame(self) -> "pd.DataFrame":
        """A row for each node: `t`, the states and the inputs, the last of them held on."""
        import pandas as pd

        return pd.DataFrame({"t": self.time} | self._columns())

    def plot(self) -> "Figure":
        """A Matplotlib figure with a panel for each variable."""
        import matplotlib.pyplot as plt

        columns, variables = self._columns(), self._labels()
        figure, axes = plt.subplots(
            len(variables),
            sharex=True,
            squeeze=False,
            layout="constrained",
            figsize=(7, 0.8 + 1.4 * len(variables)),
        )
        for axis, (name, labels) in zip(axes[:, 0], variables.items(), strict=True):
            for label in labels:
                style = "steps-post" if name in self._held else "default"
                axis.plot(self.time, columns[label], drawstyle=style, label=label)
            if len(labels) > 1:
                axis.legend(ncols=min(len(labels), 6), fontsize="small")
            axis.set_ylabel(name)
            axis.grid(alpha=0.3)
        axes[-1, 0].set_xlabel("time")
        return figure

    def _labels(self) -> dict[str, list[str]]:
        return {name: component_labels(name, values[0].size) for name, values in self.items()}

    def _columns(self) -> dict[str, Array]:
        table = np.column_stack([self._padded(values) for values in self._signals.values()])
        return dict(zip(itertools.chain(*self._labels().values()), table.T, strict=True))

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.minimum(np.arange(len(self.time)), len(rows) - 1)]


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
        given or chosen, and the `error` of integration that was measured.
    """

    def __init__(self, trajectory: Trajectory, choices: dict[str, Any]) -> None:
        model, self.choices = trajectory.model, choices
        self.plan = trajectory.plan
        self.duration = trajectory.duration
        self.objectives = by_objective(model, trajectory.costs[0])
        self.penalty = float(trajectory.penalties[0])
        times = trajectory.conditions.time + np.linspace(0, self.duration, model.steps + 1)
        super().__init__(model, times, _within_bounds(trajectory), self.plan)

    def __repr__(self) -> str:
        return f"Solution(objectives={self.objectives}{self._how()})"

    def _how(self) -> str:
        return "".join(
            f", {key}={self.choices[key]!r}" for key in ("method", "integrator", "substeps")
        )


def describe_choices(situation: Situation, error: float) -> dict[str, Any]:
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
    }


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
