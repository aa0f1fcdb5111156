"""An explicit library: the efficient plans at every node of a grid."""

import os
from pathlib import Path
from typing import IO, TYPE_CHECKING, Self

import numpy as np

from ocp import Problem, checks
from ocp.checks import Array, Numbers
from ocp.model import Conditions, Now, check_names, model_of, read_conditions
from robust import Front
from robust.uncertainty import by_given

from .axis_errors import axis_errors
from .grid import Grid, nearest, node_values
from .store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCAN_NODES = 1 << 16


class NodeFront(Front):
    """The front at one node of a library.

    Attributes
    ----------
    node
        The node's coordinates by name, in the frame that the symmetry reduces to.
    clamped
        Whether the state that was asked for lay outside the grid.
    """

    node: dict[str, float]
    clamped: bool


class Library:
    """Plans stored by `build_library`. Get one from that, or from `Library.open`.

    Attributes
    ----------
    path
        The file, or None for a library in memory.
    grid
        The nodes.
    size
        The most plans at a node.
    steps
        The steps of a plan.
    objectives
        The objectives' names.
    scenarios
        Each uncertain quantity's offset in every scenario, by name.
    settings
        How it was built: the search, its seed, the uncertainty, the symmetry, and the
        `integrator` with its `substeps`. Files of format 1 do not record the last two.
    interpolation_loss
        Measured in the build, at random off-grid states that have a feasible plan (`states`): by
        how many of the objectives' scales the blended plan is further from the reference point
        than a search at that state gets, at equal preference (`median`, `p90`), and the share of
        blends that break a constraint (`infeasible`).
    """

    def __init__(self, source: str | os.PathLike[str] | IO[bytes]) -> None:
        source = Path(source) if isinstance(source, str | os.PathLike) else source
        self.path = source if isinstance(source, Path) else None
        self._source = source.absolute() if isinstance(source, Path) else source
        self.store = store = Store(source)
        self.grid: Grid = store.header.grid
        self.size, self.settings = store.size, store.settings
        self.objectives, self.steps = store.skeleton.objective_names, store.skeleton.steps
        self.scenarios = by_given(store.skeleton, store.header.offsets)
        median, p90, infeasible, states = self.store.reader.interpolation_loss.tolist()
        self.interpolation_loss = {
            "median": median,
            "p90": p90,
            "infeasible": infeasible,
            "states": int(states),
        }

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Open a library file. Its plans are read only as they are needed.

        Raises
        ------
        LibraryError
            If the file is truncated, corrupted, not a library, or of a newer format.
        OSError
            If it cannot be read just now, as while another program writes to it.
        """
        return cls(Path(path))

    def close(self) -> None:
        """Release the file. A library is also a context manager."""
        self.store.reader.close()

    def __reduce__(self) -> tuple[type, tuple[Path | IO[bytes]]]:
        """A copy opens the same file again. A library in memory is copied whole."""
        return Library, (self._source,)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Library({self.grid}, size={self.size}, objectives={self.objectives})"

    def front(self, now: Now) -> NodeFront:
        """The efficient set at the node nearest to `now`, with its plans turned to fit `now`.

        `now` is as in `ocp.solve`, and may also name a vector's components as the grid does.
        """
        model = self.store.skeleton
        givens = self._read_givens(now)
        reduced = self.store.domain.reduction.reduce(givens)
        steps = nearest(self.grid, reduced[self.store.domain.columns])
        node = np.ravel_multi_index(tuple(steps), self.grid.shape)
        count, violation, plans, outcomes, penalties = (
            part[0] for part in self.store.records(np.array([node]))
        )
        restored = [
            self.store.domain.reduction.restore(givens, plan.ravel()) for plan in plans[:count]
        ]
        front = NodeFront(
            self.objectives,
            model.signs,
            np.reshape(restored, (count, *model.plan_shape)),
            np.full(count, model.duration),
            model.signs * outcomes[:count],
            penalties[:count].copy(),
            np.full(count, violation),
        )
        front.node = dict(zip(self.grid.axes, node_values(self.grid, node).tolist(), strict=True))
        front.clamped = bool(self.store.domain.outside(reduced))
        return front

    def plot(self, *axes: str, at: Now = None, preference: Numbers | None = None) -> "Figure":
        """A Matplotlib figure of the first input along one or two `axes` of the grid.

        The other axes are held at the nodes nearest to `at`, or to zero. Each node's own front
        gives the preference its scales.
        """
        from .library_plot import plot_policy

        return plot_policy(self.store, axes or list(self.grid.axes)[:2], at, preference)

    def feasible_share(self) -> float:
        """The share of nodes that have a plan which meets the constraints in every scenario."""
        runs = range(0, self.grid.size, _SCAN_NODES)
        violations = (self.store.reader.read(first, first + _SCAN_NODES, 2)[1] for first in runs)
        return sum(int(np.count_nonzero(run == 0)) for run in violations) / self.grid.size

    def error_by_axis(self) -> dict[str, float]:
        """Where more nodes would help most: along the axis with the largest value.

        It estimates, from the stored plans, how far the blended first input is off midway between
        two nodes of an axis: the mean at equal preference, as a share of that input's range. For an
        axis of two values it is half the change between them. An axis of one is left out.
        """
        return axis_errors(self.store)

    def check(self, problem: Problem) -> None:
        """Raise `LibraryError` unless the library was built for `problem`."""
        self.store.require_built_for(model_of(problem))

    def verify(self) -> None:
        """Read every node, and raise `LibraryError` if a checksum fails."""
        stride = 64 * self.store.header.block
        for first in range(0, self.grid.size, stride):
            self.store.reader.read(first, first + stride)

    def _read_givens(self, now: Now) -> Array:
        model, fixed = self.store.skeleton, self.store.domain.fixed.copy()
        declared = [None] * model.states.size + self.store.header.description["problem"][
            "parameter defaults"
        ]
        fixed[self.store.domain.columns] = np.array(declared, dtype=float)[
            self.store.domain.columns
        ]
        if hasattr(now, "items"):
            now = dict(now.items())  # type: ignore[union-attr]
            for label in set(now) & set(model.givens.labels) - set(model.givens.slices):
                fixed[model.givens.places[label]] = checks.number(label, now.pop(label))
        known = {n: v for n, v in model.givens.split(fixed).items() if np.isfinite(v).all()}
        given = check_names(model, now)
        known = model.declared(known) if given.keys() & model.delays.keys() else known
        return representative(read_conditions(model, {**known, **given}))


def representative(conditions: Conditions) -> Array:
    """The givens to look up. A parameter that varies counts most where it acts soonest."""
    table = conditions.parameters[:-1]
    weights = np.arange(len(table), 0, -1.0) ** 2
    return np.concatenate(
        [conditions.state, table[0] + weights @ (table - table[0]) / weights.sum()]
    )
