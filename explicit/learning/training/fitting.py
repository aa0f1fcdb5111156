"""Fitting a network, and the region that it knows, with scikit-learn."""

import contextlib
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from ocp.checks import Array
from ocp.model import Model

from ..network import Familiar, Layer, Network, Scaling, single
from .features import Features

EPOCHS_IN_A_STAGE = 10
_FIRST_RATE = 8e-3
# Errors beyond this quantile pull no harder. They are where the teacher changes its basin.
_FITTED_SHARE = 0.98
_MOST_BATCH, _LEAST_BATCH, _LEAST_BATCHES = 256, 32, 16
# The inputs that are applied count in full, and the rest of the plan at least this much.
_LATER_WEIGHT = 0.25
# Decorrelation stretches no direction that is thinner than this any further.
_THINNEST = 0.2
# A feature is familiar up to this share of its range beyond the data, and an output allowed.
_FEATURE_MARGIN, _OUTPUT_MARGIN = 0.1, 0.5
# An end of an output's range is a stop if this share of the data lies within this share of it.
_AT_A_STOP, _TOUCHING = 0.005, 1e-4
_BALLS, _BALL_MARGIN = 24, 1.2


def require_scikit_learn() -> None:
    try:
        import sklearn  # noqa: F401
    except ImportError:
        raise ImportError(
            "Learning a policy needs scikit-learn: install paretompc's extra `learn`. Running one "
            "does not."
        ) from None


class Fit:
    """A network that goes on learning as data is added. The first data sets its units."""

    def __init__(
        self,
        model: Model,
        features: Features,
        first: tuple[Array, Array],
        layers: tuple[int, ...],
        apply: int,
        seed: int,
    ) -> None:
        from sklearn.neural_network import MLPRegressor

        self.features, self._model = features, model
        inputs, outputs = first[0][:, : features.inputs], first[1]
        # A rare value, such as that of a flag at the first step, must not become a huge input.
        self._units = (
            inputs.mean(axis=0),
            np.maximum(inputs.std(axis=0), np.ptp(inputs, axis=0) / 8),
        )
        self._whitening = _whitening((inputs - self._units[0]) / self._units[1])
        later = np.maximum(np.arange(model.plan_rows) + 1 - apply - model.linear_inputs, 0)
        weights = np.repeat(np.maximum(0.5**later, _LATER_WEIGHT), model.controls.size)
        spread = self._by_control(np.std, outputs) / np.append(weights, [1.0] * model.free_time)
        self._output_units = self._by_control(np.mean, outputs), np.where(spread > 0, spread, 1.0)
        self._regressor = MLPRegressor(
            hidden_layer_sizes=layers,
            activation="tanh",
            alpha=0.0,
            max_iter=EPOCHS_IN_A_STAGE,
            n_iter_no_change=10**9,
            warm_start=True,
            random_state=np.random.RandomState(np.random.MT19937(seed)),
        )

    def improve(
        self, values: Array, outputs: Array, stages: int, decay: float, done: Callable[[], None]
    ) -> Network:
        """Adam on the features' `values` and the teacher's `outputs`, at a rate that decays."""
        margin = _FEATURE_MARGIN * np.ptp(values, axis=0) + self.features.rounding
        features = Scaling(values.min(axis=0) - margin, values.max(axis=0) + margin, *self._units)
        scaling, (at_lower, at_upper) = self._output_scaling(outputs)
        inputs = (features.standardised(values) @ self._whitening).astype(np.float32)
        wanted, regressor = scaling.standardised(outputs).astype(np.float32), self._regressor
        batch = np.clip(len(inputs) // _LEAST_BATCHES, _LEAST_BATCH, _MOST_BATCH)
        with _quietly():
            for rate in np.geomspace(_FIRST_RATE, _FIRST_RATE * decay, stages).tolist():
                goal = wanted
                if hasattr(regressor, "coefs_"):
                    # To overshoot a stop is no error, since the output is clamped there. That
                    # spares the network the kink, which is what it would fit worst.
                    own = regressor.predict(inputs).reshape(wanted.shape)
                    beyond = (at_lower & (own < wanted)) | (at_upper & (own > wanted))
                    error = np.where(beyond, 0, wanted - own)
                    limit = np.quantile(np.abs(error), _FITTED_SHARE, axis=0)
                    goal = own + np.clip(error, -limit, limit)
                regressor.set_params(learning_rate_init=rate, batch_size=min(int(batch), len(goal)))
                regressor.fit(inputs, goal if goal.shape[1] > 1 else goal.ravel())
                done()
        matrices = [self._whitening @ regressor.coefs_[0], *regressor.coefs_[1:]]
        pairs = zip(matrices, regressor.intercepts_, strict=True)
        return Network(features, [Layer(*map(single, pair)) for pair in pairs], scaling)

    def _output_scaling(self, outputs: Array) -> tuple[Scaling, list[np.ndarray]]:
        """With it, which `outputs` lie at a lower stop, and which at an upper one."""
        least, most = (self._by_control(end, outputs) for end in (np.min, np.max))
        ends, stopped = [], []
        for end, outwards in ((least, least - most), (most, most - least)):
            touching = np.abs(outputs - end) <= _TOUCHING * (most - least)
            is_stop = self._by_control(np.mean, touching) >= _AT_A_STOP
            ends.append(np.where(is_stop, end, end + _OUTPUT_MARGIN * outwards))
            stopped.append(touching & is_stop)
        return Scaling(ends[0], ends[1], *self._output_units), stopped

    def _by_control(self, statistic: Callable[..., Array], outputs: np.ndarray) -> Array:
        """For each output, the `statistic` of its control over all the steps."""
        model = self._model
        plans, durations = np.hsplit(outputs, [model.plan_size])
        controls = statistic(plans.reshape(-1, model.controls.size), axis=0)
        return np.append(np.tile(controls, model.plan_rows), statistic(durations, axis=0))


def familiar_region(inputs: Array, seed: int) -> Familiar:
    """Balls around the clusters of the network's `inputs`, which hold them all."""
    from sklearn.cluster import KMeans

    whitening = single(_whitening(inputs))
    points, generator = inputs @ whitening, np.random.RandomState(np.random.MT19937(seed))
    with _quietly():
        clusters = KMeans(min(_BALLS, 1 + len(points) // 100), n_init=1, random_state=generator)
        members, centres = clusters.fit_predict(points), single(clusters.cluster_centers_)
    # At least one standard deviation, or a cluster at a set point would hold nothing else.
    radii = np.ones(len(centres))
    np.maximum.at(radii, members, np.linalg.norm(points - centres[members], axis=1))
    return Familiar(whitening, centres, single(_BALL_MARGIN * radii))


def _whitening(inputs: Array) -> Array:
    """A matrix that decorrelates `inputs`. Closed loops tie states, and previews their nodes."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(inputs.T, bias=True)))
    return (axes / np.sqrt(np.abs(variances) + _THINNEST**2)) @ axes.T


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """On one thread, which is fastest at this size and gives a seed one result."""
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn turns Ctrl-C into this warning, and would go on to the next stage.
        warnings.filterwarnings("error", "Training interrupted", UserWarning)
        try:
            yield
        except UserWarning as warning:
            raise warning.__context__ or warning from None
