"""The integrator, method and scales of an export: chosen as a controller does, and then held."""

from dataclasses import replace

import numpy as np

from ocp.checks import Array
from ocp.model import Now, read_conditions
from ocp.solver import Held, held_still
from ocp.transcription import LITTLE_GROWTH, Accuracy, Scales, Situation
from robust import RobustMPC
from robust.mpc import Controller

from ..learning import Policy
from ..library import Library
from .samples import around, covered, typical_givens

_ON_THE_GRID, _NEARBY, _AFAR = 7, 3, 16
_FAR_REACH = 2 * np.pi  # in scales, so that an angle goes all the way round
# A plant at rest shows no error of integration, so states nearby are then tried too.
_NO_ERROR = 1e-9


def hold_choices(twin: Controller, source: Library | Policy | None, now: Now) -> Held:
    """Let `twin` choose at typical states, and make it keep those choices from then on.

    The substeps are the most that any of them needs. The scales are those at `now`, or else the
    median over what the `source` covers, or else those at the defaults.
    """
    model, rng = twin.setup.model, np.random.default_rng(0)
    chosen: list[Held] = []
    errors: list[float] = []

    def scales_at(rows: list[Array]) -> list[Scales]:
        earlier = len(chosen)
        for givens in rows:
            try:
                errors.append(twin.step(model.givens.split(givens)).choices["error"])
            except ValueError:  # the parameters cross a pair of bounds
                continue
            finally:
                twin.reset()
            chosen.extend(filter(None, [twin.tuner.last]))
        return [one.scales for one in chosen[earlier:]]

    typical = typical_givens(model, now)
    scales = scales_at([typical] if now is not None or source is None else [])
    if source is not None:
        on_the_grid = scales_at(list(covered(source, rng, _ON_THE_GRID)))
        scales = scales or on_the_grid
    elif scales and errors[0] < _NO_ERROR:
        scales_at([around(model, typical, scales[0].variables, rng) for _ in range(_NEARBY)])
    if not scales:
        raise ValueError(
            "The typical parameters cross a pair of bounds. Give other values with now=."
        )
    median = (np.sort(part, axis=0)[len(scales) // 2] for part in zip(*scales, strict=True))
    held = replace(max(chosen, key=lambda one: one.model.scheme), scales=Scales(*median))
    is_open = isinstance(twin, RobustMPC) and twin.solving.method is None
    if any(one.method == "multiple_shooting" for one in chosen) or (
        is_open and source is None and _grows(held, typical)
    ):
        held = replace(held, method="multiple_shooting")
    twin.tuner.hold(held)
    return held


def _grows(held: Held, typical: Array) -> bool:
    """Whether the plant is unstable somewhere around `typical`, as a hanging pendulum is above."""
    model, rng = held.model, np.random.default_rng(0)
    for _ in range(_AFAR):
        givens = around(model, typical, _FAR_REACH * held.scales.variables, rng)
        there = Situation.nominal(model, read_conditions(model, model.givens.split(givens)))
        if Accuracy(held_still(there)).growth > LITTLE_GROWTH:
            return True
    return False
