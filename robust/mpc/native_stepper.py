"""A controller's steps on the native solver, which keeps the clock and the memory too."""

import time as clock
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ocp.checks import Array
from ocp.compiled import passing_signals
from ocp.model import Conditions, Now, check_names, read_conditions
from ocp.solver import (
    Leeway,
    Start,
    describe_choices,
    explain_not_finite,
    read_guess,
    worst_violations,
)
from ocp.transcription import Scales, Situation, Trajectory

from ..native import (
    Binding,
    Design,
    Offer,
    Options,
    Request,
    Status,
    evaluate_along,
    recorded_trajectory,
    require_expressible,
    require_method,
)
from .controller import Choice, Step, last_words
from .prediction import Prediction
from .setup import Setup, Solving


@dataclass(frozen=True, eq=False)
class _Routine:
    """The choices that stand, for as long as steps keep within their leeway."""

    scales: Scales
    choices: dict[str, Any]
    remarks: str


class NativeStepper:
    """A step is one call into C. Only one that fails or surprises is judged again in Python."""

    def __init__(self, setup: Setup, solving: Solving, offer: Offer | None) -> None:
        require_method(setup.model, solving.method, solving.formulation.shared is not None)
        require_expressible(setup.model, "The native solver")
        self._setup, self._guess, self._offer = setup, solving.guess, offer
        self._solving, self._options = solving, Options.read(solving.options)
        self._names = setup.model.objective_names
        self.levels = "rounded" if setup.model.levels else ""
        self._bindings: dict[Design, Binding] = {}
        self._binding: Binding | None = None
        self._request: Request | None = None
        self._routine: _Routine | None = None
        self._unjudged: Status | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_request": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._binding:
            self._use(self._binding)

    def build(self, situation: Situation) -> None:
        self._binding_for(situation)

    def reset(self) -> None:
        self._routine = None
        for binding in self._bindings.values():
            binding.call("native_reset")

    @property
    def next_time(self) -> float:
        return float(self._binding["next_time"]) if self._binding else 0.0

    def completed(self, now: Conditions) -> Conditions:
        """`now` with the input that is in force, for how long, and those on their way."""
        if not (self._binding and self._request):
            return now
        self._request.write_conditions(now)
        self._binding.call("native_follow")
        previous, elapsed = self._binding["in_force"].copy(), float(self._binding["elapsed"])
        state = now.state.copy()
        state[self._setup.model.delays.queues] = self._binding["past"]
        return replace(now, state=state, previous=previous, elapsed=elapsed)

    def prepare(self, now: Now, preference: Array, time: float, offsets: Array) -> None:
        model, binding, request = self._setup.model, self._binding, self._request
        given = check_names(model, now) if type(now) is not dict else now
        now = {name: value for name, value in given.items() if name not in model.states.places}
        now |= dict.fromkeys(model.states.slices, 0.0)  # which count for nothing
        if binding and request and self._routine and len(offsets) == binding.design.scenarios:
            request.write(now, time)
            binding["preference"], binding["offsets"] = preference, offsets
            if self._call(binding, np.inf, "native_prepare") == Status.SOLVED:
                return
        with passing_signals():  # to say what is wrong, if anything is
            Situation(model, read_conditions(model, now, time), offsets).actuators  # noqa: B018

    def routine_step(
        self, now: Now, preference: Array, time: float, offsets: Array, began: float
    ) -> Step | None:
        """The step, unless it is left to `choose`."""
        binding, request, routine = self._binding, self._request, self._routine
        self._unjudged = None
        if not (binding and request and routine) or len(offsets) != binding.design.scenarios:
            return None
        request.write(now, time)
        binding["preference"], binding["offsets"] = preference, offsets
        status = self._call(binding, began + self._setup.time_limit, "native_routine")
        if status != Status.ROUTINE:
            is_done = status not in (Status.UNEXPECTED, Status.BAD_INPUT)
            self._unjudged = Status(status) if is_done else None
            return None
        plan = binding["plan"][:, : self._setup.model.input_size].copy()
        clamped = bool(binding["clamped"])
        choices = routine.choices | {"error": max(binding["errors"].tolist())}
        choices["scales"] = choices["scales"].copy()
        remarks = routine.remarks + (self._offer.remarks() if self._offer and clamped else "")
        seconds = clock.perf_counter() - began
        overrun = seconds > self._setup.time_limit
        return Step(
            u=plan[0].copy(),
            plan=plan,
            duration=float(binding["duration"]),
            success=True,
            status="solved" + last_words(remarks, overrun),
            worst_case=dict(zip(self._names, binding["worst_case"].tolist(), strict=True)),
            outcomes=binding["outcomes"].copy(),
            violation=0.0,
            gap=None,
            clamped=clamped,
            overrun=overrun,
            seconds=seconds,
            choices=choices,
            _prediction=Prediction(recorded_trajectory, binding.design, binding.record()),
        )

    def choose(
        self, situation: Situation, preference: Array, deadline: float, is_repeat: bool
    ) -> Choice:
        """The plan, for Python to judge. A repeat starts from the plan that was chosen last."""
        binding, status, self._unjudged = self._binding_for(situation), self._unjudged, None
        routine, self._routine = self._routine, None
        if (
            status is None
            or not (routine and binding is self._binding and situation.scales is routine.scales)
            or (self._guess is not None and binding["has_used_guess"])
        ):
            self._use(binding).write_conditions(situation.conditions)
            self._set_scales(binding, situation.scales)
            binding["preference"], binding["offsets"] = preference, situation.offsets
            if self._guess is not None:
                start = read_guess(situation, self._guess)
                path = start.variables[..., : situation.model.states.size]
                binding["guess"] = start.decision
                binding["guessed_path"] = np.nan if start.rolled_out else path
            situation.actuators  # noqa: B018 (it refuses crossed bounds by name)
            status = Status(self._call(binding, deadline, "native_step", is_repeat))
        decision = binding["decision"].copy()
        if binding.design.lifts and status < Status.NOT_FINITE:
            found = evaluate_along(situation, binding.design, decision, binding["path"])
        else:
            found = situation.roll_out(decision[: situation.model.decision_size])
        choice = self._worded(situation, replace(found, levels=self.levels), status, deadline)
        if self._offer and binding["clamped"]:
            return replace(choice, remarks=self._offer.remarks(), clamped=True)
        return choice

    def keep(self) -> None:
        """Remember the plan that was chosen last."""
        assert self._binding
        self._binding.call("native_keep")

    def settle(self, situation: Situation, leeway: Leeway, remarks: str) -> None:
        """Take further steps with the choices of `situation`, while they keep within `leeway`."""
        if (binding := self._binding) is None or binding.design != self._design(situation):
            return
        self._set_scales(binding, situation.scales)
        binding["allowed_states"][:, : leeway.states.shape[1]] = leeway.states
        binding["allowed_parameters"][..., : leeway.parameters.shape[2]] = leeway.parameters
        binding["allowed_sizes"], binding["allowed_errors"] = leeway.sizes, leeway.errors
        binding["allowed_growth"] = leeway.growth
        self._routine = _Routine(
            situation.scales, describe_choices(situation, 0.0, self.levels), remarks
        )

    def _design(self, situation: Situation) -> Design:
        return self._solving.design(situation.model, len(situation.offsets), situation.method)

    def _binding_for(self, situation: Situation) -> Binding:
        if (design := self._design(situation)) not in self._bindings:
            binding = self._bindings[design] = Binding(design)
            frame, options = self._setup.frame, self._options
            binding["frame"] = frame.reference, frame.scale
            binding["guess"] = binding["guessed_path"] = np.nan
            binding["max_iterations"], binding["tolerance"] = options.max_iter, options.tol
            binding["real_time_iterations"] = options.iterations or 0
        return self._bindings[design]

    def _use(self, binding: Binding) -> Request:
        if binding is not self._binding or not self._request:
            if self._binding and binding is not self._binding:
                binding.take_over(self._binding)
            binding["offer"] = self._offer.addresses if self._offer else 0
            self._binding, self._request = binding, Request(binding)
        return self._request

    @staticmethod
    def _set_scales(binding: Binding, scales: Scales) -> None:
        binding["state_scales"], binding["control_scales"] = scales.variables, scales.controls
        binding["limit_scales"] = scales.limits

    def _call(self, binding: Binding, deadline: float, name: str, *flags: bool) -> int:
        while True:
            binding["time_left"] = deadline - clock.perf_counter()
            status = binding.call(name, *flags)
            if not (status == Status.BAD_INPUT and self._offer and binding["clamped"] < 0):
                return status
            self._offer.fetch()

    def _worded(
        self, situation: Situation, found: Trajectory, status: Status, deadline: float
    ) -> Choice:
        if status == Status.SOLVED:
            return Choice(found, True, "solved")
        if status >= Status.NOT_FINITE:
            reason = explain_not_finite(situation, Start.at(found), "there")
            words = f"failed, so using its best start: {reason or 'The model is not finite there.'}"
            return Choice(found, False, words, failed=True)
        violated = worst_violations(found)
        if status == Status.LEAST_VIOLATION:
            return Choice(found, False, f"infeasible, so using the least violation: {violated}")
        if status == Status.STALLED:
            cause = "stalled, perhaps at a kink of the model (see ocp.smooth_abs and smooth_max)"
        elif clock.perf_counter() > deadline:
            cause = "stopped at the time limit"
        else:
            cause = f"stopped at max_iter={self._options.max_iter}"
        words = f"{cause}, so using the best plan so far"
        return Choice(found, False, f"{words}, though {violated}" if violated else words)
