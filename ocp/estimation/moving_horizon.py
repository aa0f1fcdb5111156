"""A moving horizon estimator on a problem's own model."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from .. import checks
from ..checks import Numbers
from ..compiled import passing_signals
from ..model import MAX_STEPS, Expression, Now, Problem
from .estimator import Estimator, Priors, read_arguments
from .unknowns import Bounds
from .window import Window


class MovingHorizonEstimator(Estimator):
    """Finds the likeliest states and parameters of the last steps that keep their bounds.

    What came before those steps is summed up in an arrival cost, so that with a linear model and
    no bound in the way this is the Kalman filter.

    Parameters
    ----------
    window
        How many steps it looks back.
    bounds
        (lower, upper) for states and estimated parameters, by name. A state that is not named has
        the bounds of its declaration; None lifts those. The problem's constraints do not apply.
    outputs, measurement_noise, process_noise, initial, initial_error, periodic, parameters
        As in `ExtendedKalmanFilter`.
    """

    @passing_signals()
    def __init__(
        self,
        problem: Problem,
        outputs: Mapping[str, Expression],
        *,
        measurement_noise: Numbers,
        process_noise: Numbers = 0.0,
        initial: Now = None,
        initial_error: Numbers = 1.0,
        periodic: Mapping[str, ArrayLike] | None = None,
        parameters: Priors = None,
        window: int = 10,
        bounds: Bounds = None,
    ) -> None:
        noises = measurement_noise, process_noise
        arguments = read_arguments(
            problem, outputs, *noises, initial, initial_error, periodic, parameters
        )
        length = checks.integer("window", window, most=MAX_STEPS)
        super().__init__(Window(*arguments, length, bounds), initial)
