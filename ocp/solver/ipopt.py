"""IPOPT through CasADi, quiet, and called on flat arrays."""

import contextlib
import io
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .. import checks
from ..checks import Array
from ..compiled import Buffered

CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
NOT_FINITE = "Invalid_Number_Detected"
OUT_OF_TIME = "Maximum_WallTime_Exceeded"
NODE_LIMIT = "node_limit"
"""The one option that is for Bonmin's search among levels, and not for IPOPT."""

_STOPPED = ("User_Requested_Stop", "Maximum_CpuTime_Exceeded")
_REFUSED = ("Invalid_Option", "Unrecoverable_Exception", "Internal_Error")

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 1000,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "honor_original_bounds": "yes",
    # Scenarios that are not the worst weigh next to nothing, and stiff rows weigh a lot. IPOPT's
    # own threshold of 1e-6 loses those digits. It then takes the linear system for singular,
    # regularises it at every iteration, and crawls.
    "mumps_pivtol": 1e-2,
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


class Clock(ca.Callback):
    """Stops a solver for `nlp` at the first iteration that ends after its deadline."""

    def __init__(self, nlp: dict[str, ca.SX]) -> None:
        super().__init__()
        self._own = threading.local()  # controllers in several threads share a program
        x, g, p = (nlp[key].numel() for key in "xgp")
        self._sizes = {"x": x, "f": 1, "g": g, "lam_x": x, "lam_g": g, "lam_p": p}
        self.construct("clock", {})

    def set(self, deadline: float) -> None:
        self._own.deadline = deadline

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[ca.nlpsol_out(index)])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview], results: Sequence[memoryview]) -> int:
        np.frombuffer(results[0])[0] = time.perf_counter() > self._own.deadline
        return 0


class Ipopt:
    """A solver for `nlp`, given CasADi's `functions` options and IPOPT's own `options`."""

    def __init__(
        self, nlp: dict[str, ca.SX], functions: dict[str, ca.Function], options: Options
    ) -> None:
        own = {name: value for name, value in options.items() if name != NODE_LIMIT}
        settings = QUIET | functions | {"ipopt": _IPOPT | own}
        self.function = ca.nlpsol("nlp", "ipopt", nlp, settings)
        self._call = Buffered(self.function)

    def __call__(self, guess: Array, data: Array, *bounds: Array) -> Result:
        """`bounds` are both of the variables, then both of the constraints; duals may follow."""
        solution, _, _, *duals, _ = self._call(guess, data, *bounds)
        stats = self._call.stats()
        status = stats["return_status"]
        if status == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi reports Ctrl-C as this status, and carries on
        solution = np.clip(solution, bounds[0], bounds[1])
        status = OUT_OF_TIME if status in _STOPPED else status
        return Result(solution, status, stats.get("iter_count", 0), duals)


def read_options(options: Options | None) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must map the solver's option names to values, got {options!r}.")
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in (options or {}).items()}


def require_accepted(options: Options) -> None:
    """Try `options` on a tiny program, and name those that IPOPT does not take."""
    checks.integer(NODE_LIMIT, options.get(NODE_LIMIT, 0), least=0, most=10**9)
    if options and (reason := _refusal(options)):
        alone = [name for name, value in options.items() if _refusal({name: value})]
        named = ", ".join(f"{name}={options[name]!r}" for name in alone or options)
        raise ValueError(f"IPOPT refused its options {named}: {reason}")


def _refusal(options: Options) -> str:
    # Where HSL is missing IPOPT refuses its other solvers, but crashes on this one.
    if options.get("linear_solver") == "ma97" and (
        reason := _refusal({**options, "linear_solver": "ma27"})
    ):
        return reason
    x, infinite = ca.SX.sym("x", 2), np.full(2, np.inf)
    nlp = {"x": x, "f": ca.sumsqr(x - 1), "g": ca.sum1(x)}
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            solver = Ipopt(nlp, {}, options)
            status = solver(np.zeros(2), np.empty(0), -infinite, infinite, *np.ones((2, 1))).status
    except (RuntimeError, NotImplementedError) as error:
        return str(error).strip().splitlines()[-1].rpartition(".cpp:")[2].lstrip("0123456789: ")
    return f"it stops with {status}. It may lack what they name." if status in _REFUSED else ""


def from_duals(push: float) -> dict[str, Any]:
    """The options of a start with duals, which is moved only `push` into the interior."""
    moves = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    return {"warm_start_init_point": "yes"} | {f"warm_start_{move}": push for move in moves}
