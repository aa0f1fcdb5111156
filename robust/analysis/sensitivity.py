"""Sobol indices: the share of each objective's variance that each input causes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ocp import Problem, checks
from ocp.checks import Array
from ocp.model import Model, Now, check_names, model_of
from ocp.transcription import Rollout, Situation

from ..fronts import for_rows, read_decisions, rolled_out
from ..minmax import read_situation
from ..uncertainty import sobol_points

if TYPE_CHECKING:
    import pandas as pd

_RESAMPLES = 200
_MOST_SAMPLES = 2**20


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """The result of `sobol_indices`. An objective that does not vary has indices of 0.

    Attributes
    ----------
    first_order, total
        (objective, input): the share of the variance that is due to the input alone, and to it
        together with all its interactions.
    first_order_interval, total_interval
        (objective, input, 2): the lower and upper ends of their confidence intervals.
    """

    objectives: tuple[str, ...]
    inputs: tuple[str, ...]
    first_order: Array
    total: Array
    first_order_interval: Array
    total_interval: Array

    def to_frame(self) -> "pd.DataFrame":
        """A row for each objective and input."""
        import pandas as pd

        columns: dict[str, Array] = {}
        for name in ("first_order", "total"):
            low, high = getattr(self, f"{name}_interval").reshape(-1, 2).T
            columns |= {name: getattr(self, name).ravel(), f"{name}_low": low, f"{name}_high": high}
        rows = [self.objectives, self.inputs]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(rows, names=["objective", "input"]))


def sobol_indices(
    problem: Problem,
    ranges: Mapping[str, tuple[float, float]],
    now: Now = None,
    *,
    plan: ArrayLike | None = None,
    duration: float | None = None,
    samples: int = 4096,
    confidence: float = 0.95,
    seed: int = 0,
    time: float = 0.0,
) -> SobolIndices:
    """First-order and total indices of the objectives, for independent and uniform inputs.

    Constraints play no part.

    Parameters
    ----------
    ranges
        (lower, upper) for each initial state, parameter or control that varies, or for one
        component, as in "x[0]". These are values, not offsets, held over the horizon.
    now
        What does not vary.
    plan, duration
        The controls that do not vary, (step, control), and the length of a free horizon. By
        default the controls are zero, or inside their bounds, and the length is the guess.
    samples
        A power of 2. The problem is evaluated `samples` times (2 + the number of inputs).
    confidence
        The level of the bootstrap intervals. They treat the Sobol points as random, so they err
        on the wide side.
    """
    model = model_of(problem, ())
    sides = _read_ranges(model, ranges)
    samples = checks.integer("samples", samples, least=2, most=_MOST_SAMPLES)
    if samples & (samples - 1):
        raise ValueError(f"samples must be a power of 2, such as 4096, got {samples}.")
    if not 0 < checks.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, got {confidence}.")
    seed = checks.integer("seed", seed, least=0)
    varied = {
        name: 0.0
        for name, where in model.givens.slices.items()
        if sides.keys() >= set(model.givens.labels[where])
    }
    situation = read_situation(problem, None, varied | dict(check_names(model, now).items()), time)
    function = _objectives(situation, _read_decision(situation, plan, duration), list(sides))
    evaluate = for_rows(function, samples * (len(sides) + 2))

    # Saltelli's design: two independent samples, then the first with each column of the second.
    lower, upper = np.array(list(sides.values())).T
    unit = (sobol_points(2 * len(sides), samples, seed) + 1) / 2
    first, second = (lower + half * (upper - lower) for half in np.hsplit(unit, 2))
    mixed = (np.where(swap, second, first) for swap in np.eye(len(sides), dtype=bool))
    values = np.array([evaluate(rows)[0].T for rows in (first, second, *mixed)])
    if not (finite := np.isfinite(values).all(axis=(0, 2))).all():
        name = model.objective_names[finite.argmin()]
        raise ValueError(f"The objective {name!r} is not finite all over the ranges. Narrow them.")
    values -= values[:1, :, :1].copy()  # so that a constant has no variance, even by rounding

    draws = np.random.default_rng(seed)
    resampled = [
        _estimate(values.take(draws.integers(samples, size=samples), axis=2))
        for _ in range(_RESAMPLES)
    ]
    ends = np.quantile(resampled, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    estimates, intervals = _estimate(values), np.moveaxis(ends, 0, -1)
    return SobolIndices(model.objective_names, tuple(sides), *estimates, *intervals)


def _estimate(values: Array) -> Array:
    """(first order or total, objective, input), from values (matrix, objective, sample)."""
    from scipy import stats

    objectives, samples = values.shape[1:]
    if objectives == 1:  # SciPy fails on one objective of one input
        values = np.tile(values, (1, 2, 1))
    design = {"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}
    found = stats.sobol_indices(func=design, n=samples)
    indices = np.reshape([found.first_order, found.total_order], (2, values.shape[1], -1))
    return indices[:, :objectives]


def _read_ranges(
    model: Model, ranges: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """The range of each component, by its label."""
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(f"ranges must map names to (lower, upper), got {ranges!r}.")
    known = {
        name: group.labels[where]
        for group in (model.givens, model.controls)
        for name, where in group.places.items()
    }
    sides = {}
    for name, interval in ranges.items():
        labels = known[checks.choice("state, parameter or control", name, known)]
        what = f"The range of {name!r}"
        lower, upper = (checks.vector(what, s, len(labels)) for s in checks.pair(what, interval))
        if (lower >= upper).any():
            raise ValueError(f"{what} must have its lower side below its upper, got {interval}.")
        for label, low, high in zip(labels, lower, upper, strict=True):
            if label in sides:
                raise ValueError(f"{label!r} has two ranges: name a vector or its components.")
            sides[label] = low, high
    return sides


def _read_decision(situation: Situation, plan: Any, duration: float | None) -> Array:
    model = situation.model
    if plan is None:
        plan = situation.actuators.idle()[: model.plan_size].reshape(model.plan_shape)
    if duration is None and model.free_time:
        duration = model.duration
    decisions = read_decisions(situation, plan, duration)
    if len(decisions) != 1:
        raise ValueError(f"plan must be one plan, of shape {model.plan_shape}.")
    return decisions[0]


def _objectives(situation: Situation, fixed: Array, labels: list[str]) -> ca.Function:
    """The objectives as a function of the inputs that vary."""
    model = rolled_out("sobol_indices", situation, fixed[None])[0].model
    inputs = ca.SX.sym("inputs", len(labels))
    decision, conditions = ca.SX(ca.DM(fixed)), ca.SX(ca.DM(situation.conditions.packed()))
    # The labels in the order of `Conditions.packed`, and of a flat plan.
    given = model.states.labels + model.parameters.labels * (model.steps + 1)
    for target, places in (
        (conditions, given),
        (decision, model.controls.labels * model.plan_rows),
    ):
        for place, label in enumerate(places):
            if label in labels:
                target[place] = inputs[labels.index(label)]
    costs, _, _ = Rollout.of(model, situation.layout).score()(decision, conditions, ca.SX(0, 1))
    return ca.Function("objectives", [inputs], [costs])
