"""Bounds and constraints as one list of scalar rows, each with the nodes at which it holds."""

from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from .expressions import depends, is_infinite
from .statement import Constraint
from .system import System
from .variables import Group, component_labels


@dataclass(frozen=True, eq=False)
class Limit:
    """lower <= value <= upper at each of `nodes`. The sides depend on parameters only."""

    name: str
    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    nodes: range
    scale: float = 1.0
    penalty: float | None = None
    """The price of violating a soft constraint."""
    on_path: bool = True
    equality: bool = False
    state: int | None = None
    """The state that this row bounds."""
    rigid: bool = False
    """An actuator's limit, which the search for the least violation leaves in force."""

    @property
    def has_lower(self) -> bool:
        return not is_infinite(self.lower)

    @property
    def has_upper(self) -> bool:
        return not is_infinite(self.upper)


def collect_limits(system: System, constraints: list[Constraint]) -> list[Limit]:
    """Every limit of `system` except the bounds of its controls."""
    limits = [
        *_bounds(system, system.states),
        *_bounds(system, system.algebraics),
        *_bounds(system, system.rates),
    ]
    for constraint in constraints:
        labels = component_labels(constraint.name, len(constraint.rows))
        for label, (value, equality) in zip(labels, constraint.rows, strict=True):
            nodes = {
                "path": _path_nodes(system, value),
                "stage": range(system.steps),
                "end": range(system.steps, system.steps + 1),
            }
            limits.append(
                Limit(
                    f"constraint {label!r}",
                    value,
                    ca.SX(0.0 if equality else -np.inf),
                    ca.SX(0.0),
                    nodes[constraint.at],
                    penalty=constraint.soft,
                    on_path=constraint.at != "end",
                    equality=equality,
                )
            )
    return limits


def _bounds(system: System, group: Group) -> Iterator[Limit]:
    for index, label in enumerate(group.labels):
        limit = Limit(
            f"bound on {label!r}",
            group.symbols[index],
            group.lower[index],
            group.upper[index],
            _path_nodes(system, group.symbols[index]),
            scale=float(group.scale[index]),
            state=index if group is system.states else None,
            rigid=group is system.rates,
        )
        if limit.has_lower or limit.has_upper:
            yield limit


def _path_nodes(system: System, value: ca.SX) -> range:
    """The nodes where a plan can act on `value`. The initial state is given, so it is spared."""
    if depends(value, system.rates.symbols).any():
        return range(system.steps)
    if depends(value, system.controls.symbols).any():
        return range(system.plan_rows)
    inputs = ca.vertcat(system.controls.symbols, system.rates.symbols)
    if depends(value, system.algebraics.symbols).any() and depends(system.residuals, inputs).any():
        return range(system.steps + 1)
    return range(1, system.steps + 1)
