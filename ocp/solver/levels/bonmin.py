"""Branch and bound by Bonmin, which has to be kept from the terminal and from Ctrl-C."""

import contextlib
import io
import sys
import threading
import time
from collections.abc import Sequence
from typing import TextIO

import casadi as ca
import numpy as np

from ...checks import Array
from ...compiled import Buffered, interrupt_restorer, raise_swallowed
from ...transcription import Actuators, Symbolic
from ..ipopt import CONVERGED, NODE_LIMIT, QUIET, Result

EXHAUSTED = "No_Better_Levels"

_OPTIONS = {
    "algorithm": "B-BB",
    "print_level": 0,
    "sb": "yes",
    "cutoff_decr": 1e-8,
    # Rounding has given a first plan, and this one's own search knows no limit.
    "heuristic_dive_MIP_fractional": "no",
    "max_iter": 300,
    "mumps_pivtol": 1e-2,
}
_STATUSES = {"SUCCESS": CONVERGED[0], "INFEASIBLE": EXHAUSTED}
_one_at_a_time = threading.Lock()  # it has global state


def search_by_bonmin(
    nlp: dict[str, Symbolic],
    actuators: Actuators,
    arguments: Sequence[Array],
    cutoff: float,
    nodes: int,
    deadline: float,
) -> Result:
    """The best levels that cost less than `cutoff`, if it finds any within so many `nodes`.

    `arguments` are the guess, the data and the four bounds, as `Ipopt` takes them.
    """
    guess, data, lower, upper, below, above = arguments
    ties, sides, most = _integers(actuators, len(guess))
    own, whole = ca.MX.sym("variables", len(guess)), ca.MX.sym("integers", len(most))
    given, watch = ca.MX.sym("data", len(data)), _Watch()
    cost, rows = ca.Function("program", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])(own, given)
    variables = ca.vertcat(own, whole)
    program = {
        "x": variables,
        "p": given,
        "f": cost + watch(given[0]),
        "g": ca.densify(ca.vertcat(rows, ties @ variables)),
    }
    limits = {NODE_LIMIT: nodes, "time_limit": min(max(deadline - time.perf_counter(), 1e-3), 1e9)}
    settings = QUIET | {
        "discrete": [False] * len(guess) + [True] * len(most),
        "bonmin": _OPTIONS | limits | ({"cutoff": cutoff} if np.isfinite(cutoff) else {}),
    }
    with (
        _one_at_a_time,
        contextlib.redirect_stdout(_Muted(sys.stdout)),
        contextlib.redirect_stderr(_Muted(sys.stderr)),
    ):
        solver = Buffered(ca.nlpsol("levels", "bonmin", program, settings))
        try:
            found = solver(
                np.append(guess, most / 2),
                data,
                *(np.append(lower, 0 * most), np.append(upper, most)),
                *(np.append(below, sides[0]), np.append(above, sides[1])),
            )[0]
            status = solver.stats()["return_status"]
        except RuntimeError:
            found, status = guess, "Bonmin_Failed"
        finally:
            watch.restore()
    raise_swallowed()
    found = np.clip(np.nan_to_num(found[: len(guess)]), lower, upper)
    return Result(found, _STATUSES.get(status, status), 0, [])


def _integers(actuators: Actuators, size: int) -> tuple[ca.DM, Array, Array]:
    """Rows that tie a program's variables to further integers, their sides, and each one's most.

    Even levels are counted. Uneven ones have a switch for each gap, and those close in order.
    """
    rules, rows, sides, most = actuators.rules, list[dict[int, float]](), [], list[int]()
    for variable, place in enumerate(rules.moving.tolist()):
        if rules.stepped[place]:
            levels = rules.levels[place % rules.held.shape[1]]
            gaps, unit = np.diff(levels), np.diff(levels).min()
            gaps = gaps[:1] if np.ptp(gaps) <= 1e-9 * unit else gaps
            own = range(size + len(most), size + len(most) + len(gaps))
            most += [(len(levels) - 1) // len(gaps)] * len(gaps)
            rows.append(
                {variable: actuators.scale[place] / unit}
                | dict(zip(own, -gaps / unit, strict=True))
            )
            sides.append((levels[0] / unit,) * 2)
            rows += [{switch - 1: 1.0, switch: -1.0} for switch in own[1:]]
            sides += [(0.0, np.inf)] * len(own[1:])
    ties = ca.DM(len(rows), size + len(most))
    for at, row in enumerate(rows):
        for column, factor in row.items():
            ties[at, column] = factor
    return ties, np.transpose(sides), np.array(most, dtype=float)


class _Watch(ca.Callback):
    """Zero. Bonmin takes Ctrl-C for itself, and ends the process at the second, so this takes it
    back whenever the cost is evaluated. After one it fails, which ends the search."""

    def __init__(self) -> None:
        super().__init__()
        self.restore = interrupt_restorer()
        self.construct("watch", {"enable_fd": True})

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview], results: Sequence[memoryview]) -> int:
        try:
            self.restore()
            raise_swallowed()
            np.frombuffer(results[0])[0] = 0
        except BaseException:  # it is raised again once Bonmin has returned
            return 1
        return 0


class _Muted(io.TextIOBase):
    """Drops what this thread writes: no option stops Bonmin's log."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._thread = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._thread else self._stream.write(text)
