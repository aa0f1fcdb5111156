"""The nodes of a fit: the rows of its logs, and as many between them as the integrator needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks import Array
from ...model import Scheme
from ..steps import Step, step_by
from ..unknowns import Unknowns

# Attempts at pieces of an ordinary step, beyond which a model is too stiff for RK4.
_PATIENCE = 100
_SHORTEST = 1e-12
# By how much the decay of a mode may be off in one piece. RK4 turns unstable at about 0.9.
_WRONG_DECAY = 0.3


class Mesh(NamedTuple):
    """The experiments end to end.

    Attributes
    ----------
    rows
        The packed point at each node, with the states found so far, and the step to the next.
    origin
        The row of the logs that each node is at, or follows.
    """

    rows: Array
    origin: NDArray[np.intp]
    implicit: bool

    @property
    def logged(self) -> NDArray[np.intp]:
        """The node of each row of the logs."""
        return np.flatnonzero(np.diff(self.origin, prepend=-1))


class Stepping:
    """Cuts steps into pieces that one step of an integrator gets right."""

    def __init__(self, unknowns: Unknowns, implicit: bool, typical: float) -> None:
        self._unknowns, self._fields, self._typical = unknowns, unknowns.fields, typical
        self._implicit = implicit

    def step(self, substeps: int = 1) -> Step:
        """Packed points -> the unknowns after their steps."""
        return step_by(Scheme(self._implicit, substeps), self._unknowns)

    def cut(
        self, rows: Array, tolerance: float, floor: Array
    ) -> tuple[Array, NDArray[np.intp], Array] | None:
        """The pieces of the steps at `rows`, the step that each is from, and where each step ends.

        A piece's error is at most `tolerance` times its move plus `floor`. All steps go on at once,
        each with a length of its own. None if the integrator does not get through.
        """
        states, duration = self._fields.state, self._fields.duration.start
        if self._unknowns.model.discrete:
            ends = self.step()(rows)[0][:, states]
            return (rows, np.arange(len(rows)), ends) if np.isfinite(ends).all() else None
        rows, whole = rows.copy(), rows[:, duration].copy()
        patience = _PATIENCE * np.maximum(1, whole / self._typical)
        if not self._implicit:  # with many states it is the nodes that cost, not the integrator
            patience /= np.clip(self._unknowns.model.states.size / 4, 1, 10)
        left, active, pieces, owners = whole.copy(), np.arange(len(rows)), [], []
        while len(active):
            trial = rows[active]
            lengths = trial[:, duration]
            ends, errors = self._attempt(trial, tolerance, floor, lengths < 1e-3 * whole[active])
            patience[active] -= 1
            if (weary := patience[active] < 0).any():
                if not self._implicit or (patience[active] < -10 * _PATIENCE).any():
                    return None
                # At a kink no length is accurate. The fit measures in the end whether that matters.
                errors[weary & np.isfinite(errors) & (lengths <= whole[active] / _PATIENCE)] = 0
            good = errors <= 1
            pieces.append(trial[good])
            owners.append(done := active[good])
            rows[done] = self._after(trial[good], ends[good])
            left[done] -= lengths[good]
            wanted = lengths * np.clip(0.8 * (errors + 1e-9) ** -0.25, 0.1, 4)
            if (wanted < _SHORTEST * whole[active])[~good].any() or not lengths[~good].all():
                return None
            # Pieces that divide what is left leave no sliver.
            rows[active, duration] = left[active] / np.ceil(left[active] / (wanted + 1e-300) + 1e-9)
            active = active[~good | (left[active] > 0)]
        order = np.argsort(np.concatenate(owners), kind="stable")
        return np.concatenate(pieces)[order], np.concatenate(owners)[order], rows[:, states]

    def _attempt(
        self, rows: Array, tolerance: float, floor: Array, is_short: np.ndarray
    ) -> tuple[Array, Array]:
        """The states after `rows`, and each one's error as a share of what is allowed."""
        states = self._fields.state
        (coarse, rough), (fine, slopes) = self.step()(rows), self.step(2)(rows)
        starts, coarse, fine = rows[:, states], coarse[:, states], fine[:, states]
        rough, slopes = rough[:, states, states], slopes[:, states, states]
        # A difference of large terms is no more exact than they are.
        rounding = 1e-12 * (np.abs(slopes) @ np.abs(starts)[..., None])[..., 0]
        moves = np.minimum(np.abs(fine - starts), np.abs(coarse - starts))
        errors = np.abs(coarse - fine) / (tolerance * (moves + floor) + rounding + 1e-300)
        # What leaves rest as a high power of time has the same relative error at any length.
        errors[(starts == 0) & (floor == 0) & is_short[:, None] & np.isfinite(errors)] = 0
        errors = errors.max(axis=1, initial=0)
        if not self._implicit:
            # RK4 must be stable also for a fast mode that is at rest, since the slopes excite it.
            wrong = np.linalg.eigvals(np.nan_to_num(rough - slopes, posinf=0, neginf=0))
            errors = np.maximum(errors, np.abs(wrong).max(axis=1, initial=0) / _WRONG_DECAY)
        return fine, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def _after(self, rows: Array, states: Array) -> Array:
        """The packed points at the ends of the steps at `rows`."""
        model, fields, rows = self._unknowns.model, self._fields, rows.copy()
        lengths = rows[:, fields.duration] / model.steps
        rows[:, fields.state] = states
        rows[:, fields.time] += lengths
        rows[:, fields.control] += model.linear_inputs * lengths * rows[:, fields.rate]
        return rows
