"""IPOPT through CasADi, quiet, and called on flat arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered

CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
NOT_FINITE = "Invalid_Number_Detected"
OUT_OF_TIME = "Maximum_WallTime_Exceeded"

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 1000,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "honor_original_bounds": "yes",
}
QUIET = {
    "print_time": False,
    "error_on_fail": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}


Options = Mapping[str, str | int | float]
"""A solver's options, by its own names."""


class Result(NamedTuple):
    variables: Array
    status: str
    iterations: int
    duals: list[Array]


class Ipopt:
    """A solver for `nlp`, given CasADi's `derivatives` options and IPOPT's own `options`."""

    def __init__(
        self, nlp: dict[str, ca.SX], derivatives: dict[str, ca.Function], options: Options
    ) -> None:
        settings = QUIET | derivatives | {"ipopt": _IPOPT | dict(options)}
        try:
            self.function = ca.nlpsol("nlp", "ipopt", nlp, settings)
        except RuntimeError as error:
            if "IPOPT" not in str(error).upper():
                raise
            raise ValueError(f"IPOPT refused its options: {str(error).splitlines()[-1]}") from None
        self._call = Buffered(self.function)

    def __call__(self, guess: Array, data: Array, *bounds: Array) -> Result:
        """`bounds` are both of the variables, then both of the constraints; duals may follow."""
        solution, _, _, *duals, _ = self._call(guess, data, *bounds)
        stats = self._call.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi reports Ctrl-C as this status, and carries on
        solution = np.clip(solution, bounds[0], bounds[1])
        return Result(solution, stats["return_status"], stats.get("iter_count", 0), duals)


def read_options(options: Options | None) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must map the solver's option names to values, got {options!r}.")
    return dict(options or {})


def from_duals(push: float) -> dict[str, Any]:
    """The options of a start with duals, which is moved only `push` into the interior."""
    moves = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    return {"warm_start_init_point": "yes"} | {f"warm_start_{move}": push for move in moves}
