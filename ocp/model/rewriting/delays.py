"""Dead time, as a queue of the inputs that have been sent and have not yet had their effect.

Dynamics and residuals read the oldest. Costs, constraints and outputs see an input as it is sent.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..expressions import depends
from ..statement import Statement
from ..variables import Variable, stack


def arriving_late(statement: Statement) -> tuple[Statement, list[Variable]]:
    """The statement with delayed equations, and the queues that they read, oldest first."""
    queues, sent = {}, []
    equations = stack([*statement.derivatives.values(), *statement.residuals.values()])
    for control, rate in zip(*map(statement.variables.get, ("control", "rate")), strict=True):
        if control.delay:
            if depends(equations, rate.symbol).any():
                raise ValueError(
                    f"{control.name!r} has a delay, so the dynamics cannot use its rate. Make it a "
                    "state, and delay its rate as the control."
                )
            name = statement.free_name(f"{control.name}_past")
            scale = np.tile(control.scale, int(np.ceil(control.delay)))
            queues[control.name] = Variable.unbounded(name, scale)
            sent.append(control)
    if not sent:
        return statement, []
    controls = stack(control.symbol for control in sent)
    oldest = stack(queues[control.name].symbol[: control.size] for control in sent)

    def delayed(named: dict[str, ca.SX]) -> dict[str, ca.SX]:
        return {name: ca.substitute(one, controls, oldest) for name, one in named.items()}

    return replace(
        statement,
        derivatives=delayed(statement.derivatives),
        residuals=delayed(statement.residuals),
        queues={control: queue.name for control, queue in queues.items()},
    ), list(queues.values())
