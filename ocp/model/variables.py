"""Named variables, and where each sits in the flat vector of its kind."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..checks import Array
from .pickling import pickled_with_symbols, unpickled_with_symbols


class Point(NamedTuple):
    """The arguments of every pointwise function of a model.

    Its `duration` is the length of its own step, times the number of steps.
    """

    state: Any
    algebraic: Any
    control: Any
    rate: Any
    parameter: Any
    time: Any
    duration: Any


def component_labels(name: str, size: int) -> list[str]:
    """The name of each component: `x` for a scalar, `x[0]`, `x[1]`, ... for a vector."""
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


def stack(columns: Iterable[ca.SX]) -> ca.SX:
    """One SX column, also when there is nothing to stack."""
    return ca.vertcat(ca.SX(0, 1), *columns)


@dataclass(frozen=True, eq=False)
class Variable:
    """A state, algebraic variable, control, control rate, variable or parameter."""

    name: str
    symbol: ca.SX
    lower: ca.SX
    upper: ca.SX
    scale: Array
    """NaN where none was declared."""
    default: Array | None
    moves: tuple[int, ...] | None = None
    """The rows of a plan at which a control may change; None for all."""
    levels: Array | None = None
    delay: float = 0.0
    """In steps."""
    guess: Array | None = None

    @classmethod
    def unbounded(cls, name: str, scale: Array, default: Array | None = None) -> "Variable":
        endless = ca.SX(np.full(len(scale), np.inf))
        return cls(name, ca.SX.sym(name, len(scale)), -endless, endless, scale, default)

    @property
    def size(self) -> int:
        return int(self.symbol.numel())


class Group:
    """The variables of one kind, laid end to end."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self._variables = tuple(variables)
        self.slices: dict[str, slice] = {}
        self.labels: list[str] = []
        for variable in self._variables:
            self.slices[variable.name] = slice(len(self.labels), len(self.labels) + variable.size)
            self.labels += component_labels(variable.name, variable.size)
        self.size = len(self.labels)
        # By the name of a variable, or of one of its components.
        self.places = self.slices | {
            label: slice(index, index + 1) for index, label in enumerate(self.labels)
        }
        self.symbols = stack(variable.symbol for variable in self)
        self.lower = stack(variable.lower for variable in self)
        self.upper = stack(variable.upper for variable in self)
        self.declared_scale = np.concatenate([np.empty(0), *(variable.scale for variable in self)])
        self.scale = np.nan_to_num(self.declared_scale, nan=1.0)
        self.defaults = np.full(self.size, np.nan)
        for variable in self:
            if variable.default is not None:
                self.defaults[self.slices[variable.name]] = variable.default

    @classmethod
    def of_expressions(cls, columns: Mapping[str, ca.SX]) -> "Group":
        """Named expressions, which then stand as its `symbols`."""
        return cls(Variable(name, y, y, y, np.ones(y.numel()), None) for name, y in columns.items())

    def __getstate__(self) -> bytes:
        return pickled_with_symbols(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(unpickled_with_symbols(state))

    def __iter__(self) -> Iterator[Variable]:
        return iter(self._variables)

    def __contains__(self, name: object) -> bool:
        return name in self.slices

    def split(self, values: Array) -> dict[str, Array]:
        """Copies of `values` by name, cut along the last axis, which a scalar variable loses."""
        return {
            name: np.take(values, where.start, axis=-1)
            if where.stop - where.start == 1
            else values[..., where].copy()
            for name, where in self.slices.items()
        }
