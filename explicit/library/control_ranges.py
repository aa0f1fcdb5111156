"""Where to draw inputs from."""

import numpy as np

from ocp.checks import Array
from ocp.model import Model
from ocp.transcription import OUT_OF_REACH

# Without bounds, a control is taken to range over this many times its scale either way.
_UNBOUNDED_REACH = 3.0


def finite_range(
    lower: Array, upper: Array, scale: Array, *, far_bounds: bool = False, rest: Array | float = 0.0
) -> tuple[Array, Array]:
    """Bounds of controls, with a stand-in for each that is infinite, or else too far to matter."""
    rest, reach = np.minimum(np.maximum(lower, rest), upper), _UNBOUNDED_REACH * scale
    far = np.finfo(float).max if far_bounds else OUT_OF_REACH * scale
    return (
        np.where(rest - lower <= far, lower, rest - reach),
        np.where(upper - rest <= far, upper, rest + reach),
    )


def control_range(
    model: Model, givens: Array, scale: Array, *, far_bounds: bool = False
) -> tuple[Array, Array]:
    """The `finite_range` of the controls at each row of `givens`."""
    sides = np.array([model.control_bounds(row[model.states.size :]) for row in givens])[..., 0]
    rest = np.nan_to_num(model.guesses)
    lower, upper = finite_range(sides[:, 0], sides[:, 1], scale, far_bounds=far_bounds, rest=rest)
    return lower, np.maximum(lower, upper)


def random_plan(model: Model, givens: Array, scale: Array, rng: np.random.Generator) -> Array:
    """A flat plan that leans to one side, often at a bound: white noise would get nowhere."""
    lower, upper = control_range(model, givens[None], scale)
    shares = rng.uniform(-0.4, 1.4, model.controls.size) + rng.uniform(-0.3, 0.3, model.plan_shape)
    return (lower + np.clip(shares, 0, 1) * (upper - lower)).ravel()
