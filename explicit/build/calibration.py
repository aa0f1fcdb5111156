"""Choosing a build's integrator and scales, by a short search at a few nodes of its grid."""

import contextlib
import functools
from dataclasses import dataclass, replace
from operator import itemgetter

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.model import Model, stack
from ocp.solver import KEPT_START, Attempt, Start, Tuner, difficulty, held_still
from ocp.transcription import (
    LITTLE_GROWTH,
    Accuracy,
    Layout,
    Scales,
    Situation,
    Sizes,
    Trajectory,
    probe_sizes,
    scales_for,
)

from ..library import Domain, control_range, node_values, spread_nodes
from ..search import Evolution, Population, SearchSpace

_MOST_ABOVE_USUAL = 1e3
_NODES, _PLANS, _EVALUATIONS = 16, 3, 256
# The scale 1 stands for all ordinary sizes, so it gives way only to one beyond them.
_MOST_WIDENINGS, _WIDENING, _PAST_ORDINARY = 4, 4.0, 32.0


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
        population, controls = _pilot(own, space, coordinates, scales.controls)
        scales = scales._replace(controls=controls)
        situations = [replace(one, measured=scales) for one in situations]
        return Calibration(model, scales, population.space), _hardest_plan(population, situations)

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
    probed = [
        probe_sizes(one, Accuracy(still).growth, np.inf)
        for one, still in zip(situations, stills, strict=True)
    ]
    sizes = functools.reduce(Sizes.at_least, probed)
    # Where a probe blows up, its size would let any violation of that state's bounds pass.
    usual = [np.sort(one[one > 0]) for one in np.transpose([one.variables for one in probed])]
    most = [_MOST_ABOVE_USUAL * one[len(one) // 4] if len(one) else np.inf for one in usual]
    sizes = sizes._replace(variables=np.minimum(sizes.variables, most))
    # Where no move shows how far it is worth going, the bounds are all that is known.
    lower, upper = control_range(model, givens, model.controls.scale / 8, far_bounds=True)
    room = (upper - lower).max(axis=0)
    sizes = sizes._replace(controls=np.where(np.isnan(sizes.controls), room, sizes.controls))
    each = (scales_for(sizes, _moved(still, sizes)) for still in stills)
    return Scales(*(np.sort(part, axis=0)[len(stills) // 2] for part in zip(*each, strict=True)))


def _moved(still: Trajectory, sizes: Sizes) -> Trajectory:
    """At rest a limit on a norm has no slope, and so shows no scale."""
    controls, variables = map(np.nan_to_num, sizes)
    return replace(
        still, decision=(still.plan + controls).ravel(), variables=still.variables + variables
    )


def _pilot(
    domain: Domain, space: SearchSpace, coordinates: Array, scale: Array
) -> tuple[Population, Array]:
    """The short search, and the controls' scales that served it best.

    A probe holds its input, and so meets a limit that a plan with far larger inputs would keep.
    """
    model, givens = domain.model, domain.givens(coordinates)

    def explored(scale: Array) -> Population:
        scaled = replace(space, scale=np.tile(scale, model.plan_rows))
        return Evolution().explore(scaled, coordinates, _PLANS, _EVALUATIONS)

    best = explored(scale)
    for _ in range(_MOST_WIDENINGS):
        factor = np.where(scale == 1, _PAST_ORDINARY, _WIDENING)
        wider = np.where(np.isnan(model.controls.declared_scale), factor * scale, scale)
        if np.array_equal(control_range(model, givens, scale), control_range(model, givens, wider)):
            break
        other = explored(wider)
        # In ordinary units the search gets there from the scale 1.
        is_ordinary = (scale == 1).all() and _largest_move(other) <= _PAST_ORDINARY
        if is_ordinary or _wins(other, best) <= _wins(best, other):
            break
        best, scale = other, wider
    return best, scale


def _largest_move(population: Population) -> float:
    """From rest, at the median node."""
    archives = population.archives
    nodes = zip(archives.plans, archives.counts, population.idle, strict=True)
    return float(
        np.median([np.abs(plans[:count] - idle).max(initial=0) for plans, count, idle in nodes])
    )


def _wins(first: Population, second: Population) -> int:
    """At how many nodes `first` violates less, or else gets further in the objectives."""
    wins, pair = 0, (first.archives, second.archives)
    for node in range(len(first.nodes)):
        own, other = (one.violations[node] for one in pair)
        if own or other:
            wins += own < other
            continue
        ours, theirs = (one.outcomes[node, : one.counts[node]].max(axis=1) for one in pair)
        spread = np.ptp(np.vstack([ours, theirs]), axis=0)
        wins += (
            (theirs.min(axis=0) - ours.min(axis=0)) / np.where(spread > 0, spread, 1)
        ).sum() > 0
    return int(wins)


def _hardest_plan(population: Population, situations: list[Situation]) -> Attempt:
    """Of the efficient plans at the nodes, the one that is integrated worst."""
    found: list[tuple[tuple[bool, bool, float], Trajectory]] = []
    archives, runaways = population.archives, found.copy()
    for node, situation in enumerate(situations):
        plans = archives.plans[node, : archives.counts[node]]
        front = [
            situation.roll_out(one) for one in (plans if len(plans) else [population.idle[node]])
        ]
        sizes = np.abs([one.costs for one in front]).max(axis=(0, 1))
        is_unstable = Accuracy(held_still(situation)).growth > LITTLE_GROWTH
        for one in front:
            trajectory = replace(one, rival_costs=sizes if one.feasible else None)
            # No integrator follows an unstable plant that has escaped, and no such plan succeeds.
            kind = runaways if is_unstable and not one.feasible else found
            kind.append((difficulty(situation, trajectory), trajectory))
    _, hardest = max(found, key=itemgetter(0)) if found else min(runaways, key=itemgetter(0))
    return Attempt(hardest, KEPT_START)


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
