"""Choosing a network's inputs from the data: what varies, and no more of a preview than needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.compiled import Buffered
from ocp.model import Model, stack

from ...library import identity
from ...symmetry import formula
from ..coding import Arguments, Coding, Shape
from .invariance import Invariance

MAX_INPUTS = 1000
# A node of a preview is left out if the others give it to this share of its spread.
_PREVIEW_ERROR = 0.02
# What varies by less than this many times the effect of such a nudge only shows rounding.
_NUDGE, _ROUNDING = 1e-13, 1e3


class _Feature(NamedTuple):
    label: str
    value: ca.SX


@dataclass(frozen=True, eq=False)
class Features:
    """A coding whose first features are the network's inputs. The others are only watched."""

    coding: Coding
    inputs: int
    states: int
    """How many of the inputs, again the first, come from states."""
    rounding: Array
    """By how much each feature may be off."""
    constant: np.ndarray
    """Which features had only one value in the data."""

    def of(self, arguments: Array) -> Array:
        return np.array([self.coding.features(row) for row in arguments])


def targets(model: Model, invariance: Invariance, arguments: Array, decisions: Array) -> Array:
    """The outputs from which `Coding.decision` would make these decisions."""
    unrestore = Buffered(invariance.unrestorer.map("plan", "serial", model.plan_rows, [0], []))
    givens, (plans, durations) = model.givens.size, np.hsplit(decisions, [model.plan_size])
    reduced = [unrestore(row[:givens], plan)[0] for row, plan in zip(arguments, plans, strict=True)]
    return np.hstack([reduced, np.log(np.maximum(durations, 1e-9 * model.duration))])


def choose_features(
    model: Model, invariance: Invariance, arguments: Array, outputs: Array
) -> Features:
    shape = Shape.of(identity.outline(model))
    symbols = Arguments(*(ca.SX.sym("argument", size) for size in shape.arguments))
    everything = stack(symbols)
    usual = outputs[:, : model.controls.size].mean(axis=0)
    states, previews, others, changes = _candidates(model, invariance, symbols, usual)

    def sorted_out(group: list[_Feature], is_preview: bool) -> tuple[list, list]:
        """Those for the network, and those that never vary."""
        values, rounding = _observed(everything, group, arguments)
        spread = np.ptp(values, axis=0)
        varies = spread > rounding
        if is_preview and varies.any():
            return [group[node] for node in _telling_nodes(values, varies)], []
        # What varies by rounding alone is what a symmetry has removed, and is not worth watching.
        constant = list(compress(group, spread == 0))
        return list(compress(group, varies)), constant[:1] if is_preview else constant

    groups = [sorted_out(states, False), *(sorted_out(one, True) for one in previews)]
    groups.append(sorted_out(others, False))
    inputs, watched = (
        [one for group in side for one in group] for side in zip(*groups, strict=True)
    )
    if not inputs:
        raise ValueError("Nothing varies in the situations, so there is nothing to learn.")
    if len(inputs) > MAX_INPUTS:
        raise ValueError(
            f"The network would need {len(inputs):,} inputs, and the limit is {MAX_INPUTS:,}. Use "
            "fewer steps, or smoother previews."
        )
    chosen = inputs + watched + changes
    stored = {
        "labels": [one.label for one in chosen],
        "features": formula.encode(everything, stack(one.value for one in chosen)),
        "restore": invariance.reduction.stored["restore"],
    }
    values, rounding = _observed(everything, chosen, arguments)
    constant = np.ptp(values, axis=0) <= rounding
    return Features(Coding(shape, stored), len(inputs), len(groups[0][0]), rounding, constant)


def _candidates(
    model: Model, invariance: Invariance, symbols: Arguments, usual: Array
) -> tuple[list[_Feature], list[list[_Feature]], list[_Feature], list[_Feature]]:
    """In the reduced frame: states, previews node by node, the rest, and each preview's change."""
    table = ca.reshape(symbols.parameters, model.parameters.size, model.steps + 1)
    nodes = [ca.vertcat(symbols.state, table[:, node]) for node in range(model.steps + 1)]
    reduced = [invariance.reduction.reducer(nodes[0], givens) for givens in nodes]
    states, previews, changes = list[_Feature](), [], []
    for index, label in enumerate(model.givens.labels):
        period, path = invariance.periods[index], [givens[index] for givens in reduced]
        if index < model.states.size:
            states += _unwound(label, path[0], period)
            continue
        labels = [label, *(f"{label} at node {node}" for node in range(1, len(path)))]
        by_node = (_unwound(*one, period) for one in zip(labels, path, strict=True))
        for preview in zip(*by_node, strict=True):
            previews.append(list(preview))
            change = ca.norm_1(ca.diff(stack(one.value for one in preview)))
            changes.append(_Feature(f"the change of {preview[0].label} ahead", change))
    return states, previews, list(_others(model, invariance, symbols, nodes[0], usual)), changes


def _unwound(label: str, value: ca.SX, period: float) -> list[_Feature]:
    if np.isnan(period):
        return [_Feature(label, value)]
    angle = 2 * np.pi / float(period) * value
    return [_Feature(f"sin {label}", ca.sin(angle)), _Feature(f"cos {label}", ca.cos(angle))]


def _others(
    model: Model, invariance: Invariance, symbols: Arguments, now: ca.SX, usual: Array
) -> Iterator[_Feature]:
    # Where the best plan does not depend on the last input, a network would only copy it.
    if model.rated_controls.any():
        last = invariance.unrestorer(now, symbols.last)
        for index, label in enumerate(model.controls.labels):
            if model.rated_controls[index]:
                known = symbols.known[index]
                yield _Feature(f"the last {label}", ca.if_else(known, last[index], usual[index]))
                yield _Feature(f"whether the last {label} is known", known)
    if identity.time_dependence(model):
        yield _Feature("the time", symbols.time)
    if len(model.objectives) > 1:
        # Plans change fastest where a weight is near zero, and the root spreads that out.
        shares = ca.sqrt(symbols.preference / ca.sum1(symbols.preference)).elements()
        for name, share in zip(model.objective_names, shares, strict=True):
            yield _Feature(f"the preference for {name}", share)


def _observed(symbols: ca.SX, group: list[_Feature], rows: Array) -> tuple[Array, Array]:
    """The values of some features at `rows`, and how much of each may be rounding."""
    values = ca.densify(stack(one.value for one in group))
    evaluate = Buffered(ca.Function("features", [symbols], [values]))
    few = rows[:: 1 + len(rows) // 200]
    nudged = few * (1 + _NUDGE * np.random.default_rng(0).normal(size=few.shape))
    every, before, after = (np.array([evaluate(r)[0] for r in one]) for one in (rows, few, nudged))
    return every, _ROUNDING * np.quantile(np.abs(after - before), 0.9, axis=0)


def _telling_nodes(values: Array, varies: np.ndarray) -> list[int]:
    """The first node that varies, and then always the one that the others predict worst."""
    left = (values - values.mean(axis=0)) / np.where(varies, values.std(axis=0), np.inf)
    node, nodes = int(varies.argmax()), []
    while np.sqrt(np.mean(left[:, node] ** 2)) > _PREVIEW_ERROR:
        nodes.append(node)
        direction = left[:, node] / np.linalg.norm(left[:, node])
        left = left - np.outer(direction, direction @ left)
        node = int(np.argmax(np.sum(left**2, axis=0)))
    return sorted(nodes)
