"""What the filter and the moving horizon estimator share: their arguments and their methods."""

from collections.abc import Mapping

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Numbers
from ..compiled import passing_signals
from ..model import (
    Expression,
    Group,
    Model,
    Now,
    Point,
    Problem,
    Signal,
    check_names,
    dynamics_of,
    read_conditions,
)
from .filtering import Filtering, Gaussian
from .fitting import Fit
from .outputs import Outputs
from .unknowns import Unknowns, deviations

Priors = Mapping[str, ArrayLike] | Fit | None
"""The parameters to estimate: the deviation of each by name, or a fit to go on from."""


class Estimator:
    """The methods of both estimators. `filtering` does their arithmetic."""

    def __init__(self, filtering: Filtering, initial: Now) -> None:
        self.filtering = filtering
        self._unknowns, self._model = filtering.unknowns, filtering.unknowns.model
        self._on_their_way = self._first_on_their_way = _past_inputs(self._model, initial)

    @property
    def state(self) -> dict[str, Array]:
        """The estimate of the states, by name."""
        return self._model.states.split(self.filtering.belief.mean)

    @property
    def parameters(self) -> dict[str, Array]:
        """The estimate of the parameters that are estimated, by name."""
        mean = self.filtering.belief.mean
        return self._unknowns.parameters.split(mean[self._model.states.size :])

    @property
    def names(self) -> tuple[str, ...]:
        """The states, then the estimated parameters."""
        return tuple(self._unknowns.group.slices)

    @property
    def outputs(self) -> dict[str, ca.SX]:
        """What is measured, by name."""
        return self.filtering.outputs.expressions()

    @property
    def covariance(self) -> Array:
        """The covariance of the estimate's error, in the order of `names`."""
        return self.filtering.belief.covariance

    @covariance.setter
    def covariance(self, covariance: Array) -> None:
        checked = checks.covariance("covariance", covariance, self._unknowns.group.labels)
        self.filtering.believe(Gaussian(self.filtering.belief.mean, checked))

    @property
    def success(self) -> bool:
        """Whether the last update gave an estimate that explains the recent measurements."""
        return not self.filtering.fault

    @property
    def status(self) -> str:
        """The word "solved", or else what went wrong in the last update."""
        return self.filtering.fault or "solved"

    def reset(self) -> None:
        """Return to the first estimate."""
        self.filtering.reset()
        self._on_their_way = self._first_on_their_way

    @passing_signals()
    def predict(self, given: Mapping[str, Signal], *, time: float = 0.0) -> None:
        """Move the estimate one step on from `time`, under the inputs and parameters `given`."""
        point = self._point(given, time)
        if np.isnan(point.control).any():
            inputs = ", ".join(self._model.controls.slices)
            raise ValueError(f"predict() needs every input: {inputs}.")
        self.filtering.predict(point)
        delays = self._model.delays
        self._on_their_way = delays.sent(point)[delays.queues]

    @passing_signals()
    def update(
        self, measured: Mapping[str, ArrayLike], given: Now = None, *, time: float = 0.0
    ) -> dict[str, Array]:
        """Correct the estimate with the outputs `measured`, which may be only some.

        `given` holds the known parameters, and the inputs if an output depends on them. Returns
        the estimate of the states.
        """
        named = checks.named("measured", measured)
        values = checks.place("The output", "output", named, self.filtering.outputs.group.places)
        self.filtering.update(values, self._point(given, time))
        return self.state

    def _point(self, given: Now, time: float) -> Point:
        model, time = self._model, checks.number("time", time)
        # The estimate takes the place of these.
        placeholders = dict.fromkeys(self._unknowns.group.slices, 0.0)
        now = read_conditions(model, {**check_names(model, given), **placeholders}, time)
        now.parameters[0, model.delays.queues] = self._on_their_way
        rate = np.zeros(model.controls.size)
        return Point(
            now.state,
            model.algebraics.defaults,
            now.previous,
            rate,
            now.parameters[0],
            time,
            model.duration,
        )


