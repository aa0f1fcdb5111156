"""A quick way to a small dense program's optimum: SQP predicts it, and IPOPT confirms it.

An interior-point method needs about ten iterations even from a good start, and each costs the same
overhead however small the program. Active-set steps from that start cost a fraction. IPOPT then
begins at their primal and dual solution, and applies its own test of convergence.
"""

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from .ipopt import QUIET, Ipopt, Options, Result, from_duals

MOST_VARIABLES = 64

_SQP = {
    "qpsol": "daqp",
    "qpsol_options": {"error_on_fail": False},
    "convexify_strategy": "eigen-reflect",
    "convexify_margin": 1e-7,
    "print_header": False,
    "print_iteration": False,
    "print_status": False,
}
_FROM_THE_OPTIMUM: Options = from_duals(1e-8) | {"mu_strategy": "monotone", "mu_init": 1e-7}
_MOST_PREDICTIONS = _MOST_CORRECTIONS = 20


class PredictedIpopt:
    """`derivatives` has `jac_g`, `hess_lag` as an upper triangle, and any `iteration_callback`."""

    def __init__(
        self, nlp: dict[str, ca.SX], derivatives: dict[str, ca.Function], options: Options
    ) -> None:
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
        hot: Options = {**options, **_FROM_THE_OPTIMUM, "max_iter": min(most, _MOST_CORRECTIONS)}
        self._confirm = Ipopt(nlp, derivatives, hot)

    def __call__(self, guess: Array, data: Array, *bounds_and_duals: Array) -> Result:
        """As `Ipopt`, with a guess of the duals."""
        bounds = bounds_and_duals[:4]
        nothing = Result(guess, "Not_Predicted", 0, [])
        try:
            variables, _, _, *multipliers, _ = self._predict(guess, data, *bounds_and_duals)
            predicted = self._predict.stats()["success"]
        except RuntimeError as error:
            # It raises on a Hessian with NaN in it, and has no statistics after an early exit.
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            return nothing
        if not predicted or not np.isfinite(variables).all():
            return nothing
        return self._confirm(variables, data, *bounds, *multipliers)
