"""A transcription on IPOPT: built once, solved for any conditions."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..transcription import Duals, Trajectory, Transcription
from .ipopt import CONVERGED, NOT_FINITE, OUT_OF_TIME, Ipopt, Options, from_duals
from .lane_derivatives import LaneDerivatives
from .sqp_predictor import MOST_VARIABLES, PredictedIpopt


@dataclass(frozen=True, eq=False)
class Start:
    """A guess: the decision, and the rest as in `Trajectory`."""

    decision: Array
    variables: Array
    branches: Array | None = None
    duals: Duals | None = None


@dataclass(frozen=True, eq=False)
class Attempt:
    """Where a solver stopped, and why."""

    trajectory: Trajectory
    status: str
    iterations: int = 0

    @property
    def converged(self) -> bool:
        return self.status in CONVERGED and self.trajectory.finite

    def as_start(self) -> Start:
        found = self.trajectory
        return Start(found.decision, found.variables, found.branches, found.duals)


class Nlp:
    """IPOPT on one transcription.

    If `repeated`, as in a controller, it takes longer to build in order to solve faster.
    """

    def __init__(self, transcription: Transcription, options: Options, repeated: bool) -> None:
        program, data = transcription.program, transcription.data
        variables, lower, upper, guess = program.variables()
        constraints, below, above, duals = program.constraints()
        merged = ca.cse(ca.vertcat(transcription.cost, constraints))
        cost, constraints = merged[0], merged[1:, 0]
        nlp = {"x": variables, "p": data, "f": cost, "g": constraints}
        small = repeated and variables.numel() <= MOST_VARIABLES
        if small and LaneDerivatives.pay_off(nlp):
            derivatives = (lanes := LaneDerivatives(nlp)).functions
            self._callbacks = lanes  # CasADi keeps no reference to them
        else:
            # Differentiated apart, wide rows and wide columns (a free duration) each take few
            # sweeps. Together they would take one for every step.
            blocks = (constraints[: program.local_rows, 0], constraints[program.local_rows :, 0])
            jacobian = ca.vertcat(*(ca.jacobian(block, variables) for block in blocks))
            derivatives = {
                "jac_g": ca.Function("jac_g", [variables, data], [constraints, jacobian])
            }
        self._solver = Ipopt(nlp, derivatives, options)
        derivatives = derivatives | {"hess_lag": self._solver.function.get_function("nlp_hess_l")}
        self._predicted = PredictedIpopt(nlp, derivatives, options) if small else None
        self._warm = None
        if repeated and not small:
            self._warm = Ipopt(nlp, derivatives, from_duals(1e-3) | dict(options))

        # Guesses of slacks and epigraph variables are expressions of the variables before them.
        while ca.symvar(guess) and ca.depends_on(guess, variables):
            guess = ca.substitute(guess, variables, guess)
        self._prepare = Buffered(
            ca.Function(
                "prepare",
                [data, *transcription.guesses],
                [guess, lower, upper, below, above, duals],
                {"cse": True},
            )
        )
        self._readout, self._plan_size = transcription.readout, transcription.plan_size
        self._read = Buffered(
            ca.Function("read", [variables, data], self._readout.outputs, {"cse": True})
        )

    def solve(self, data: Array, start: Start) -> Attempt:
        guess, *bounds, duals = self._begin(data, start)
        if not np.isfinite(guess).all():
            return Attempt(self._trajectory(guess, data), NOT_FINITE)
        result = self._predicted(guess, data, bounds, duals) if self._predicted else None
        if self._warm and start.duals and start.duals.program is self:
            result = self._warm(guess, data, *bounds, *start.duals.values)
        if result is None or result.status not in (*CONVERGED, OUT_OF_TIME):
            result = self._solver(guess, data, *bounds)
        found = replace(self._trajectory(result.variables, data), duals=Duals(self, result.duals))
        return Attempt(found, result.status, result.iterations)

    def symbolic(self, decision: ca.MX, data: ca.MX) -> ca.MX:
        """The decision that a solve from `decision` ends at. For single shooting only."""
        guess, *bounds, _ = self._prepare.function(data, decision, 0, 0)
        solution = self._solver.function(guess, data, *bounds, 0, 0)[0]
        return self._read.function(solution, data)[0]

    def is_differentiable(self, data: Array, start: Start) -> bool:
        """Whether the program and its first derivatives are finite at `start`."""
        guess = self._begin(data, start)[0]
        return all(np.isfinite(part).all() for f in self._derivatives for part in f(guess, data))

    def magnitudes(self, data: Array, start: Start) -> tuple[Array, Array]:
        """Each objective at `start`, and how much it moves nearby: a first idea of its scale."""
        guess, lower, upper, *_ = self._begin(data, start)
        guess = np.nan_to_num(guess, nan=0.0, posinf=0.0, neginf=0.0)
        reach = np.minimum((upper - lower) / 4, np.maximum(np.abs(guess), 1))
        steps = np.random.default_rng(0).uniform([[-0.5], [-1.5]], [[1.5], [0.5]], (2, guess.size))
        # The plan alone moves first. States move only for the costs that see nothing else, since
        # a generous scale= on them would make a cost look far more sensitive than it is.
        in_plan = np.arange(guess.size) < len(start.decision)
        centre, *others = (
            self._trajectory(np.clip(guess + step * reach, lower, upper), data).costs[0]
            for step in (0, *(steps * in_plan), *steps)
        )
        with np.errstate(invalid="ignore"):
            by_plan, by_all = np.fmax.reduce(np.abs(others - centre).reshape(2, 2, -1), axis=1)
        moved = np.where(by_plan > 0, by_plan, by_all)
        usable = np.isfinite(moved) & (moved > 0)
        return np.where(np.isfinite(centre), centre, 0.0), np.where(usable, moved, 1.0)

    @cached_property
    def _derivatives(self) -> list[Buffered]:
        solver = self._solver.function
        return [Buffered(solver.get_function(name)) for name in ("nlp_grad_f", "nlp_jac_g")]

    def _begin(self, data: Array, start: Start) -> list[Array]:
        """The program's guess, its four bounds, and the guess of its duals."""
        branches = start.decision[: self._plan_size] if start.branches is None else start.branches
        branches = np.resize(branches, self._prepare.function.nnz_in(3))
        return self._prepare(data, start.decision, start.variables.ravel(), branches)

    def _trajectory(self, variables: Array, data: Array) -> Trajectory:
        return self._readout.read(self._read(variables, data))


def typical_size(values: Array, sensitivities: Array) -> Array:
    """The unit in which to solve for a lone cost, from its `Nlp.magnitudes`."""
    return np.clip(np.abs(values), 1e-4 * sensitivities, sensitivities)
