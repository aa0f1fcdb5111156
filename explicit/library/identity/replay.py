"""Rolling stored plans out again, to see whether a problem gives their stored outcomes."""

import numpy as np

from ocp.checks import Array
from ocp.model import Model
from ocp.solver import USELESS
from ocp.transcription import FEASIBILITY_TOLERANCE, Accuracy, Trajectory

from ..domain import situation_at
from ..library_file import Records
from .rounding import TOLERANCE, mismatches, typical_sizes


def replay_difference(
    model: Model, givens: Array, offsets: Array, records: Records, tolerance: float = TOLERANCE
) -> str:
    """How the ends and the middle of the fronts at `givens` come out otherwise; empty if alike."""
    nodes, entries = _sampled(records)
    if not len(nodes):
        return ""
    penalties, violations = records.penalties[nodes, entries], records.violations[nodes]
    # As the search computed them: with a large penalty, the stored costs have lost digits.
    outcomes = model.signs * records.outcomes[nodes, entries] + penalties[..., None]
    # How much a plan violates depends on `scale=`, which is no equation. Whether it does counts.
    stored = np.column_stack([outcomes.reshape(len(nodes), -1), violations > FEASIBILITY_TOLERANCE])

    def replayed(rows: Array) -> Array:
        found = (_rolled_out(model, row, offsets) for row in rows)
        return np.array([[*one.outcomes.ravel(), not one.feasible] for one in found], dtype=float)

    arguments = np.hstack([givens[nodes], records.plans[nodes, entries].reshape(len(nodes), -1)])
    wrong = mismatches(replayed, arguments, stored, typical_sizes(stored), tolerance)
    # The search sums the violations, and a trajectory is judged by its largest.
    wrong[(violations > 0) & (violations < 1e3 * FEASIBILITY_TOLERANCE), -1] = False
    if wrong[:, :-1].any():
        return "the outcomes of its plans differ"
    return "the constraints differ along its plans" * bool(wrong.any())


def wrongly_integrated(model: Model, givens: Array, offsets: Array, records: Records) -> bool:
    """Whether RK4 blows up along the first plan of any node, or is useless along most."""
    rows = np.hstack([givens, records.plans[:, 0].reshape(len(givens), -1)])
    along = [Accuracy(_rolled_out(model, row, offsets)) for row in rows[records.violations == 0]]
    useless = sum(one.is_worse_than(USELESS) for one in along)
    return any(one.unstable for one in along) or useless > len(along) / 2


def _sampled(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and entries. A node where every plan gave NaN has nothing to compare."""
    pairs = {
        (node, (int(records.counts[node]) - 1) * part // 2)
        for node in np.flatnonzero(np.isfinite(records.violations)).tolist()
        for part in range(3)
    }
    nodes, entries = np.array(sorted(pairs), dtype=int).reshape(-1, 2).T
    return nodes, entries


def _rolled_out(model: Model, row: Array, offsets: Array) -> Trajectory:
    givens, plan = np.split(row, [model.givens.size])
    return situation_at(model, givens, offsets).roll_out(plan)
