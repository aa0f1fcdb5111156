"""A plan evaluated along given states, since a rollout of an unstable plant loses its digits."""

import casadi as ca

from ocp.checks import Array
from ocp.compiled import Buffered
from ocp.model import Conditions
from ocp.transcription import Horizon, Integration, Layout, Readout, Situation, Trajectory

from .binding import read_record
from .source import Design


def evaluate_along(
    situation: Situation, design: Design, decision: Array, path: Array
) -> Trajectory:
    """The costs and limits of C's `decision` at the states of `path`, (scenario, node, state)."""
    key = "along", situation.layout, design.shared
    readout, evaluate = design.model.built_once(key, lambda: _build(design, situation.layout))
    values = evaluate(decision, path.ravel(), situation.packed)
    return readout.read(values, situation.conditions, situation.offsets, situation.scales)


def recorded_trajectory(design: Design, record: bytes) -> Trajectory:
    """What C found in the step of a `Binding.record`."""
    held = read_record(design, record)
    clock = float(held["time"]), float(held["elapsed"])
    conditions = Conditions(held["start"], held["parameters"], held["in_force"], *clock)
    situation = Situation(design.model, conditions, held["offsets"])
    if design.lifts:
        return evaluate_along(situation, design, held["decision"], held["path"])
    return situation.roll_out(held["decision"])


def _build(design: Design, layout: Layout) -> tuple[Readout, Buffered]:
    model, own = design.model, design.tail_size
    horizon = Horizon(model, layout, design.shared if own else None)
    decision = ca.SX.sym("decision", model.decision_size)
    tails = [ca.SX.sym("tail", own) for _ in range(layout.scenarios - 1)]
    common = decision[: model.plan_size - own]
    plans = [decision[: model.plan_size], *(ca.vertcat(common, tail) for tail in tails)]
    path = ca.SX.sym("path", model.states.size, layout.scenarios * (model.steps + 1))
    # The judge measures how well these states fit.
    stepper = Integration(model, ca.horzsplit(path, model.steps + 1))
    readout = Readout(horizon, decision, horizon.unroll(decision, stepper, plans))
    given = ca.vertcat(horizon.conditions, horizon.offsets)
    inputs = [ca.vertcat(decision, *tails), ca.vec(path), given]
    return readout, Buffered(ca.Function("along", inputs, readout.outputs))
