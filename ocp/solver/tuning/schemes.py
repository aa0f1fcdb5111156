"""Which integrator to take when one is unstable or inaccurate."""

import math

from ...model import MAX_STEPS, Model, Scheme
from ..judge import FINE

_MOST_SUBSTEPS = {False: 32, True: 8}
"""Of RK4, and of the implicit integrator."""
# RK4 is stable up to a stiffness of 2.8 a substep, but follows a fast motion only up to this.
_FOLLOWED_STIFFNESS = 1.3


def stable_scheme(model: Model, stiffness: float, most_explicit: float) -> Scheme:
    """For a model whose RK4 blows up."""
    if stiffness > most_explicit:
        return Scheme(True, 1)
    return _at_least(model, model.scheme, stiffness / _FOLLOWED_STIFFNESS)


def finer_scheme(model: Model, error: float, collocated: bool) -> Scheme:
    """It aims well below the error that is allowed, so that the next plan needs no other."""
    scheme = model.scheme._replace(implicit=model.implicit or collocated)
    order = 5 if scheme.implicit else 4
    factor = min(4 * error / FINE[0], 8**order) ** (1 / order)
    return _at_least(model, scheme, scheme.substeps * factor)


def _at_least(model: Model, scheme: Scheme, substeps: float) -> Scheme:
    """A power of two, so that few programs are ever built."""
    most = min(_MOST_SUBSTEPS[scheme.implicit], MAX_STEPS // model.steps)
    wanted = 2 ** math.ceil(math.log2(max(min(substeps, most), scheme.substeps)))
    return scheme._replace(substeps=min(wanted, most))
