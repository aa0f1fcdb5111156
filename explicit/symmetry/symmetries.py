"""Symmetries, which let one node of a library serve many states."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca

from ocp import checks

Values = Mapping[str, Any]
Transform = Callable[[Values, Values], Values]
Planar = str | tuple[str, str]


class Symmetry:
    """A reduction of your own, written in CasADi expressions so that it can be exported.

    Each function gets `now`, the states and parameters that select the transformation, and
    returns only what it changes. A vector is there by its name and by its components' names.

    Parameters
    ----------
    reduce
        (now, states and parameters) -> the same in the reduced frame.
    restore
        (now, inputs in the reduced frame) -> the inputs to apply. By default they are the same.
    """

    def __init__(self, reduce: Transform, restore: Transform | None = None) -> None:
        if not callable(reduce) or not (restore is None or callable(restore)):
            raise TypeError("A Symmetry takes functions (now, values) -> changed values, by name.")
        self.reduce: Transform = reduce
        self.restore: Transform = restore or (lambda now, inputs: {})
        self.names: tuple[str, ...] = ()
        self._text = "user-defined"

    def __repr__(self) -> str:
        return self._text


class Mirror(Symmetry):
    """The named states, parameters and controls change sign together.

    The first is made non-negative, so the grid needs only that half of it.
    """

    def __init__(self, first: str, *others: str) -> None:
        names = (first, *others)

        def flip(now: Values, values: Values) -> Values:
            sign = ca.if_else(_given(now, first, 1) < 0, -1, 1)
            return {name: sign * values[name] for name in names if name in values}

        super().__init__(flip, flip)
        self.names, self._text = _checked(names), f"Mirror({', '.join(map(repr, names))})"


class Periodic(Symmetry):
    """Moves each of some givens by whole periods, to within half a period of zero."""

    def __init__(self, periods: Mapping[str, float]) -> None:
        def wrap(now: Values, values: Values) -> Values:
            return {
                label: values[label] - period * ca.floor(now[label] / period + 0.5)
                for label, period in periods.items()
            }

        super().__init__(wrap)
        self._text = f"periodic={periods}"


class Translation(Symmetry):
    """Only differences between the named states and parameters matter.

    The first is moved to zero, so the grid leaves it out and holds the others' distance from it.
    """

    def __init__(self, first: str, *others: str) -> None:
        names = (first, *others)

        def shift(now: Values, values: Values) -> Values:
            origin = _given(now, first)
            return {name: _given(values, name, origin.numel()) - origin for name in names}

        super().__init__(shift)
        self.names, self._text = _checked(names), f"Translation({', '.join(map(repr, names))})"


class Rotation(Symmetry):
    """The named planar vectors turn together about the origin, and `angles` grow by as much.

    A vector is a variable of size 2, or a pair of names; controls may be among them. The first is
    turned onto its positive first axis, so the grid needs only that component of it.
    """

    def __init__(self, first: Planar, *others: Planar, angles: Sequence[str] = ()) -> None:
        vectors = [_components(vector) for vector in (first, *others)]
        turning = _several(angles)

        def angle(now: Values) -> ca.SX:
            return ca.atan2(_given(now, vectors[0][1], 1), _given(now, vectors[0][0], 1))

        super().__init__(
            lambda now, values: _turned(values, -angle(now), vectors, turning),
            lambda now, inputs: _turned(inputs, angle(now), vectors, turning),
        )
        self.names = _checked([*(name for vector in vectors for name in vector), *turning])
        self._text = f"Rotation({', '.join(map(repr, vectors))}, angles={turning})"


class RigidMotion(Symmetry):
    """The plane may be moved and turned: all is seen from a body's `position` and `heading`.

    Those two become zero, so the grid leaves them out.

    Parameters
    ----------
    points
        Other positions, such as a goal. Each is a variable of size 2, or a pair of names.
    vectors
        Velocities and forces in the fixed frame; controls may be among them.
    angles
        Other directions in the fixed frame.
    """

    def __init__(
        self,
        position: Planar,
        heading: str,
        *,
        points: Sequence[Planar] = (),
        vectors: Sequence[Planar] = (),
        angles: Sequence[str] = (),
    ) -> None:
        moving = [_components(point) for point in (position, *_several(points))]
        planar = moving + [_components(vector) for vector in _several(vectors)]
        turning = [heading, *_several(angles)]

        def reduce(now: Values, values: Values) -> Values:
            moved = {
                name: _given(values, name, 1) - _given(now, origin, 1)
                for point in moving
                for name, origin in zip(point, moving[0], strict=True)
            }
            return _turned({**values, **moved}, -_given(now, heading, 1), planar, turning)

        super().__init__(reduce, lambda now, inputs: _turned(inputs, now[heading], planar, turning))
        self.names = _checked([*(name for vector in planar for name in vector), *turning])
        self._text = f"RigidMotion(planar={planar}, angles={turning})"


def _turned(
    values: Values, angle: ca.SX, vectors: list[tuple[str, str]], angles: list[str]
) -> Values:
    changed = {name: values[name] + angle for name in angles if name in values}
    for x, y in vectors:
        if (x in values) != (y in values):
            raise ValueError(f"{x!r} and {y!r} must both be controls, or neither.")
        if x in values:
            changed[x] = ca.cos(angle) * values[x] - ca.sin(angle) * values[y]
            changed[y] = ca.sin(angle) * values[x] + ca.cos(angle) * values[y]
    return changed


def _given(values: Values, name: str, size: int | None = None) -> ca.SX:
    if name not in values:
        raise ValueError(f"The symmetry needs a state or parameter where it has {name!r}.")
    if size not in (None, values[name].numel()):
        raise ValueError(f"The symmetry needs {name!r} to have size {size}.")
    return values[name]


def _components(vector: Planar) -> tuple[str, str]:
    if isinstance(vector, str):
        return f"{vector}[0]", f"{vector}[1]"
    return checks.pair("A planar vector that is not one name", vector)


def _several(items: Sequence[Any]) -> list[Any]:
    return [items] if isinstance(items, str) else list(items)


def _checked(names: Sequence[str]) -> tuple[str, ...]:
    for at, name in enumerate(names):
        if not isinstance(name, str):
            raise TypeError(f"A symmetry takes variables by name, got {name!r}.")
        if name in names[:at]:
            raise ValueError(f"The symmetry names {name!r} twice.")
    return tuple(names)
