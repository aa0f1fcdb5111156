"""The result of a fit."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...checks import Array
from .search import Outcome, Search
from .verdict import Verdict

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class _Curves(NamedTuple):
    """One experiment: the model's outputs at the nodes, and the measurements at the rows."""

    nodes: Array
    outputs: Array
    times: Array
    measured: Array
    misfits: Array


class Fit:
    """The parameters that `fit` found.

    Attributes
    ----------
    parameters
        Their values, by name.
    names, covariance
        Their order, and the covariance of their errors. It allows for the unknown initial states.
    initial
        The states at the first row, by name. For a list of experiments, a list.
    noise
        The standard deviation of each output, by name: as given, or estimated.
    unidentifiable
        The parameters that the data do not determine. Their variance is infinite.
    success, status
        Whether the values and the covariance passed every check, and else why not.
    """

    def __init__(self, search: Search, outcome: Outcome, verdict: Verdict, is_list: bool) -> None:
        experiments, mesh = search.experiments, outcome.solved.mesh
        unknowns, outputs = experiments.unknowns, experiments.outputs
        self.parameters = unknowns.parameters.split(outcome.solved.parameters)
        self.names, self.covariance = tuple(self.parameters), verdict.covariance
        first = mesh.logged[experiments.first]
        initial = [unknowns.model.states.split(row) for row in mesh.rows[first]]
        self.initial = initial if is_list else initial[0]
        self.noise = outputs.group.split(outcome.noise)
        self.unidentifiable = verdict.unidentifiable
        self.success, self.status = not verdict.doubts, " ".join(verdict.doubts) or "solved"
        # No model is kept, so that a result is plain numbers and can be pickled.
        self._values, self._labels = outcome.solved.parameters, unknowns.parameters.labels
        self._outputs = outputs.group.labels
        nodes = mesh.rows[:, unknowns.fields.time.start]
        at_nodes = nodes, outputs.linearized(mesh.rows)[0]
        at_rows = nodes[mesh.logged], experiments.measured, search.misfits(outcome)
        parts = [np.split(values, first[1:]) for values in at_nodes]
        parts += [np.split(values, experiments.first[1:]) for values in at_rows]
        self._curves = list(map(_Curves, *parts))

    def __repr__(self) -> str:
        entries = zip(self._labels, self._values, np.sqrt(self.covariance.diagonal()), strict=True)
        found = ", ".join(f"{label}={value:.6g} ± {off:.2g}" for label, value, off in entries)
        return f"Fit({found}, success={self.success})"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter, with its `value` and its standard `deviation`."""
        import pandas as pd

        columns = {"value": self._values, "deviation": np.sqrt(self.covariance.diagonal())}
        return pd.DataFrame(columns, index=self._labels)

    def plot(self) -> "Figure":
        """A Matplotlib figure: each output's measurements with the model, and its residuals."""
        import matplotlib.pyplot as plt

        count = len(self._outputs)
        figure, axes = plt.subplots(
            count, 2, sharex=True, squeeze=False, layout="constrained", figsize=(10, 1 + 2 * count)
        )
        noises = np.hstack(list(self.noise.values()))
        for index, (left, right) in enumerate(axes):
            for number, one in enumerate(self._curves):
                colour = f"C{number % 10}"
                dots = {"linestyle": "", "marker": ".", "color": colour, "alpha": 0.5}
                left.plot(one.times, one.measured[:, index], **dots, label=f"data[{number}]")
                left.plot(one.nodes, one.outputs[:, index], color="black", linewidth=0.8)
                right.plot(one.times, one.misfits[:, index], **dots)
            right.axhspan(-2 * noises[index], 2 * noises[index], color="0.9", zorder=0)
            left.set_ylabel(self._outputs[index])
            left.grid(alpha=0.3)
        if 1 < len(self._curves) <= 10:
            axes[0, 0].legend(ncols=min(len(self._curves), 4), fontsize="small")
        axes[0, 0].set_title("measured (dots) and fitted (line)")
        axes[0, 1].set_title("residuals, and two deviations of the noise")
        for axis in axes[-1]:
            axis.set_xlabel("time")
        return figure
