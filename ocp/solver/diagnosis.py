"""Saying why a solve failed, in the user's own names."""

import math

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import Buffered
from ..model import Model, Point, stack
from ..transcription import FEASIBILITY_TOLERANCE, Accuracy, Collocation, Situation, Trajectory
from .attempt import INFEASIBLE, Attempt, Start
from .ipopt import NOT_FINITE, OUT_OF_TIME

_MOST_NAMED, _MOST_ADVISED = 3, 1000
_ADVICE = {
    "Maximum_Iterations_Exceeded": "Give a better guess=, try another method=, or raise "
    "options={'max_iter': ...}.",
    "Diverging_Iterates": "The cost seems unbounded: bound the controls, or check the signs.",
    "Infeasible_Problem_Detected": "Check that a control's bounds, its rate bounds and its last "
    "input leave room for each other, or give a better guess=.",
    OUT_OF_TIME: "Allow more time, or use fewer steps or scenarios.",
}
_GENERAL_ADVICE = (
    "Give a better guess=, smooth any kink in the model (ocp.smooth_abs, smooth_max, smooth_min, "
    "smooth_norm, lookup_table), or try another method=."
)


class SolveError(RuntimeError):
    """A one-off solve found no solution. The message says why, and what to try."""


def explain(situation: Situation, start: Start, attempt: Attempt) -> str:
    """Why `attempt` failed, with the fix."""
    if not isinstance(situation.method, Collocation) and attempt.status != OUT_OF_TIME:
        for decision in (start.decision, attempt.trajectory.decision):
            accuracy = Accuracy(situation.roll_out(decision))
            if accuracy.blows_up:
                return f"No plan was found, and {advice_on_integration(situation, accuracy)}."
    if attempt.status == NOT_FINITE:
        stopped = Start.at(attempt.trajectory)
        return explain_not_finite(situation, start) or (
            explain_not_finite(situation, stopped, "where the solver stopped")
            or "The model returned NaN or infinity on the way. " + _GENERAL_ADVICE
        )
    violated = worst_violations(attempt.trajectory)
    if attempt.status == INFEASIBLE:
        advice = "Relax these limits, make them soft=, or lengthen the horizon."
        if len(situation.offsets) > 1 and any(
            limit.equality and limit.name in violated for limit in situation.model.limits
        ):
            advice = "One plan seldom meets an equality in every scenario: use a band or soft=."
        if attempt.trajectory.levels in ("rounded", "best found"):
            advice += " Not all levels were tried, which fewer moves= would allow."
        return f"No plan was found that meets the constraints. At best: {violated}. {advice}"
    details = f" Most violated there: {violated}." if violated else ""
    advice = _ADVICE.get(attempt.status, _GENERAL_ADVICE)
    return f"IPOPT stopped with {attempt.status}.{details} {advice}"


def advice_on_integration(situation: Situation, accuracy: Accuracy) -> str:
    """What is wrong with the integration along a plan, and what to declare instead."""
    model, collocated = situation.model, isinstance(situation.method, Collocation)
    if accuracy.unstable and not collocated:
        fault = f"RK4 with {model.scheme} is unstable on this model"
        substeps = accuracy.stiffness
    else:
        what = "a cost" if accuracy.errors[1] > accuracy.errors[0] else "a state"
        amount = f"is off by {accuracy.error:.1%} in {what}"
        amount = amount if accuracy.error < 10 else "breaks down"
        how = f"collocation with substeps={model.substeps}" if collocated else model.scheme
        fault = f"the integration by {how} {amount} along the plan"
        substeps = model.substeps * min(max(1e3 * accuracy.error, 16), 4096) ** 0.25
    finer = model.scheme._replace(substeps=math.ceil(min(substeps, _MOST_ADVISED)))
    fixes = [str(finer)] * (substeps <= _MOST_ADVISED)
    fixes += ["integrator='implicit'"] * (not model.implicit and not collocated)
    return f"{fault}: declare the problem with {', or '.join(fixes) or 'more steps'}"


def worst_violations(found: Trajectory) -> str:
    """The most violated limits, each at its worst step and scenario."""
    scaled, rows = np.nan_to_num(found.excess), found.rows
    named: dict[str, str] = {}
    for flat in np.argsort(-scaled, axis=None, kind="stable"):
        scenario, row = divmod(int(flat), len(rows.nodes))
        if scaled[scenario, row] <= FEASIBILITY_TOLERANCE or len(named) == _MOST_NAMED:
            break
        name, amount = rows.limits[row].name, found.margins[scenario, row].max()
        place = f"at step {rows.nodes[row]}{_scenario(found, scenario)}"
        named.setdefault(name, f"the {name} is violated by {amount:.3g} {place}")
    return "; ".join(named.values())


