"""Reading the arguments of a problem's declarations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from .expressions import Expression, foreign_symbols
from .statement import MAX_STEPS, Free, Statement
from .variables import Variable

MAX_SIZE, MAX_LEVELS, MAX_DELAYED = 10_000, 256, 200
Bounds = tuple[Expression | None, Expression | None] | None

# Lengths that differ by less than this share of a step are the same.
_SAME_LENGTH = 1e-9


def read_times(times: ArrayLike) -> tuple[float, int, Array | None]:
    """The horizon, the steps, and the times of the nodes unless those are evenly spaced."""
    nodes = checks.numeric("times", times)
    if nodes.ndim != 1 or len(nodes) < 2 or nodes[0] != 0 or (np.diff(nodes) <= 0).any():
        raise ValueError(
            "times must start at 0 and increase, as in [0, 0.1, 0.3, 1], got "
            f"{np.array2string(nodes, threshold=8)}."
        )
    lengths = np.diff(nodes)
    checks.integer("The number of steps", len(lengths), most=MAX_STEPS)
    is_even = np.ptp(lengths) <= _SAME_LENGTH * lengths.max()
    return float(nodes[-1]), len(lengths), None if is_even else nodes


def declared(
    statement: Statement,
    name: str,
    size: int,
    bounds: Bounds,
    scale: ArrayLike | None,
    default: ArrayLike | None = None,
) -> Variable:
    """A new symbol, with what all kinds have in common."""
    require_unused(statement, name)
    size = checks.integer(f"The size of {name!r}", size, most=MAX_SIZE)
    what = f"The scale of {name!r}"
    scales = np.full(size, np.nan) if scale is None else checks.vector(what, scale, size)
    if (scales <= 0).any():
        raise ValueError(f"{what} must be positive, got {scale!r}.")
    if default is not None:
        default = checks.vector(f"The value of {name!r}", default, size)
    lower, upper = read_bounds(statement, name, bounds, size)
    return Variable(name, ca.SX.sym(name, size), lower, upper, scales, default)


def require_unused(statement: Statement, name: str) -> None:
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(f"A variable's name must be a Python identifier, got {name!r}.")
    if name == "t":
        raise ValueError("The name 't' is taken by time: use problem.time, or another name.")
    for kind in statement.variables:
        if name in statement.names(kind):
            raise ValueError(f"The name {name!r} is already taken by a {kind}: choose another.")
    if name in statement.outputs:
        raise ValueError(f"The name {name!r} is already taken by an output: choose another.")


def read_bounds(statement: Statement, name: str, bounds: Bounds, size: int) -> tuple[ca.SX, ca.SX]:
    given = (None, None) if bounds is None else checks.pair(f"The bounds of {name!r}", bounds)
    lower = _bound(statement, f"The lower bound of {name!r}", given[0], -np.inf, size)
    upper = _bound(statement, f"The upper bound of {name!r}", given[1], np.inf, size)
    if crossed := _crossed(lower, upper):
        raise ValueError(
            f"The bounds of {name!r} are crossed: lower {crossed[0]}, upper {crossed[1]}. "
            "Give them as (lower, upper)."
        )
    return lower, upper


def _bound(
    statement: Statement, what: str, side: Expression | None, missing: float, size: int
) -> ca.SX:
    if isinstance(side, list | tuple):
        side = [missing if item is None else item for item in side]
    bound = statement.owned(what, missing if side is None else side)
    if others := foreign_symbols(bound, statement.symbols("parameter")):
        raise ValueError(
            f"{what} may depend on parameters only, but uses {others[0]!r}. "
            "State it with constraint() instead."
        )
    return ca.repmat(bound, size) if bound.is_scalar() else statement.owned(what, bound, size)


def _crossed(lower: ca.SX, upper: ca.SX) -> tuple[ca.SX, ca.SX] | None:
    for low, high in zip(lower.elements(), upper.elements(), strict=True):
        if low.is_constant() and high.is_constant() and not float(high) - float(low) >= 0:
            return low, high
    return None


def require_room_to_start(state: Variable, free: Free) -> None:
    _, lower, upper = free.read(f"The free start of {state.name!r}", state.size)
    if _crossed(ca.fmax(state.lower, ca.DM(lower)), ca.fmin(state.upper, ca.DM(upper))):
        raise ValueError(
            f"The free start of {state.name!r} has the bounds {free.bounds}, which lie outside the "
            "state's own."
        )


def with_moves(statement: Statement, control: Variable, moves: int | Sequence[int]) -> Variable:
    what, is_linear = f"The moves of {control.name!r}", statement.inputs == "linear"
    if isinstance(moves, int | float | np.number):
        count = checks.integer(what, moves, most=statement.steps + is_linear)
        return replace(control, moves=tuple(range(count)))
    if np.ndim(moves) != 1:
        raise TypeError(f"{what} must be a number of inputs, or a list of lengths, got {moves!r}.")
    if is_linear:
        raise ValueError(
            f"{what} cannot be blocks, since linear inputs are not held. Give a number of inputs, "
            "or lengthen the steps with Problem(times=...)."
        )
    lengths = [checks.integer(f"A length among the moves of {control.name!r}", n) for n in moves]
    if sum(lengths) != statement.steps:
        raise ValueError(
            f"{what} must add up to the {statement.steps} steps, but {lengths} add up to "
            f"{sum(lengths)}."
        )
    return replace(control, moves=tuple(accumulate(lengths[:-1], initial=0)))


def with_levels(control: Variable, levels: ArrayLike) -> Variable:
    """Its bounds shrink to the outermost levels that they allow, so that rounding keeps them."""
    what = f"The levels of {control.name!r}"
    given = checks.numeric(what, sorted(levels) if isinstance(levels, set) else levels)
    values = np.unique(given)
    if given.ndim != 1 or not 2 <= len(values) <= MAX_LEVELS:
        raise ValueError(
            f"{what} must list 2 to {MAX_LEVELS} different values, as in levels=(0, 1), got "
            f"{np.array2string(given, threshold=8)}."
        )
    slack = _SAME_LENGTH * np.diff(values).min()
    lower, upper = ca.SX(control.lower), ca.SX(control.upper)
    for level in values[::-1].tolist():
        lower = ca.if_else(control.lower <= level + slack, level, lower)
    for level in values.tolist():
        upper = ca.if_else(control.upper >= level - slack, level, upper)
    if _crossed(lower, upper):
        raise ValueError(f"{what} all lie outside its bounds. Drop the bounds, or widen them.")
    return replace(control, lower=lower, upper=upper, levels=values)


def with_delay(statement: Statement, control: Variable, delay: float) -> Variable:
    what = f"The delay of {control.name!r}"
    if (delay := checks.number(what, delay)) < 0:
        raise ValueError(f"{what} must not be negative, got {delay:g}.")
    if not delay:
        return control
    if isinstance(statement.horizon, Free) or statement.times is not None:
        raise ValueError(
            f"{what} needs steps of one known length. Give the problem a fixed horizon and steps, "
            "and use moves= for longer holds."
        )
    if statement.inputs == "linear":
        raise ValueError(f"{what} needs held inputs: drop inputs='linear'.")
    length = statement.horizon / statement.steps
    steps = delay / length
    steps = round(steps) if abs(steps - round(steps)) <= _SAME_LENGTH * max(steps, 1) else steps
    if statement.discrete and steps % 1:
        raise ValueError(
            f"{what} must be whole steps of {length:g} in a discrete-time model, got {delay:g}."
        )
    if steps >= statement.steps:
        raise ValueError(
            f"{what}, {delay:g}, leaves it no effect within the horizon of {statement.horizon:g}. "
            "Lengthen the horizon."
        )
    if math.ceil(steps) * control.size > MAX_DELAYED:
        raise ValueError(
            f"{what} keeps {math.ceil(steps) * control.size:,} numbers on their way, and the limit "
            f"is {MAX_DELAYED}. Use longer steps."
        )
    return replace(control, delay=float(steps))
