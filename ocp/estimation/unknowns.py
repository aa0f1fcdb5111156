"""What is estimated: the states, then some of the parameters. And functions with slopes by them."""

from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from .. import checks
from ..checks import Array, Numbers
from ..compiled import Buffered
from ..model import Group, Model, Point

Bounds = Mapping[str, Any] | None
"""(lower, upper) by name, where None is no bound."""

_MOST_ROWS = 256


class Linearized:
    """Packed points in rows -> an expression (row, entry), and its slopes (row, entry, unknown)."""

    def __init__(self, function: ca.Function) -> None:
        self._function, self._shape = function, function.size_out(1)[::-1]
        self._mapped: dict[int, Buffered] = {}

    @classmethod
    def of(cls, expression: ca.SX, given: ca.SX, by: ca.SX) -> "Linearized":
        """`expression` of the symbols `given`, with its slopes `by` some of them."""
        outputs = ca.densify(expression), ca.densify(ca.jacobian(expression, by).T)
        return cls(ca.Function("linearized", [given], outputs))

    def __reduce__(self) -> tuple[type, tuple[ca.Function]]:
        return Linearized, (self._function,)

    def __call__(self, rows: Array) -> tuple[Array, Array]:
        count = len(rows)
        if count > _MOST_ROWS:
            parts = [self(rows[at : at + _MOST_ROWS]) for at in range(0, count, _MOST_ROWS)]
            return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
        if count not in self._mapped:
            self._mapped[count] = Buffered(self._function.map(count))
        values, slopes = self._mapped[count](rows.ravel())
        return values.reshape(count, self._shape[0]), slopes.reshape(count, *self._shape)

    def at(self, row: Array) -> tuple[Array, Array]:
        """The same for one point."""
        values, slopes = self(row[None])
        return values[0], slopes[0]


class Unknowns:
    """The states of a model and its parameters `names`, as one vector.

    A point of the model is handled packed: as one row, with its fields end to end.

    Attributes
    ----------
    fields
        Where each field of a point is in such a row.
    columns
        Where the unknowns are in it.
    """

    def __init__(self, model: Model, names: Iterable[str] = ()) -> None:
        declared, chosen = {one.name: one for one in model.parameters}, []
        for name in names:
            if name not in declared and name in model.parameters.places:
                raise ValueError(
                    f"{name!r} is a component, and parameters are estimated whole. "
                    "Name the vector, or declare this component as a parameter of its own."
                )
            if declared[checks.choice("parameter", name, declared)] in chosen:
                raise ValueError(f"The parameter {name!r} is named twice.")
            chosen.append(declared[name])
        self.model, self.parameters = model, Group(chosen)
        self.group = Group([*model.states, *chosen])
        ends = np.cumsum([0, *(field.numel() for field in model.point)]).tolist()
        self.fields = Point(*map(slice, ends[:-1], ends[1:]))
        places = np.arange(ends[-1])
        own = places[self.fields.parameter]
        self.columns = np.concatenate(
            [places[self.fields.state], *(own[model.parameters.slices[v.name]] for v in chosen)]
        )

    @property
    def symbols(self) -> ca.SX:
        """The unknowns in the model's own symbols, which those of a pickled group are not."""
        return ca.vertcat(*self.model.point)[self.columns.tolist(), 0]

    def packed(self, point: Point, values: Array) -> Array:
        """`point` as a row, with the unknowns at `values`."""
        row = np.concatenate([*point[:-2], point[-2:]])
        row[self.columns] = values
        return row

    def placed(self, rows: Array, values: Array) -> Array:
        """A copy of `rows`, with a row of `values` for the unknowns of each."""
        rows = rows.copy()
        rows[:, self.columns] = values
        return rows

    def linearized(self, expression: ca.SX) -> Linearized:
        """`expression` with its slopes by the unknowns."""
        return Linearized.of(expression, ca.vertcat(*self.model.point), self.symbols)


def deviations(what: str, given: Numbers, group: Group) -> Array:
    """A standard deviation for each component of `group`, from one number or numbers by name."""
    if (named := checks.by_name(what, given)) is not None:
        values = np.nan_to_num(checks.place(f"{what} of", f"name in {what}", named, group.places))
    else:
        values = checks.vector(what, given, group.size)
    if (values < 0).any():
        raise ValueError(f"{what} is a standard deviation and must not be negative, got {given!r}.")
    return values


def read_bounds(bounds: Bounds, group: Group, kind: str) -> Array:
    """The lower and the upper bound of each component of `group`; NaN where `bounds` is silent."""
    sides = np.full((2, group.size), np.nan)
    for name, given in checks.named("bounds", bounds).items():
        where = group.places[checks.choice(f"{kind} in bounds", name, group.places)]
        what, size = f"The bounds of {name!r}", where.stop - where.start
        pair = (None, None) if given is None else checks.pair(what, given)
        for side, value, missing in zip(sides, pair, (-np.inf, np.inf), strict=True):
            if isinstance(value, list | tuple):
                value = [missing if item is None else item for item in value]
            value = missing if value is None else value
            side[where] = checks.vector(what, value, size, finite=False, name=name)
        if (sides[0, where] >= sides[1, where]).any():
            raise ValueError(f"{what} leave no room: {given!r}. Give them as (lower, upper).")
    return sides
