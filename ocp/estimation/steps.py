"""One step of a model with its slopes by the unknowns, for many points at once."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ..checks import Array
from ..model import Model, Scheme, collocation_element, elements_of
from .unknowns import Linearized, Unknowns

Step = Callable[[Array], tuple[Array, Array]]
"""Packed points in rows -> the unknowns one step later, and their slopes."""

_STAGES = 3
_NEWTON_STEPS = 40
# Terms that cancel, as in exp(x) - 1, keep a value near zero from settling more closely than this.
_ROUNDING = 1e-14


def step_by(scheme: Scheme, unknowns: Unknowns) -> Step:
    """The step by the integrator `scheme`."""
    model, build = unknowns.model.integrated_by(scheme), _Radau if scheme.implicit else _explicit
    key = "step with slopes", *unknowns.parameters.slices
    return model.built_once(key, lambda: build(model, unknowns))


def _explicit(model: Model, unknowns: Unknowns) -> Step:
    constants = unknowns.symbols.elements()[model.states.size :]
    return unknowns.linearized(ca.vertcat(model.step(*model.point, _end(model))[0], *constants))


def _end(model: Model) -> ca.SX:
    """The input at the end of a step."""
    return model.point.control + model.point.rate * model.point.duration / model.steps


class _Radau:
    """The model's implicit step, with Newton's method on all points together.

    Its last factorisation also gives the slopes, several times sooner than differentiating the
    model's own step would.
    """

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        self._model, self._unknowns = model, unknowns
        self._width = model.states.size + model.algebraics.size
        stages, point = ca.SX.sym("stages", self._width, _STAGES), ca.vertcat(*model.point)
        self._consistent = Linearized.of(model.consistent(*model.point), point, ca.SX(0, 1))
        self._elements = [
            Linearized.of(
                ca.vec(element(*model.point, _end(model), stages)[0]),
                ca.vertcat(point, ca.vec(stages)),
                ca.vertcat(ca.vec(stages), unknowns.symbols),
            )
            for part in elements_of(model)
            for element in [collocation_element(model, _STAGES, "radau", *part)]
        ]

    def __call__(self, rows: Array) -> tuple[Array, Array]:
        unknowns, size, now = self._unknowns, self._model.states.size, rows.copy()
        if self._width > size:
            now[:, unknowns.fields.algebraic] = self._consistent(rows)[0]
        slopes = np.tile(np.eye(len(unknowns.columns)), (len(rows), 1, 1))
        with np.errstate(all="ignore"):
            for element in self._elements:
                # A packed point begins with the states and algebraics, as a stage does.
                now[:, : self._width], own = self._last_stage(element, now)
                slopes[:, :size] = own[:, :size] @ slopes
        return now[:, unknowns.columns], slopes

    def _last_stage(self, element: Linearized, rows: Array) -> tuple[Array, Array]:
        """The variables at the end of an element, NaN if not found, and their slopes."""
        width, count = self._width, _STAGES * self._width
        ends = np.full((len(rows), width), np.nan)
        slopes = np.zeros((len(rows), width, len(self._unknowns.columns)))
        active, given = np.arange(len(rows)), np.hstack([rows, *[rows[:, :width]] * _STAGES])
        for iteration in range(_NEWTON_STEPS):
            residuals, jacobian = element(given)
            own, stages = jacobian[..., :count], given[:, -count:]
            terms = np.abs(own) @ np.abs(stages)[..., None]
            # Each equation in its own unit, or the units would choose the pivots.
            units = np.where(terms > 0, terms, np.abs(own).max(axis=2, keepdims=True))
            right = np.concatenate([residuals[..., None], jacobian[..., count:]], axis=2)
            solved = -_solved(own / units, right / units)
            stages += solved[..., 0]
            floor = _ROUNDING * (iteration >= _NEWTON_STEPS // 4)
            is_small = np.abs(solved[..., 0]) <= 1e-8 * np.abs(stages) + floor
            done = (is_small | (np.abs(residuals) <= _ROUNDING * terms[..., 0])).all(axis=1)
            if (over := done | ~np.isfinite(stages[:, -1])).any():
                ends[active[done]] = stages[done, -width:]
                slopes[active[done]] = solved[done, -width:, 1:]
                if over.all():
                    break
                active, given = active[~over], given[~over]
        return ends, slopes


def _solved(matrices: Array, right: Array) -> np.ndarray:
    """The solution of each system; NaN for one that is singular."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        is_singular = np.linalg.slogdet(matrices)[0] == 0
        return np.linalg.solve(np.where(is_singular[:, None, None], np.nan, matrices), right)
