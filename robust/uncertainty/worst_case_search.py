"""The search of an uncertainty set for a plan's worst case: dense samples, then local ascent."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp import CompiledFunction
from ocp.checks import Array
from ocp.model import Limit, Model
from ocp.transcription import (
    FEASIBILITY_TOLERANCE,
    Horizon,
    Integration,
    Layout,
    Readout,
    Trajectory,
)

from .offsets import Region

_SAMPLES = 2048
_ASCENTS = 3
_DIFFERENCE = 1e-6
# Past this many operations, compiling takes longer than interpreting a search's samples.
_WORTH_COMPILING = 10_000


class Probe:
    """A plan's objectives and limits under any offset on the `shifted` givens.

    Attributes
    ----------
    sides
        The hard limit of each column of margins: one for each side at each node.
    """

    def __init__(self, model: Model, shifted: tuple[bool, ...]) -> None:
        self._shifted = np.array(shifted, dtype=bool)
        horizon = Horizon(model, Layout(2, shifted))
        decision = ca.SX.sym("decision", model.decision_size)
        path = horizon.unroll(decision, Integration(model))[1]
        readout = Readout(horizon, decision, [path])
        exist = [side for one in readout.rows.limits for side in (one.has_lower, one.has_upper)]
        columns = np.flatnonzero(exist)
        self.sides: list[Limit] = [readout.rows.limits[column // 2] for column in columns]
        self._places = readout.rows.places[columns // 2]
        margins = ca.densify(readout.margins)[columns.tolist(), 0]
        function = ca.Function(
            "probe",
            [decision, horizon.conditions, horizon.offsets],
            [readout.costs, readout.penalties, margins],
        )
        small = function.n_instructions() <= _WORTH_COMPILING
        self._evaluate = CompiledFunction(function, backend="simd" if small else "interpreter")

    @classmethod
    def of(cls, model: Model, region: Region) -> "Probe":
        return model.built_once((cls, region.shifted), lambda: cls(model, region.shifted))

    def __call__(self, found: Trajectory, offsets: Array) -> list[Array]:
        """The costs, soft penalty and scaled margins of a plan, with a row for each offset."""
        given = found.conditions.packed(), offsets[:, self._shifted]
        costs, penalty, margins = self._evaluate(found.decision, *given)
        return [costs, penalty, margins / found.scales.limits[self._places]]


@dataclass(frozen=True, eq=False)
class Findings:
    """What a search found beyond the scenarios that a plan was made for."""

    gap: float
    """The largest excess: of an objective, relative to its size, or of a limit, in its scale."""
    offsets: Array
    """The offsets that are worse by more than the tolerance, the worst first."""
    breaks_limits: bool


def prepare_search(model: Model, region: Region) -> None:
    """Compile and import now what the first search would."""
    Probe.of(model, region)
    region.dense(_SAMPLES)


def search_worst(region: Region, found: Trajectory, scale: Array, tolerance: float) -> Findings:
    """Search `region` for offsets at which the plan of `found` does worse than in its scenarios.

    The gap is NaN if the model's integrator cannot follow the plan, as collocation can.
    """
    model, probe = found.model, Probe.of(found.model, region)
    objectives = len(model.objectives)

    def values(offsets: Array) -> Array:
        costs, penalty, margins = probe(found, offsets)
        return np.nan_to_num(
            np.hstack([costs + penalty, margins]), nan=np.inf, neginf=-np.inf, posinf=np.inf
        )

    known = values(found.offsets)
    worst = found.outcomes.max(axis=0)
    if not np.allclose(
        known[:, :objectives].max(axis=0), worst, rtol=0.05, atol=0.05 * scale.max()
    ):
        return Findings(np.nan, found.offsets[:0], breaks_limits=False)
    level = known.max(axis=0)
    level[objectives:] = np.maximum(level[objectives:], 0)
    unit = np.ones(len(level))
    unit[:objectives] = np.clip(np.abs(worst), 1e-3 * scale, scale)
    allowed = np.where(np.arange(len(level)) < objectives, tolerance, FEASIBILITY_TOLERANCE / 10)

    cube = region.dense(_SAMPLES)
    sampled = (values(region.offsets(cube)) - level) / unit
    peaks = []
    for column in _targets(sampled.max(axis=0), objectives, probe.sides):

        def height(points: Array, column: int = column) -> Array:
            return (values(region.offsets(points))[:, column] - level[column]) / unit[column]

        starts = _starts(cube, sampled[:, column], _ASCENTS if column < objectives else 1)
        summits = [_ascend(height, start) for start in starts] if region.continuous else starts[:1]
        heights = height(np.array(summits))
        peaks.append((heights.max(), column, summits[heights.argmax()]))

    peaks.sort(key=lambda peak: -peak[0])
    worse = [(column, point) for excess, column, point in peaks if excess > allowed[column]]
    points = np.reshape([point for _, point in worse], (len(worse), region.dimension))
    distinct = np.sort(np.unique(points.round(7), axis=0, return_index=True)[1])
    breaks = any(
        column >= objectives and excess > FEASIBILITY_TOLERANCE for excess, column, _ in peaks
    )
    return Findings(max(float(peaks[0][0]), 0.0), region.offsets(points[distinct]), breaks)


def _targets(excess: Array, objectives: int, sides: list[Limit]) -> list[int]:
    """Every objective, and for each limit the few nodes where it is nearest to being broken."""
    columns = list(range(objectives))
    for limit in dict.fromkeys(sides):
        own = objectives + np.flatnonzero([side is limit for side in sides])
        columns += own[np.argsort(-excess[own])[:_ASCENTS]].tolist()
    return columns


def _starts(cube: Array, heights: Array, count: int) -> list[Array]:
    """The highest samples that lie apart, since a slightly lower one may be on a higher peak."""
    starts: list[Array] = []
    apart = np.ones(len(cube), dtype=bool)
    while apart.any() and len(starts) < count:
        starts.append(cube[apart][heights[apart].argmax()])
        apart &= np.abs(cube - starts[-1]).max(axis=1) > 0.25
    return starts


def _ascend(height: Callable[[Array], Array], start: Array) -> Array:
    from scipy.optimize import minimize

    def descent(point: Array) -> tuple[float, Array]:
        steps = _DIFFERENCE * np.eye(len(point))
        ahead, behind = np.minimum(point + steps, 1), np.maximum(point - steps, -1)
        centre, *others = heights = height(np.vstack([point, ahead, behind]))
        if not np.isfinite(heights).all():
            return -min(centre, 1e30), 0 * point
        return -centre, -np.subtract(*np.split(np.array(others), 2)) / np.diag(ahead - behind)

    options = {"maxiter": 60, "ftol": 1e-13, "gtol": 1e-9}
    bounds = [(-1, 1)] * len(start)
    return minimize(descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
