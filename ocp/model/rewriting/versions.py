"""The two versions of a statement: what plans are made for, and what a plant does."""

from dataclasses import replace

import casadi as ca

from ..expressions import Comparison
from ..statement import Free, Statement
from . import accumulators, choices, delays


def for_plans(statement: Statement, free_starts: tuple[str, ...]) -> Statement:
    """The states are the user's, then the accumulators, then the inputs on their way.

    The controls are the user's, then the variables, then the `free_starts` of these states.
    """
    statement = choices.as_controls(_with_duration_as_a_number(statement), free_starts)
    statement, pasts = delays.arriving_late(statement)
    statement = accumulators.as_states(statement)
    still = {one.name: statement.discrete * one.symbol for one in pasts}
    return replace(statement.with_further(state=pasts), derivatives=statement.derivatives | still)


def for_the_plant(statement: Statement) -> Statement:
    """All its steps are like a plan's first. The inputs on their way are its last parameters."""
    statement = choices.as_controls(_with_duration_as_a_number(statement), ())
    statement, pasts = delays.arriving_late(accumulators.left_out(statement))
    if statement.times is not None and not isinstance(statement.horizon, Free):
        statement = replace(statement, horizon=statement.steps * statement.times[1], times=None)
    return statement.with_further(parameter=pasts)


def _with_duration_as_a_number(statement: Statement) -> Statement:
    """Where steps or their parts differ in length, a point's duration has to tell that length."""
    is_delayed = any(control.delay for control in statement.variables["control"])
    if isinstance(statement.horizon, Free) or (statement.times is None and not is_delayed):
        return statement

    def fixed(expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, statement.duration, ca.SX(statement.horizon))

    def all_fixed(named: dict[str, ca.SX]) -> dict[str, ca.SX]:
        return {name: fixed(expression) for name, expression in named.items()}

    return replace(
        statement,
        derivatives=all_fixed(statement.derivatives),
        residuals=all_fixed(statement.residuals),
        outputs=all_fixed(statement.outputs),
        integrands=all_fixed(statement.integrands),
        objectives=[
            replace(o, running=fixed(o.running), stage=fixed(o.stage), terminal=fixed(o.terminal))
            for o in statement.objectives
        ],
        constraints=[
            replace(one, rows=[Comparison(fixed(a), fixed(b), equal) for a, b, equal in one.rows])
            for one in statement.constraints
        ],
    )
