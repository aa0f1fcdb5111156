"""What a sweep knows of a front so far."""

import numpy as np

from ocp.checks import Array
from ocp.solver import Attempt

from ..minmax import Frame

# Plans whose worst cases differ by less than this share of the front are one plan.
SAME_PLAN = 1e-5
# A lead that is this small a share of the loss in other objectives is the solver's noise.
_NOISE = 1e-6
# Plans that are this close may beat one another without either being a local optimum.
_SAME_OPTIMUM = 1e-3


class KnownFront:
    """The distinct plans whose worst-case corner no other found so far dominates.

    Attributes
    ----------
    corners
        Each plan's worst case in each objective.
    overturned
        How often a plan proved to be only a local optimum.
    """

    def __init__(self, scale: Array) -> None:
        """`scale` stands in for the spread of an objective that has none."""
        self.attempts: list[Attempt] = []
        self.corners = np.empty((0, len(scale)))
        self.overturned = 0
        self._first_scale = scale

    def __len__(self) -> int:
        return len(self.attempts)

    @property
    def frame(self) -> Frame:
        spread = np.ptp(self.corners, axis=0)
        scale = np.where(spread > SAME_PLAN * self._first_scale, spread, self._first_scale)
        return Frame(self.corners.min(axis=0), scale)

    @property
    def points(self) -> Array:
        """The corners in their own frame, from 0 to 1."""
        frame = self.frame
        return (self.corners - frame.reference) / frame.scale

    def add(self, attempt: Attempt) -> None:
        """Keep `attempt` if it is solved, new and undominated, and drop what it dominates."""
        if not attempt.solved:
            return
        corner = attempt.trajectory.outcomes.max(axis=0)
        if self.attempts:
            leads = (self.corners - corner) / self.frame.scale
            distances = np.abs(leads).max(axis=1)
            leads += _NOISE * leads.sum(axis=1, keepdims=True)
            if distances.min() <= SAME_PLAN or (leads <= 0).all(axis=1).any():
                return
            beaten = (leads >= 0).all(axis=1)
            self.overturned += int((distances[beaten] > _SAME_OPTIMUM).any())
            self.attempts = [self.attempts[index] for index in np.flatnonzero(~beaten)]
            self.corners = self.corners[~beaten]
        self.attempts.append(attempt)
        self.corners = np.vstack([self.corners, corner])