def read_arguments(
    problem: Problem,
    outputs: Mapping[str, Expression],
    measurement_noise: Numbers,
    process_noise: Numbers,
    initial: Now,
    initial_error: Numbers,
    periodic: Mapping[str, ArrayLike] | None,
    parameters: Priors,
) -> tuple[Problem, Unknowns, Outputs, Gaussian, Array, Array]:
    """Those of `Filtering`, from those of an estimator."""
    from scipy.linalg import block_diag

    model = dynamics_of(problem)
    unknowns = Unknowns(model, _names(parameters))
    if not unknowns.group.size:
        raise ValueError("There is nothing to estimate. Add a state(), or name some parameters=.")
    measured = Outputs(problem, unknowns, outputs, periodic)
    first = Gaussian(
        _first_estimate(unknowns, initial, parameters),
        block_diag(
            _covariance("initial_error", initial_error, model.states),
            _prior_covariance(unknowns, parameters),
        ),
    )
    measurement = _covariance("measurement_noise", measurement_noise, measured.group)
    spread = np.sqrt(np.maximum(measurement.diagonal(), 0))
    if not spread.all() or np.linalg.eigvalsh(measurement / np.outer(spread, spread))[0] <= 1e-14:
        raise ValueError("measurement_noise must be positive for every output.")
    return problem, unknowns, measured, first, _process(unknowns, process_noise), measurement


def _names(parameters: Priors) -> list[str]:
    if isinstance(parameters, Fit):
        return list(parameters.names)
    named = {} if parameters is None else checks.by_name("parameters", parameters)
    if named is None:
        raise TypeError(
            "parameters must say how far each may be off, as in {'m': 0.3}, or be the result of "
            f"fit(), got {parameters!r}."
        )
    return list(named)


def _first_estimate(unknowns: Unknowns, initial: Now, parameters: Priors) -> Array:
    group, kind = unknowns.group, "state or estimated parameter"
    if not unknowns.parameters.size:
        kind = "state"
    given = check_names(unknowns.model, initial, "initial", [group, _delayed(unknowns.model)], kind)
    given = {name: value for name, value in given.items() if name in group}
    fitted = parameters.parameters if isinstance(parameters, Fit) else {}
    mean = checks.place("The initial", kind, fitted | dict(given), group.slices)
    mean = np.where(np.isnan(mean), group.defaults, mean)
    for name, where in group.slices.items():
        if np.isnan(mean[where]).any():
            what, key = (
                ("state", "initial") if name in unknowns.model.states else ("parameter", "default")
            )
            raise ValueError(
                f"The {what} {name!r} has no value. Give it in initial=, or declare it with {key}=."
            )
    return mean


def _delayed(model: Model) -> Group:
    return Group(control for control in model.controls if control.delay)


def _past_inputs(model: Model, initial: Now) -> Array:
    """The delayed inputs that are on their way at the start, which `initial` may name."""
    named = check_names(model, initial, "initial", [model.givens, _delayed(model)])
    now = dict.fromkeys(model.declared(model.givens.slices), 0.0)
    past = {name: named[name] for name in model.delays if name in named}
    return read_conditions(model, now | past).parameters[0, model.delays.queues]


def _prior_covariance(unknowns: Unknowns, parameters: Priors) -> Array:
    if not isinstance(parameters, Fit):
        given = {} if parameters is None else parameters
        return np.diag(deviations("parameters", given, unknowns.parameters) ** 2)
    if parameters.unidentifiable:
        raise ValueError(
            f"The fit left {', '.join(parameters.unidentifiable)} undetermined, so it is no prior. "
            "Fit fewer parameters, or give each one's deviation, as in parameters={'m': 0.3}."
        )
    return checks.covariance("parameters", parameters.covariance, unknowns.parameters.labels)


def _process(unknowns: Unknowns, given: Numbers) -> Array:
    """Noise that names no parameter, and has no entries for them, leaves them constant."""
    what, group, states = "process_noise", unknowns.group, unknowns.model.states
    shape = () if isinstance(given, Mapping) else np.asarray(given).shape
    if shape[:1] == (group.size,) or (len(shape) < 2 and checks.by_name(what, given)):
        return _covariance(what, given, group)
    return np.pad(_covariance(what, given, states), (0, unknowns.parameters.size))


def _covariance(what: str, given: Numbers, group: Group) -> Array:
    if isinstance(given, Mapping) or np.ndim(given) < 2:
        return np.diag(deviations(what, given, group) ** 2)
    for label in checks.matrix_labels(what, given) or ():
        checks.choice(f"name in {what}", label, group.labels)
    return checks.covariance(what, given, group.labels)
