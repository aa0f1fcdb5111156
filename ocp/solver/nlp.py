"""A transcription on IPOPT: built once, solved for any conditions."""

import time
from dataclasses import replace
from enum import Enum, auto
from typing import Any

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..transcription import Duals, Situation, Symbolic, Trajectory, Transcription
from .attempt import Attempt, Origin, Start
from .ipopt import NOT_FINITE, OUT_OF_TIME, Clock, Ipopt, Options, Result, from_duals
from .lane_derivatives import LaneDerivatives
from .levels import search_by_bonmin
from .sqp_predictor import MOST_VARIABLES, PredictedIpopt

CROSSED = "Bounds_Crossed"


class Way(Enum):
    """The ways to run IPOPT."""

    PREDICTED = auto()
    """From the result of SQP, for a small program."""
    FROM_DUALS = auto()
    WARM = auto()
    COLD = auto()
    CLOSE = auto()
    """With hardly a barrier, which would push it out of the start's basin."""
    CAREFUL = auto()
    """With another barrier rule, and bounds that are not relaxed."""


_WARM: dict[str, Any] = {
    "max_iter": 200,
    "mu_strategy": "adaptive",
    "mu_init": 1e-3,
    "bound_mult_init_method": "mu-based",
    "min_refinement_steps": 0,
    "mumps_mem_percent": 100,
}
_OPTIONS: dict[Way, dict[str, Any]] = {
    Way.FROM_DUALS: _WARM | from_duals(1e-3),
    Way.WARM: _WARM,
    Way.COLD: {},
    Way.CLOSE: {"mu_init": 1e-6, "max_iter": 100} | from_duals(1e-6),
    Way.CAREFUL: {"max_iter": 300, "bound_relax_factor": 0.0, "mu_strategy": "adaptive"},
}


