"""A preference for the car that follows the road: safety on straights, progress in corners."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

__all__ = ["AdaptivePreference"]


@dataclass(frozen=True)
class AdaptivePreference:
    """A `preference` for `lap.drive` that moves weight to progress as the road bends.

    The idea is that leaving the centre line shortens the way only in a corner.

    Parameters
    ----------
    straight, corner
        The weight of progress on a straight and in a corner. Safety has the rest of 1.
    curvature
        The curvature, in 1/m, from which the road is a corner. Below it the weight is linear.
    """

    straight: float = 0.02
    corner: float = 0.7
    curvature: float = 0.03

    def __post_init__(self) -> None:
        if not (0 <= self.straight <= 1 and 0 <= self.corner <= 1):
            raise ValueError(
                "straight and corner must lie between 0 and 1, "
                f"got {self.straight} and {self.corner}."
            )
        if not 0 < self.curvature < np.inf:
            raise ValueError(f"curvature must be positive and finite, got {self.curvature}.")

    def __call__(self, time: float, now: Mapping[str, Any]) -> tuple[float, float]:
        """The weights of safety and progress, by the mean size of the curvature in `now`."""
        bend = np.abs(now["kappa"]).mean()
        progress = float(np.interp(bend, [0, self.curvature], [self.straight, self.corner]))
        return 1 - progress, progress
