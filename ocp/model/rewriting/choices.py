"""Variables and free initial states, as further controls that keep one value all along a plan."""

from dataclasses import replace

import casadi as ca

from ..statement import Free, Statement
from ..variables import Variable


def as_controls(statement: Statement, free_starts: tuple[str, ...]) -> Statement:
    """Each state of `free_starts` gets a control that stands for its initial value."""
    states, starts = [], {}
    for state in statement.variables["state"]:
        if state.name in free_starts:
            starts[state.name] = _start_of(statement, state, statement.free_states[state.name])
            state = replace(state, default=starts[state.name].guess)
        states.append(state)
    chosen = [*statement.variables["variable"], *starts.values()]
    rates = [Variable.unbounded(f"rate({one.name})", one.scale) for one in chosen]
    statement = replace(
        statement,
        variables=statement.variables | {"state": states, "variable": chosen},
        starts={state: start.name for state, start in starts.items()},
    )
    return statement.with_further(control=chosen, rate=rates)


def _start_of(statement: Statement, state: Variable, free: Free) -> Variable:
    guess, lower, upper = free.read(f"The free start of {state.name!r}", state.size)
    return replace(
        Variable.unbounded(statement.free_name(f"_{state.name}_start"), state.scale),
        lower=ca.fmax(state.lower, ca.DM(lower)),
        upper=ca.fmin(state.upper, ca.DM(upper)),
        moves=(0,),
        guess=guess,
    )
