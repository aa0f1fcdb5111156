"""Integrals and starting values, as further states that begin each horizon at zero.

So no solver knows of them. They belong to a plan, and the plant and its estimators lack them.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..expressions import depends, foreign_symbols
from ..statement import Statement
from ..symbol_misuse import watch
from ..variables import Variable, stack


def integral(statement: Statement, integrand: ca.SX) -> ca.SX:
    """The symbol for the integral since the start of the horizon."""
    name = statement.free_name(f"_integral_{len(statement.integrands)}")
    statement.integrands[name] = integrand
    return _add(statement, name, np.full(integrand.numel(), np.nan))


def at_start(statement: Statement, expression: ca.SX) -> ca.SX:
    """`expression` with each state as it was at the start: itself, plus the way back.

    Unlike a copy of the initial state, that follows the offset of a scenario by itself.
    """
    if others := foreign_symbols(expression, statement.symbols("state")):
        raise ValueError(
            f"at_start() takes an expression of states only, but got one with {others[0]!r}. "
            "Apply it to each state, as in k * at_start(x)."
        )
    for state in statement.variables["state"]:
        if depends(expression, state.symbol).any():
            if state.name not in statement.ways_back:
                name = statement.ways_back[state.name] = statement.free_name(f"_{state.name}_back")
                _add(statement, name, state.scale)
            back = _symbols(statement)[statement.ways_back[state.name]]
            expression = ca.substitute(expression, state.symbol, state.symbol + back)
    return expression


def as_states(statement: Statement) -> Statement:
    """What a plan is made for: the accumulators follow the user's states."""
    symbols, gains = _symbols(statement), dict(statement.integrands)
    for state, name in statement.ways_back.items():
        # A state without a derivative is refused later, by its own name.
        gains[name] = statement.discrete * symbols[state] - statement.derivatives.get(state, 0)
    derivatives = statement.derivatives | {
        name: statement.discrete * symbols[name] + gain for name, gain in gains.items()
    }
    accumulators = statement.variables["accumulator"]
    return replace(statement.with_further(state=accumulators), derivatives=derivatives)


def left_out(statement: Statement) -> Statement:
    """The plant: without the constraints and objectives that need an accumulator."""
    symbols = statement.symbols("accumulator")

    def is_plain(*parts: ca.SX) -> bool:
        return not depends(stack(parts), symbols).any()

    return replace(
        statement,
        objectives=[o for o in statement.objectives if is_plain(o.running, o.stage, o.terminal)],
        constraints=[
            one
            for one in statement.constraints
            if all(is_plain(row.left, row.right) for row in one.rows)
        ],
    )


def _symbols(statement: Statement) -> dict[str, ca.SX]:
    return statement.named() | {one.name: one.symbol for one in statement.variables["accumulator"]}


def _add(statement: Statement, name: str, scale: np.ndarray) -> ca.SX:
    variable = Variable.unbounded(name, scale, np.zeros(len(scale)))
    watch(variable.symbol)
    statement.variables["accumulator"].append(variable)
    statement.revision += 1
    return ca.SX(variable.symbol)
