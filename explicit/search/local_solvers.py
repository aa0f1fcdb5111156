"""One local solve of the reference-point problem from a plan with its states, on either solver."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.checks import Array
from ocp.compiled import CompileError, has_compiler
from ocp.model import Model
from ocp.solver import Origin, Start, read_guess, start_from
from ocp.transcription import Method, Situation
from robust.minmax import Frame, Minmax
from robust.native import Binding, Design, Request, Status, require_expressible

# A stored plan is judged by its rollout, in which an unstable plant magnifies what a solver leaves.
_TOLERANCE = 1e-9
_MOST_ITERATIONS = 100


class Plan(NamedTuple):
    """A decision, and the states (scenario, node, state) that it was solved with, if it was."""

    decision: Array
    states: Array | None = None


class NativeSolver:
    """The solver in C."""

    def __init__(self, model: Model, scenarios: int) -> None:
        self._binding = binding = Binding(Design(model, scenarios, _method(model)))
        binding["max_iterations"], binding["tolerance"] = _MOST_ITERATIONS, _TOLERANCE
        binding["time_left"] = binding["allowed_errors"] = np.inf
        self._request = Request(binding)

    def solve(
        self, situation: Situation, preference: Array, frame: Frame, start: Plan | None
    ) -> Plan:
        """Without a `start`, from the guess of a controller that has no last plan."""
        binding, scales = self._binding, situation.scales
        binding.call("native_reset")
        self._request.write_conditions(situation.conditions)
        binding["state_scales"], binding["control_scales"] = scales.variables, scales.controls
        binding["limit_scales"], binding["offsets"] = scales.limits, situation.offsets
        binding["preference"], binding["frame"] = preference, (frame.reference, frame.scale)
        binding["guess"] = np.nan if start is None else start.decision
        binding["guessed_path"] = np.nan if start is None or start.states is None else start.states
        has_states = binding.call("native_step", False) < Status.NOT_FINITE and binding.design.lifts
        return Plan(binding["decision"].copy(), binding["path"].copy() if has_states else None)


class IpoptSolver:
    """The same on IPOPT, which takes any model and needs no compiler."""

    def __init__(self) -> None:
        options = {"max_iter": _MOST_ITERATIONS, "tol": _TOLERANCE, "bound_relax_factor": 0.0}
        self._minmax = Minmax(options, online=True)

    def solve(
        self, situation: Situation, preference: Array, frame: Frame, start: Plan | None
    ) -> Plan:
        situation = replace(situation, method=_method(situation.model))
        states = situation.model.states.size
        if start is None:
            first = read_guess(situation, None)
        else:
            first = start_from(situation, start.decision, Origin.NEARBY)
            if start.states is not None:
                variables = np.concatenate([start.states, first.variables[..., states:]], axis=-1)
                first = Start(first.decision, variables, Origin.NEARBY)
        self._minmax.forget()
        found = self._minmax.best(situation, preference, frame, [first])[0].trajectory
        return Plan(found.decision, found.variables[..., :states] if found.finite else None)


LocalSolver = NativeSolver | IpoptSolver


def fits_native_solver(model: Model) -> bool:
    try:
        require_expressible(model, "The native solver")
    except ValueError:
        return False
    return has_compiler()


def local_solver(model: Model, scenarios: int, native: bool) -> LocalSolver:
    """The `native` one only if this machine can compile it."""
    try:
        return NativeSolver(model, scenarios) if native and has_compiler() else IpoptSolver()
    except CompileError:
        return IpoptSolver()


def _method(model: Model) -> Method:
    return "multiple_shooting" if model.states.size else "single_shooting"