def explain_not_finite(situation: Situation, start: Start, where: str = "at the guess") -> str:
    """The first equation whose value or slope is not finite along `start`; empty if none is."""
    model = situation.model
    rolled = situation.roll_out(start.decision).variables
    # Values first: an infinite slope is harmless where no decision acts, as at the initial state.
    for part, fault in enumerate(("is not finite", "has no finite derivative")):
        for variables in (start.variables, rolled):
            if found := _first_fault(situation, start.decision, variables, part):
                name, place = found
                return (
                    f"{name[0].upper()}{name[1:]} {fault} {where}, {place}. Give a guess= where "
                    "it is smooth, or guard it, as in sqrt(x + 1e-9) or ocp.smooth_norm."
                )
    if np.isfinite(rolled).all():
        return ""
    node, _, index = np.argwhere(~np.isfinite(rolled.swapaxes(0, 1)))[0]
    label = (model.states.labels + model.algebraics.labels)[index]
    return (
        f"The integration of {label!r} breaks down at step {node} {where}. Give another guess=, or "
        "use more substeps=, integrator='implicit' or method='collocation'."
    )


def _first_fault(
    situation: Situation, decision: Array, variables: Array, part: int
) -> tuple[str, str] | None:
    model, conditions = situation.model, situation.conditions
    inspect = model.built_once("inspection", lambda: _inspection(model))
    plan = decision[: model.plan_size].reshape(model.plan_shape)
    duration = decision[-1] if model.free_time else model.duration
    length, states = duration / model.steps, model.states.size
    limit_nodes = {f"the {limit.name}": limit.nodes for limit in model.limits}
    rates = np.diff(plan, axis=0, prepend=plan[:1]) / length
    times, stretches = model.node_times(duration), np.append(model.stretches, 1.0)
    for node, scenario in np.ndindex(model.steps + 1, len(variables)):
        here, row = variables[scenario, node], min(node, len(plan) - 1)
        if not (np.abs(here) < 1e30).all():
            return None
        parameter = conditions.parameters[node] + situation.offsets[scenario, states:]
        point = Point(
            here[:states],
            here[states:],
            plan[row],
            rates[row],
            parameter,
            conditions.time + times[node],
            duration * stretches[node],
        )
        faults = ~np.isfinite(inspect(*point)[part].reshape(-1, len(model.equations)))
        for stage, index in np.argwhere(faults):
            name = list(model.equations)[index]
            if name in limit_nodes:
                applies = stage == 0 and node in limit_nodes[name]
            elif name.startswith("the terminal"):
                applies = stage == 0 and node == model.steps
            else:
                applies = node < model.steps
            if applies:
                return name, f"at step {node}{_scenario(situation, scenario)}"
    return None


def _inspection(model: Model) -> Buffered:
    """point -> each equation's value, and the size of its gradient, at each stage of RK4."""
    point = model.point
    equations = stack(model.equations.values())
    decided = ca.vertcat(point.state, point.algebraic, point.control, point.rate)
    # One equation at a time, or an infinite slope in one would spread to the others as 0 * inf.
    slopes = stack(ca.norm_1(ca.gradient(one, decided)) for one in equations.elements())
    both = model.function("inspect", equations, slopes, model.derivatives)
    length = point.duration / (model.steps * model.substeps)
    stages, slope = [], 0
    for fraction in (0.0,) if model.discrete or model.implicit else (0.0, 0.5, 0.5, 1.0):
        *stage, slope = both(*point._replace(state=point.state + fraction * length * slope))
        stages.append(stage)
    parts = (ca.densify(stack(part)) for part in zip(*stages, strict=True))
    return Buffered(model.function("inspection", *parts))


def _scenario(situation: Situation | Trajectory, scenario: int) -> str:
    if len(situation.offsets) == 1:
        return ""
    shifts = zip(situation.model.givens.labels, situation.offsets[scenario], strict=True)
    offsets = ", ".join(f"{label} {offset:+.3g}" for label, offset in shifts if offset)
    return f" in scenario {scenario} ({offsets or 'nominal'})"
