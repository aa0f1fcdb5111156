"""How badly given parameters explain the logs, with the states that suit them best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ..outputs import Outputs
from ..smoothing import Chain, Linearization, smooth
from ..unknowns import Unknowns
from .logs import Log
from .mesh import Mesh, Stepping
from .start import integrators, typical_step

_TOLERANCE, _ITERATIONS, _ROUGH_ITERATIONS = 1e-3, 25, 8


class Experiments:
    """The logs end to end, with what is to be found from them.

    Attributes
    ----------
    first
        The row at which each log begins.
    spread
        How much each output varies.
    """

    def __init__(self, logs: Sequence[Log], unknowns: Unknowns, outputs: Outputs) -> None:
        self.logs, self.unknowns, self.outputs = logs, unknowns, outputs
        self.measured = np.concatenate([log.measured for log in logs])
        self.seen = ~np.isnan(self.measured)
        for label in np.array(outputs.group.labels)[~self.seen.any(axis=0)]:
            raise ValueError(f"The output {str(label)!r} is missing in every row. Leave it out.")
        self.known = np.array([log.known for log in logs])
        self.first = np.cumsum([0, *(len(log.rows) for log in logs[:-1])])
        size = np.nanmax(np.abs(self.measured), axis=0)
        self.spread = np.maximum(np.nanstd(self.measured, axis=0), 1e-4 * size) + (size == 0)
        self.typical = typical_step(logs, unknowns)

    def stepping(self, implicit: bool) -> Stepping:
        return Stepping(self.unknowns, implicit, self.typical)

    def refined(self, mesh: Mesh, tolerance: float) -> Mesh:
        """`mesh` with nodes added where its steps are inaccurate; as it is if that cannot be."""
        floor = self.scale(mesh) * len(self.logs) / len(self.measured)
        for implicit in integrators(self.unknowns)[-1 if mesh.implicit else 0 :]:
            if cut := self.stepping(implicit).cut(mesh.rows, tolerance, floor):
                return Mesh(cut[0], mesh.origin[cut[1]], implicit)
        return mesh

    def scale(self, mesh: Mesh) -> Array:
        """How much each state varies. For one at rest: what would push it, or would show."""
        states = self.unknowns.fields.state
        nodes = mesh.rows[:, states]
        reached, slopes = self.stepping(mesh.implicit).step()(mesh.rows)
        moves = np.nan_to_num(np.abs(reached[:, states] - nodes), posinf=0).max(axis=0)
        scale, size = np.maximum(np.ptp(nodes, axis=0), moves), np.abs(nodes).max(axis=0)
        scale = np.where(scale > 1e-9 * size, scale, size)
        if scale.all():
            return scale
        coupling = np.nan_to_num(np.abs(slopes[:, states, states]), posinf=0).max(axis=0)
        sight = np.nan_to_num(np.abs(self.outputs.linearized(mesh.rows)[1]), posinf=0).max(axis=0)
        shown = (sight[:, states] / self.spread[:, None]).max(axis=0)
        for _ in scale:
            scale = np.where(scale > 0, scale, coupling @ scale)
            shown = np.where(shown > 0, shown, shown @ coupling)
        return np.where(scale > 0, scale, 1 / np.where(shown > 0, shown, 1))


class Solved(NamedTuple):
    """The best states for some parameters, and what remains.

    Attributes
    ----------
    mesh
        The mesh at these parameters and states.
    residuals, jacobian
        Every measurement's misfit in units of its noise, and after them the disturbances of the
        states. Their slopes are by the parameters, with the states following.
    """

    parameters: Array
    mesh: Mesh
    forces: Array
    residuals: Array
    jacobian: Array

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


class Misfit:
    """Parameters -> `Solved`, on one mesh and for one `noise` of the outputs.

    With a finite `memory` the states may be disturbed, so that each depends only on about that
    many rows around it. That leaves far fewer local optima.
    """

    def __init__(
        self, experiments: Experiments, mesh: Mesh, noise: Array, memory: float = np.inf
    ) -> None:
        self._experiments, self._mesh, self._noise = experiments, mesh, noise
        self._is_exact = np.isinf(memory)
        fields, known = experiments.unknowns.fields, experiments.known
        nodes, self._read_at = mesh.rows[:, fields.state], mesh.logged
        self._first = self._read_at[experiments.first]
        self._centres = np.where(np.isnan(known), nodes[self._first], known)
        self._periods = experiments.outputs.periods(mesh.rows[self._read_at])
        scale, precision = experiments.scale(mesh), (noise / experiments.spread).min()
        self._scale = min(precision, 1) * scale
        shares = 1 / np.bincount(mesh.origin)[mesh.origin]
        self._widths = np.sqrt(np.roll(shares, 1))[:, None] * self._scale / memory
        # An unknown initial state is all but free: not quite, in case nothing shows it.
        free = min(10, 1e4 * precision) * np.maximum(scale, np.abs(nodes).max(axis=0))
        self._widths[self._first] = np.isnan(known) * free

    def __call__(
        self, parameters: Array, near: Solved | None = None, substeps: int = 1
    ) -> Solved | None:
        """None if no states are found from those `near`, which are for the same mesh."""
        experiments, unknowns = self._experiments, self._experiments.unknowns
        states, size = unknowns.fields.state, unknowns.model.states.size
        step = experiments.stepping(self._mesh.implicit).step(substeps)
        rows = (near.mesh if near else self._mesh).rows.copy()
        rows[:, unknowns.columns[size:]] = parameters

        def linearize(nodes: Array) -> Linearization:
            rows[:, states] = nodes
            reached, slopes = (np.roll(part[:, states], 1, axis=0) for part in step(rows))
            reached[self._first], slopes[self._first] = self._centres, 0
            surprise, sight = experiments.outputs.compare(
                rows[self._read_at], experiments.measured, self._periods
            )
            return Linearization(
                reached, slopes, surprise / self._noise, sight / self._noise[:, None]
            )

        chain = Chain(
            linearize, self._widths[..., None] ** 2 * np.eye(size), self._read_at, self._scale
        )
        forces = near.forces if near else np.zeros_like(self._widths)
        iterations = _ITERATIONS * (1 if near else 4) if self._is_exact else _ROUGH_ITERATIONS
        found = smooth(chain, rows[:, states].copy(), forces, _TOLERANCE, iterations)
        if found is None or (self._is_exact and not found.converged):
            return None
        if not found.converged:  # whatever the steps miss counts as a disturbance
            variances = np.where(self._widths > 0, self._widths**2, np.inf)
            found = found._replace(forces=(found.nodes - found.here.reached) / variances)
        rows[:, states] = found.nodes
        sight, direct = found.here.sight[..., :size], found.here.sight[..., size:]
        moves, by_forces = found.system.solve(found.here.slopes[..., size:], -direct)
        seen, disturbed = experiments.seen, self._widths > 0
        residuals = np.concatenate([found.misfits[seen], (self._widths * found.forces)[disturbed]])
        slopes = -direct - sight @ moves[self._read_at], self._widths[..., None] * by_forces
        jacobian = np.vstack([slopes[0][seen], slopes[1][disturbed]])
        if not (np.isfinite(residuals @ residuals) and np.isfinite(np.vdot(jacobian, jacobian))):
            return None
        return Solved(parameters, self._mesh._replace(rows=rows), found.forces, residuals, jacobian)
