"""Symmetries laid on a model: two functions, which a library stores as formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from ocp import checks
from ocp.checks import Array
from ocp.compiled import Buffered
from ocp.model import Group, Model, owned

from . import formula
from .symmetries import Periodic, Symmetry, Transform

Symmetries = Symmetry | Sequence[Symmetry] | None


class Reduction:
    """Maps states and parameters into the grid's frame, and plans back out of it.

    Attributes
    ----------
    reducer
        (now, givens) -> the givens in the frame that `now` selects.
    restorer
        (now, inputs in that frame) -> the inputs to apply.
    """

    def __init__(self, model: Model, stored: dict[str, Any]) -> None:
        self.stored = stored
        now, givens, inputs = _symbols(model)
        reduced = formula.decode(stored["reduce"], ca.vertcat(now, givens))
        restored = formula.decode(stored["restore"], ca.vertcat(now, inputs))
        self.reducer = ca.Function("reduce", [now, givens], [reduced])
        self.restorer = ca.Function("restore", [now, inputs], [restored])
        self._reduce = Buffered(self.reducer)
        self._restore = Buffered(self.restorer.map("plan", "serial", model.plan_rows, [0], []))

    @classmethod
    def of(
        cls, model: Model, symmetry: Symmetries, periods: Mapping[str, float] | None = None
    ) -> "Reduction":
        """`symmetry`, or several applied in order, on `model`, whose givens may have `periods`."""
        chain = list(symmetry) if isinstance(symmetry, list | tuple) else [symmetry]
        if periods:  # wrapped first, a mirror halves the circle rather than the line
            chain.insert(0, Periodic(periods))
        now, givens, inputs = _symbols(model)
        anchors, reduced, restored = [now], givens, inputs
        symmetries = [_checked(model, one) for one in chain if one is not None]
        for one in symmetries:
            reduced = _apply(model, one.reduce, anchors[-1], model.givens, reduced)
            anchors.append(_apply(model, one.reduce, anchors[-1], model.givens, anchors[-1]))
        for one, anchor in reversed(list(zip(symmetries, anchors, strict=False))):
            restored = _apply(model, one.restore, anchor, model.controls, restored)
        return cls(
            model,
            {
                "text": ", ".join(map(repr, symmetries)) or "none",
                "reduce": formula.encode(ca.vertcat(now, givens), reduced),
                "restore": formula.encode(ca.vertcat(now, inputs), restored),
            },
        )

    def reduce(self, now: Array, givens: Array | None = None) -> Array:
        """`givens`, by default `now` itself, in the frame that `now` selects."""
        return self._reduce(now, now if givens is None else givens)[0]

    def restore(self, now: Array, plan: Array) -> Array:
        """A flat `plan` of the reduced frame, as it is applied at `now`."""
        return self._restore(now, plan)[0]


def _symbols(model: Model) -> tuple[ca.SX, ca.SX, ca.SX]:
    size = model.givens.size
    return ca.SX.sym("now", size), ca.SX.sym("given", size), ca.SX.sym("u", model.controls.size)


def _checked(model: Model, symmetry: Any) -> Symmetry:
    if not isinstance(symmetry, Symmetry):
        raise TypeError(f"symmetry must be one such as Mirror('x', 'u'), got {symmetry!r}.")
    for name in symmetry.names:
        checks.choice("name in the symmetry", name, model.givens.places | model.controls.places)
    return symmetry


def _apply(model: Model, transform: Transform, now: ca.SX, group: Group, values: ca.SX) -> ca.SX:
    def by_name(names: Group, column: ca.SX) -> dict[str, ca.SX]:
        return {name: column[where] for name, where in names.places.items()}

    try:
        changed = transform(by_name(model.givens, now), by_name(group, values))
    except KeyError as error:
        raise checks.unknown("name in the symmetry", error.args[0], group.places) from error
    if not isinstance(changed, Mapping):
        raise TypeError(f"A symmetry's function must return a dict by name, got {changed!r}.")
    allowed = ca.vertcat(*ca.symvar(ca.vertcat(now, values)), ca.SX(0, 1))
    result = ca.SX(values)
    for name, value in changed.items():
        where = group.places[checks.choice("name in the symmetry", name, group.places)]
        size = where.stop - where.start
        result[where] = owned(f"The symmetry's {name!r}", value, allowed, size)
    return result
