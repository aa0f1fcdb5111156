"""An extended Kalman filter on a problem's own model."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from ..checks import Numbers
from ..compiled import passing_signals
from ..model import Expression, Now, Problem
from .estimator import Estimator, Priors, read_arguments
from .filtering import Filtering


class ExtendedKalmanFilter(Estimator):
    """Estimates the states, and parameters, when only outputs are measured.

    Each noise is a standard deviation: one number, numbers by name, or else a covariance matrix.

    Parameters
    ----------
    outputs
        What is measured, by name: expressions of the states, algebraics, parameters and time.
    initial
        The first estimate, by name. By default the states' `initial=` and the parameters'
        `default=` values. A delayed control's name gives its past inputs.
    initial_error
        How far that of the states may be off.
    process_noise
        What the model misses of the states in one step. A parameter that is named here drifts.
    measurement_noise
        The noise on the outputs.
    periodic
        The period of outputs that wrap around, by name, such as `{"compass": 2 * np.pi}`. Those
        written with atan2, fmod, remainder or floor are found without it; 0 turns that off.
    parameters
        The parameters to estimate, with how far the first estimate of each may be off, such as
        `{"m": 0.3}`. Or the result of `fit`, whose values and covariance are then the start.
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
    ) -> None:
        noises = measurement_noise, process_noise
        arguments = read_arguments(
            problem, outputs, *noises, initial, initial_error, periodic, parameters
        )
        super().__init__(Filtering(*arguments), initial)
