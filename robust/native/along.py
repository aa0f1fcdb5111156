"""A plan evaluated along given states, since a rollout of an unstable plant loses its digits."""

import casadi as ca

from ocp.checks import Array
from ocp.compiled import Buffered
from ocp.model import Model, Point
from ocp.transcription import Horizon, Integration, Layout, Readout, Situation, Trajectory


class _Lifted(Integration):
    """Takes the state at each node from `path`. The judge measures how well they fit."""

    def __init__(self, model: Model, path: ca.SX) -> None:
        super().__init__(model)
        self._path = path

    def advance(self, scenario: int, node: int, point: Point, end: ca.SX) -> list[ca.SX]:
        following = self._path[:, scenario * (self.model.steps + 1) + node + 1]
        return [following, *super().advance(scenario, node, point, end)[1:]]


def evaluate_along(situation: Situation, decision: Array, path: Array) -> Trajectory:
    """The costs and limits of `decision` at the states of `path`, (scenario, node, state)."""
    model, layout = situation.model, situation.layout
    readout, evaluate = model.built_once((_Lifted, layout), lambda: _build(model, layout))
    values = evaluate(decision, path.ravel(), situation.packed)
    return readout.read(values, situation.conditions, situation.offsets, situation.scales)


def _build(model: Model, layout: Layout) -> tuple[Readout, Buffered]:
    horizon, decision = Horizon(model, layout), ca.SX.sym("decision", model.decision_size)
    path = ca.SX.sym("path", model.states.size, layout.scenarios * (model.steps + 1))
    readout = Readout(horizon, decision, horizon.unroll(decision, _Lifted(model, path)))
    inputs = [decision, ca.vec(path), ca.vertcat(horizon.conditions, horizon.offsets)]
    return readout, Buffered(ca.Function("along", inputs, readout.outputs))