class Nlp:
    """IPOPT on one transcription.

    If `repeated`, as in a controller, it takes longer to build in order to solve faster. If
    `timed`, it reads the clock at every iteration.
    """

    def __init__(
        self, transcription: Transcription, options: Options, repeated: bool, timed: bool
    ) -> None:
        program, data = transcription.program, transcription.data
        variables, lower, upper, guess = program.variables()
        constraints, below, above, duals = program.constraints()
        merged = ca.cse(ca.vertcat(transcription.cost, constraints))
        cost, constraints = merged[0], merged[1:, 0]
        nlp = {"x": variables, "p": data, "f": cost, "g": constraints}
        exact = options.get("hessian_approximation", "exact") == "exact"
        small = repeated and exact and transcription.dense and variables.numel() <= MOST_VARIABLES
        if small and LaneDerivatives.pay_off(nlp):
            derivatives = (lanes := LaneDerivatives(nlp)).functions
            self._callbacks = lanes  # CasADi keeps no reference to them
        else:
            jacobian = _jacobian(constraints, variables, program.local_rows)
            derivatives = {
                "jac_g": ca.Function("jac_g", [variables, data], [constraints, jacobian])
            }
        self._identity = transcription.identity
        self._clock = Clock(nlp)
        self._nlp, self._options, self._repeated, self._small = nlp, options, repeated, small
        self._functions = derivatives | ({"iteration_callback": self._clock} if timed else {})
        self._solvers: dict[Way, Any] = {}
        # The other ways share these functions, which makes them quick to build.
        first = self._solver(Way.COLD).function
        for name, own in {"grad_f": "nlp_grad_f", "hess_lag": "nlp_hess_l"}.items():
            if exact or name != "hess_lag":
                self._functions[name] = first.get_function(own)
        if repeated:
            self._solver(Way.PREDICTED if small else Way.FROM_DUALS)
            self._solver(Way.WARM)
        for way in (Way.CLOSE, Way.CAREFUL) if timed else ():
            self._solver(way)
        self._cost, self._constraints = (Buffered(first.get_function(f"nlp_{n}")) for n in "fg")

        # Guesses of slacks and epigraph variables are expressions of the variables before them.
        while ca.symvar(guess) and ca.depends_on(guess, variables):
            guess = ca.substitute(guess, variables, guess)
        prepared = [guess, lower, upper, below, above, duals]
        if isinstance(variables, ca.MX):  # a loop takes the variables, whichever output is used
            prepared = ca.substitute(prepared, [variables], [ca.MX.zeros(variables.shape)])
            prepared = list(map(ca.densify, prepared))
        self._prepare = Buffered(
            ca.Function("prepare", [data, *transcription.guesses], prepared, {"cse": True})
        )
        self._readout, self._plan_size = transcription.readout, transcription.plan_size
        self._read = Buffered(
            ca.Function("read", [variables, data], self._readout.outputs, {"cse": True})
        )

    def ways_from(self, start: Start) -> list[Way]:
        """The ways that suit `start`, the quickest first."""
        if not self._repeated or start.origin is Origin.GUESS:
            return [Way.COLD]
        if self._small:
            return [Way.PREDICTED, Way.WARM]
        return [Way.FROM_DUALS, Way.WARM][
            not (start.duals and start.duals.program == self._identity) :
        ]

    def solve(
        self, situation: Situation, data: Array, start: Start, way: Way, deadline: float = np.inf
    ) -> Attempt:
        """One run. Its plan is exactly within the bounds, and is evaluated as such."""
        guess, *bounds, duals = self._begin(data, start)
        actuators, moving = situation.actuators, situation.actuators.rules.moving
        if situation.pinned is not None:
            pins = np.flatnonzero(actuators.rules.stepped[moving])
            for part in (guess, *bounds[:2]):
                part[pins] = (situation.pinned / actuators.scale)[moving[pins]]
        lower, upper = np.concatenate(bounds[::2]), np.concatenate(bounds[1::2])
        if time.perf_counter() > deadline:
            result = Result(guess, OUT_OF_TIME, 0, [])
        elif not np.isfinite(guess).all() or np.isnan(lower).any() or np.isnan(upper).any():
            result = Result(guess, NOT_FINITE, 0, [])
        elif not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            result = Result(guess, CROSSED, 0, [])
        else:
            first_duals = [np.zeros_like(guess), duals] if way in (Way.PREDICTED, Way.CLOSE) else []
            if start.duals and way is Way.FROM_DUALS:
                first_duals = start.duals.values
            self._clock.set(deadline)
            result = self._solver(way)(guess, data, *bounds, *first_duals)
        return self._attempt(situation, data, result)

    def search_levels(
        self, situation: Situation, data: Array, starts: list[Start], nodes: int, deadline: float
    ) -> Attempt:
        """One run of Bonmin from the first start, for what is no worse than the other `starts`."""
        guess, *bounds, _ = self._begin(data, starts[0])
        costs = (self._cost(self._begin(data, one)[0], data)[0].item() for one in starts[1:])
        cutoff = min((cost + 1e-6 * (1 + abs(cost)) for cost in costs), default=np.inf)
        arguments = [guess, data, *bounds]
        result = search_by_bonmin(
            self._nlp, situation.actuators, arguments, cutoff, nodes, deadline
        )
        return self._attempt(situation, data, result)

    def _attempt(self, situation: Situation, data: Array, result: Result) -> Attempt:
        actuators, variables = situation.actuators, result.variables.copy()
        rules = actuators.rules
        decision = variables[rules.among_moving] * actuators.scale
        decision = actuators.admit(decision, relaxed=True)
        if situation.pinned is not None:  # scaling may have cost them a digit
            decision = np.where(rules.stepped, situation.pinned, decision)
        variables[: len(rules.moving)] = (decision / actuators.scale)[rules.moving]
        found = self._trajectory(situation, variables, data)
        branches = found.branches
        if branches is not None:
            sides = (
                side[: self._plan_size].reshape(branches.shape[1:])
                for side in (actuators.lower, actuators.upper)
            )
            branches = np.clip(branches, *sides)
        duals_found = Duals(self._identity, result.duals) if result.duals else None
        found = replace(found, decision=decision, branches=branches, duals=duals_found)
        return Attempt(found, result.status, result.iterations)

    def at(self, situation: Situation, data: Array, start: Start) -> tuple[Trajectory, float]:
        """What `start` gives with its own states, and by how much these miss the constraints."""
        guess, _, _, below, above, _ = self._begin(data, start)
        (values,) = self._constraints(guess, data)
        breach = np.maximum(below - values, values - above).max(initial=0)
        return self._trajectory(situation, guess, data), float(breach)

    def magnitudes(self, situation: Situation, data: Array, start: Start) -> tuple[Array, Array]:
        """Each objective at `start`, and how much it moves nearby: a first idea of its scale."""
        guess, lower, upper, *_ = self._begin(data, start)
        guess = np.nan_to_num(guess, nan=0.0, posinf=0.0, neginf=0.0)
        reach = np.minimum((upper - lower) / 4, np.maximum(np.abs(guess), 1))
        steps = np.random.default_rng(0).uniform([[-0.5], [-1.5]], [[1.5], [0.5]], (2, guess.size))
        # The plan alone moves first. States move only for the costs that see nothing else, since
        # a generous scale= on them would make a cost look far more sensitive than it is.
        in_plan = np.arange(guess.size) < len(situation.actuators.rules.moving)
        centre, *others = (
            self._trajectory(situation, np.clip(guess + step * reach, lower, upper), data).costs[0]
            for step in (0, *(steps * in_plan), *steps)
        )
        with np.errstate(invalid="ignore"):
            by_plan, by_all = np.fmax.reduce(np.abs(others - centre).reshape(2, 2, -1), axis=1)
        moved = np.where(by_plan > 0, by_plan, by_all)
        usable = np.isfinite(moved) & (moved > 0)
        return np.where(np.isfinite(centre), centre, 0.0), np.where(usable, moved, 1.0)

    def _solver(self, way: Way) -> Any:
        solver: PredictedIpopt | Ipopt
        if way not in self._solvers:
            if way is Way.PREDICTED:
                solver = PredictedIpopt(self._nlp, self._functions, self._options, _WARM)
            else:
                solver = Ipopt(self._nlp, self._functions, _OPTIONS[way] | dict(self._options))
            self._solvers[way] = solver
        return self._solvers[way]

    def _begin(self, data: Array, start: Start) -> list[Array]:
        """The program's guess, its four bounds, and the guess of its duals."""
        branches = start.decision[: self._plan_size] if start.branches is None else start.branches
        branches = np.resize(branches, self._prepare.function.nnz_in(3))
        return self._prepare(data, start.decision, start.variables.ravel(), branches)

    def _trajectory(self, situation: Situation, variables: Array, data: Array) -> Trajectory:
        values = self._read(variables, data)
        return self._readout.read(values, situation.conditions, situation.offsets, situation.scales)


def _jacobian(constraints: Symbolic, variables: Symbolic, local_rows: int) -> Symbolic:
    # Differentiated apart, wide rows and wide columns (a free duration) each take few sweeps.
    # Together they would take one for every step.
    local, wide = constraints[:local_rows, 0], constraints[local_rows:, 0]
    if isinstance(variables, ca.SX):
        return ca.vertcat(ca.jacobian(local, variables), ca.jacobian(wide, variables))
    # On MX, CasADi 3.8 gets the slope by a scalar that is added to a vector wrong in all but the
    # first of several reverse sweeps. So no call here makes more than one.
    rows = (ca.jacobian(wide[row], variables) for row in range(wide.numel()))
    return ca.vertcat(ca.jacobian(local, variables, {"allow_reverse": False}), *rows)


def typical_size(values: Array, sensitivities: Array) -> Array:
    """The unit in which to solve for a lone cost, from its `Nlp.magnitudes`."""
    return np.clip(np.abs(values), 1e-4 * sensitivities, sensitivities)
