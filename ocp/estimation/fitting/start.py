"""States to start a fit from: what the model does under the guess, held to what was measured."""

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ..outputs import Outputs
from ..unknowns import Unknowns
from .logs import Log
from .mesh import Mesh, Stepping

_TOLERANCE = 1e-2
_NEWTON_STEPS = 6


def first_mesh(
    logs: Sequence[Log], unknowns: Unknowns, outputs: Outputs, guess: Array, *, follow: bool
) -> Mesh | None:
    """A mesh from the `guess` of the unknowns; None if the model cannot be integrated from there.

    States that no output shows `follow` the model, or else stay at their guess.
    """
    for implicit in integrators(unknowns):
        stepping, pieces = Stepping(unknowns, implicit, typical_step(logs, unknowns)), []
        for log in logs:
            if (own := _march(log, unknowns, outputs, stepping, guess, follow)) is None:
                break
            pieces += own
        else:
            origin = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
            return Mesh(np.concatenate(pieces), origin, implicit)
    return None


def integrators(unknowns: Unknowns) -> list[bool]:
    """Whether each integrator to try is implicit. The problem's substeps are not those of a log."""
    return [False] if unknowns.model.discrete else sorted({unknowns.model.implicit, True})


def typical_step(logs: Sequence[Log], unknowns: Unknowns) -> float:
    """The mean step of the logs, as the `duration` of a point."""
    return (
        float(np.concatenate([log.rows[:, unknowns.fields.duration] for log in logs]).mean()) or 1
    )


def _march(
    log: Log, unknowns: Unknowns, outputs: Outputs, stepping: Stepping, guess: Array, follow: bool
) -> list[Array] | None:
    """The pieces of each row's step."""
    fields, model = unknowns.fields, unknowns.model
    rows = unknowns.placed(log.rows, guess)
    is_known, periods = ~np.isnan(log.known), outputs.periods(rows)
    state, algebraic = np.where(is_known, log.known, guess[fields.state]), model.algebraics.defaults
    pieces: list[Array] = []
    largest = np.zeros(len(state))
    for row, measured, period in zip(rows, log.measured, periods, strict=True):
        row[fields.state], row[fields.algebraic] = state, algebraic
        _agree(row, measured, period, outputs)
        if not pieces:
            row[fields.state][is_known] = log.known[is_known]
        if model.algebraics.size:  # each root is sought from the last
            found = model.consistent(*(row[field] for field in fields)).full().ravel()
            row[fields.algebraic] = algebraic = np.where(np.isfinite(found), found, algebraic)
        if len(pieces) == len(rows) - 1:
            return [*pieces, row[None]]
        largest = np.maximum(largest, np.abs(row[fields.state]))
        if (cut := stepping.cut(row[None], _TOLERANCE, 1e-2 * largest)) is None:
            break
        pieces.append(cut[0])
        state = cut[2][0] if follow else row[fields.state]
    return None


def _agree(row: Array, measured: Array, periods: Array, outputs: Outputs) -> None:
    """Move each state of `row` that an output shows alone to where that output is as measured."""
    shown = np.flatnonzero((outputs.shows >= 0) & ~np.isnan(measured))
    states, first = np.unique(outputs.shows[shown], return_index=True)
    shown, trial, least = shown[first], row.copy(), np.full(len(states), np.inf)
    for count in range(_NEWTON_STEPS if len(shown) else 0):
        surprise, slopes = outputs.compare(trial[None], measured[None], periods[None])
        surprise, slopes = surprise[0, shown], slopes[0, shown, states]
        if not count:
            enough = 1e-3 * np.abs(surprise)
        better = np.abs(surprise) < least
        row[states[better]], least[better] = trial[states[better]], np.abs(surprise[better])
        if (least <= enough).all():
            return
        newton = trial[states] + np.where(slopes != 0, surprise / slopes, 0)
        trial[states] = np.where(better, newton, (trial[states] + row[states]) / 2)
