"""A quick way to a small dense program's optimum: SQP predicts it, and IPOPT corrects it.

An interior-point method needs about ten iterations even from a good start, and each costs the same
overhead however small the program. Active-set steps from that start cost a fraction. Their result
stands if it passes IPOPT's test of optimality, and else IPOPT goes on from it.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from .ipopt import CONVERGED, QUIET, Ipopt, Options, Result, from_duals

MOST_VARIABLES = 64
_TOLERANCE = 1e-6

_SQP = {
    "qpsol": "daqp",
    "qpsol_options": {"error_on_fail": False},
    "convexify_strategy": "eigen-reflect",
    "convexify_margin": 1e-7,
    "tol_du": _TOLERANCE,
    "print_header": False,
    "print_iteration": False,
    "print_status": False,
}
_FROM_THE_OPTIMUM: Options = from_duals(1e-8) | {"mu_strategy": "monotone", "mu_init": 1e-7}
_MOST_PREDICTIONS = _MOST_CORRECTIONS = 20


class PredictedIpopt:
    """`derivatives` has `jac_g`, `hess_lag` as an upper triangle, and any `iteration_callback`."""

    def __init__(
        self,
        nlp: dict[str, ca.SX],
        derivatives: dict[str, ca.Function],
        options: Options,
        warm: Options,
    ) -> None:
        """`options` are the caller's, and `warm` the defaults for a start near the optimum."""
        sizes = [nlp["x"].numel(), nlp["p"].numel(), 1, nlp["g"].numel()]
        point = [ca.MX.sym("argument", size) for size in sizes]
        cost = ca.Function(
            "cost", [nlp["x"], nlp["p"]], [nlp["f"], ca.gradient(nlp["f"], nlp["x"])]
        )
        first = [*cost(*point[:2]), *derivatives["jac_g"](*point[:2])]
        # Convexifying needs the whole diagonal, also of the variables that enter linearly.
        upper = derivatives["hess_lag"](*point)
        second = ca.triu2symm(ca.project(upper, upper.sparsity() + ca.Sparsity.diag(sizes[0])))
        functions = {
            "jac_fg": ca.Function("jac_fg", point[:2], first),
            "hess_lag": ca.Function("hess_lag", point, [second]),
        }
        functions |= {name: f for name, f in derivatives.items() if name == "iteration_callback"}
        most = int(options.get("max_iter", _MOST_CORRECTIONS))
        sqp = QUIET | _SQP | functions | {"max_iter": min(most, _MOST_PREDICTIONS)}
        self._predict = Buffered(ca.nlpsol("predictor", "sqpmethod", nlp, sqp))
        hot: Options = {
            **warm,
            **options,
            **_FROM_THE_OPTIMUM,
            "max_iter": min(most, _MOST_CORRECTIONS),
        }
        # Any other option, such as one for its log, is a wish that IPOPT should run.
        self._may_stand = (
            options.keys() <= {"tol", "max_iter"} and float(options.get("tol", 0)) >= _TOLERANCE
        )
        self._confirm = Ipopt(nlp, derivatives, hot)

    def __call__(self, guess: Array, data: Array, *bounds_and_duals: Array) -> Result:
        """As `Ipopt`, with a guess of the duals."""
        bounds = bounds_and_duals[:4]
        nothing = Result(guess, "Not_Predicted", 0, [])
        try:
            variables, _, rows, *multipliers, _ = self._predict(guess, data, *bounds_and_duals)
            predicted = self._predict.stats()["success"]
        except RuntimeError as error:
            # It raises on a Hessian with NaN in it, and has no statistics after an early exit.
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            return nothing
        if not predicted or not np.isfinite(variables).all():
            return nothing
        if self._may_stand and _is_complementary(np.append(variables, rows), bounds, multipliers):
            return Result(np.clip(variables, *bounds[:2]), CONVERGED[0], 0, multipliers)
        return self._confirm(variables, data, *bounds, *multipliers)


def _is_complementary(values: Array, bounds: Sequence[Array], multipliers: list[Array]) -> bool:
    """What SQP's own test of the gradient leaves: that only the sides which are met push."""
    duals = np.concatenate(multipliers)
    above, below = values - np.concatenate(bounds[::2]), np.concatenate(bounds[1::2]) - values
    slack = np.where(duals > 0, below, np.where(duals < 0, above, 0.0))
    return bool(
        min(above.min(), below.min()) >= -_TOLERANCE / 10
        and (slack * np.abs(duals)).max() <= _TOLERANCE
    )
