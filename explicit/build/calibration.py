"""Choosing a build's integrator and scales, by a short search at a few nodes of its grid."""

import contextlib
import functools
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.model import Model, stack
from ocp.solver import KEPT_START, Attempt, Start, Tuner, difficulty, held_still
from ocp.transcription import Accuracy, Layout, Scales, Situation, Sizes, probe_sizes, scales_for

from ..library import Domain, control_range, node_values, spread_nodes
from ..search import Evolution, SearchSpace

_NODES, _PLANS, _EVALUATIONS = 16, 3, 256


@dataclass(frozen=True, eq=False)
class Calibration:
    """The model with the integrator that a build uses, its scales, and its search space."""

    model: Model
    scales: Scales
    space: SearchSpace


def calibrate(domain: Domain, offsets: Array, polish: bool) -> Calibration:
    """It depends on neither the search nor its seed. A user's own integrator is only warned of."""
    coordinates = node_values(domain.grid, spread_nodes(domain.grid, _NODES))
    # Where the parameters cross a pair of bounds there is no plan to measure.
    usable = [_has_room(domain.situation(at, offsets)) for at in coordinates]
    coordinates = coordinates[usable]
    if not len(coordinates):
        scales = Scales.declared(domain.model)
        return Calibration(domain.model, scales, _search_space(domain, offsets, scales, polish))

    @functools.cache
    def tried(model: Model) -> tuple[Calibration, Attempt]:
        own = replace(domain, model=model)
        situations = [own.situation(at, offsets) for at in coordinates]
        scales = _scales(situations, own.givens(coordinates))
        space = _search_space(own, offsets, scales, polish)
        situations = [replace(one, measured=scales) for one in situations]
        return Calibration(model, scales, space), _hardest_plan(space, coordinates, situations)

    def hardest(situation: Situation, earlier: list[Start]) -> Attempt:
        return tried(situation.model)[1]

    tuner = Tuner.for_one_call("build_library", domain.model, None, "rollout")
    # Along a plan that has blown up, any model looks too stiff for RK4. So that is ruled out first.
    stiffest = max(
        (domain.situation(at, offsets) for at in coordinates),
        key=lambda one: Accuracy(held_still(one)).stiffness,
    )
    _, tuned, _ = tuner.settle(stiffest, hardest)
    return tried(tuned.model)[0]


def _has_room(situation: Situation) -> bool:
    with contextlib.suppress(ValueError):
        return bool(situation.actuators)
    return False


def _scales(situations: list[Situation], givens: Array) -> Scales:
    """Large enough for every one of the nodes."""
    model, stills = situations[0].model, list(map(held_still, situations))
    sizes = functools.reduce(
        Sizes.at_least,
        (
            probe_sizes(one, Accuracy(still).growth, np.inf)
            for one, still in zip(situations, stills, strict=True)
        ),
    )
    # Where no move shows how far it is worth going, the bounds are all that is known.
    lower, upper = control_range(model, givens, model.controls.scale / 8, far_bounds=True)
    room = (upper - lower).max(axis=0)
    sizes = sizes._replace(controls=np.where(np.isnan(sizes.controls), room, sizes.controls))
    each = (scales_for(sizes, still) for still in stills)
    return Scales(*(np.max(part, axis=0) for part in zip(*each, strict=True)))


def _hardest_plan(space: SearchSpace, coordinates: Array, situations: list[Situation]) -> Attempt:
    """Of the efficient plans at the nodes, the one that is integrated worst."""
    population = Evolution().explore(space, coordinates, _PLANS, _EVALUATIONS, polish=False)
    archives, found = population.archives, []
    for node, situation in enumerate(situations):
        plans = archives.plans[node, : archives.counts[node]]
        for plan in plans if len(plans) else [population.idle[node]]:
            trajectory = situation.roll_out(plan)
            found.append((difficulty(situation, trajectory), trajectory))
    return Attempt(max(found, key=lambda one: one[0])[1], KEPT_START)


def _search_space(domain: Domain, offsets: Array, scales: Scales, polish: bool) -> SearchSpace:
    """What is the same at all nodes goes in as constants, for the compiler to fold."""
    model, layout = domain.model, Layout.of(offsets)
    node, givens = ca.SX.sym("node", len(domain.columns)), ca.SX(ca.DM(domain.fixed))
    givens[domain.columns] = node
    state, parameters = givens[: model.states.size, 0], givens[model.states.size :, 0]
    no_last_input_or_time = ca.SX.zeros(2 * model.controls.size + 2)
    conditions = stack([state, *[parameters] * (model.steps + 1), no_last_input_or_time])
    packed = ca.SX(ca.DM(layout.packed(offsets)))
    return SearchSpace.of(model, layout, node, conditions, packed, scales, polish)
