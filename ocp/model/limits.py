"""Bounds and constraints as one list of scalar rows, each with the nodes at which it holds."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from .expressions import Comparison, depends, foreign_symbols, is_infinite
from .statement import Constraint
from .system import System
from .variables import Group, component_labels, stack


@dataclass(frozen=True, eq=False)
class Limit:
    """lower <= value <= upper at each of `nodes`. No plan changes the sides."""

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
    control: int | None = None
    """The control that this row bounds. Solvers keep it as a bound of their variable."""
    comparison: Comparison | None = None
    """The constraint as the user wrote it."""

    @property
    def centred(self) -> "Limit":
        """A constraint as left side minus right side, against zero. A bound stays as it is."""
        if self.comparison is None:
            return self
        left, right, equality = self.comparison
        lower = ca.SX(0.0 if equality else -np.inf)
        return replace(self, value=left - right, lower=lower, upper=ca.SX(0.0))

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
        *_bounds_at_a_free_start(system),
        *_bounds(system, system.algebraics),
        *_bounds(system, system.rates),
    ]
    for constraint in constraints:
        labels = component_labels(constraint.name, len(constraint.rows))
        for label, comparison in zip(labels, constraint.rows, strict=True):
            nodes = {
                "path": _path_nodes(system, comparison.left - comparison.right),
                "stage": range(system.steps),
                "end": range(system.steps, system.steps + 1),
            }
            limits.append(
                Limit(
                    f"constraint {label!r}",
                    *_value_and_sides(system, comparison),
                    nodes[constraint.at],
                    penalty=constraint.soft,
                    on_path=constraint.at != "end",
                    equality=comparison.equality,
                    comparison=comparison,
                )
            )
    return limits


def varying_control_bounds(system: System) -> list[Limit]:
    """The bounds of controls that depend on parameters, and so can differ between scenarios."""
    group = system.controls
    return [
        replace(_bound(system, group, index), rigid=True, control=index)
        for index in range(group.size)
        if ca.symvar(ca.vertcat(group.lower[index], group.upper[index]))
    ]


def _value_and_sides(system: System, comparison: Comparison) -> tuple[ca.SX, ca.SX, ca.SX]:
    """A side that no plan changes is kept apart: it may be huge or infinite, unlike a value."""
    left, right, equality = comparison
    given = stack([system.point.parameter, *[system.point.time] * (not system.free_time)])
    if foreign_symbols(right, given):
        if not foreign_symbols(left, given):
            return right, left, left if equality else ca.SX(np.inf)
        left, right = left - right, ca.SX(0.0)
    return left, right if equality else ca.SX(-np.inf), right


def _bounds(system: System, group: Group) -> list[Limit]:
    return [
        _bound(system, group, index)
        for index in range(group.size)
        if not (is_infinite(group.lower[index]) and is_infinite(group.upper[index]))
    ]


def _bounds_at_a_free_start(system: System) -> list[Limit]:
    """The start itself keeps them as its own, but a scenario adds its offset."""
    free = [at for where, _ in system.starts.values() for at in range(where.start, where.stop)]
    return [
        replace(limit, name=f"{limit.name} at the start", nodes=range(1), state=None, on_path=False)
        for limit in _bounds(system, system.states)
        if limit.state in free
    ]


def _bound(system: System, group: Group, index: int) -> Limit:
    is_state = group is system.states
    return Limit(
        f"bound on {group.labels[index]!r}",
        group.symbols[index],
        group.lower[index],
        group.upper[index],
        range(1, system.steps + 1) if is_state else _path_nodes(system, group.symbols[index]),
        scale=float(group.scale[index]),
        state=index if is_state else None,
        rigid=group is system.rates,
    )


def _path_nodes(system: System, value: ca.SX) -> range:
    """The nodes where a plan can act on `value`. An initial state that is given is spared."""
    if depends(value, system.rates.symbols).any():
        return range(system.steps)
    used = depends(value, system.controls.symbols)[0]
    if used[: system.input_size].any():
        return range(system.plan_rows)
    moving = stack([system.point.state, system.point.algebraic, system.point.time])
    if used.any():
        return range(system.steps + 1 if depends(value, moving).any() else system.plan_rows)
    free = stack(system.point.state[where] for where, _ in system.starts.values())
    if system.starts and depends(value, stack([free, system.point.algebraic])).any():
        return range(system.steps + 1)
    inputs = ca.vertcat(system.controls.symbols, system.rates.symbols)
    if depends(value, system.algebraics.symbols).any() and depends(system.residuals, inputs).any():
        return range(system.steps + 1)
    return range(1, system.steps + 1)
