"""The queues of a rewritten statement: when their inputs arrive, and how they move on."""

from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...checks import Array
from ..statement import Statement
from ..variables import Group, Point, Variable, stack


class Delay(NamedTuple):
    """The queue of a delayed control: the inputs of the last steps, the oldest first."""

    control: slice
    queue: slice
    share: float
    """Of each step, after which the second oldest input takes over. It is 1 for whole steps."""
    rest: Array
    """The input that is taken to have been sent if none is known."""

    @property
    def size(self) -> int:
        return len(self.rest)

    @property
    def steps(self) -> int:
        return (self.queue.stop - self.queue.start) // self.size


class Piece(NamedTuple):
    """A part of a step within which no delayed input arrives, in shares of that step."""

    begin: float
    width: float

    @property
    def middle(self) -> float:
        return self.begin + self.width / 2


class Delays(dict[str, Delay]):
    """By the name of each delayed control.

    Attributes
    ----------
    field
        The field of a `Point` that ends with the queues: the states, or a plant's parameters.
    queues, size
        Where those are in it, and how many numbers they hold.
    """

    def __init__(self, delays: dict[str, Delay], field: str = "state") -> None:
        super().__init__(delays)
        self.field, self.size = field, sum(one.steps * one.size for one in self.values())
        first = min((one.queue.start for one in self.values()), default=0)
        self.queues = slice(first, first + self.size)
        # Arrivals that only rounding tells apart are one.
        shares = sorted({round(one.share, 9) for one in self.values()} | {0.0, 1.0})
        self.pieces = [Piece(begin, end - begin) for begin, end in pairwise(shares)]

    @classmethod
    def of(cls, statement: Statement, controls: Group) -> "Delays":
        in_states = set(statement.queues.values()) <= set(statement.names("state"))
        field = "state" if in_states else "parameter"
        places = Group(statement.variables[field]).slices
        delays = {
            one.name: Delay(
                controls.slices[one.name],
                places[statement.queues[one.name]],
                one.delay % 1 or 1.0,
                _at_rest(one),
            )
            for one in controls
            if one.delay
        }
        return cls(delays, field)

    def in_one_piece(self) -> "Delays":
        """The same, as if inputs arrived only between steps."""
        return Delays({name: one._replace(share=1.0) for name, one in self.items()}, self.field)

    def queue_of(self, delay: Delay, point: Point) -> ca.SX:
        """The queue once the input of `point` has joined it, and the oldest has left."""
        queue = getattr(point, self.field)[delay.queue]
        return stack([queue, point.control[delay.control]])[delay.size :]

    def arrived(self, point: Point, share: float | ca.SX) -> Point:
        """A step's `point` with the delayed inputs that act once a `share` of it has passed."""
        if len(self.pieces) == 1:
            return point
        field = ca.SX(getattr(point, self.field))
        for delay in self.values():
            oldest = slice(delay.queue.start, delay.queue.start + delay.size)
            if delay.share < 1:
                newer = self.queue_of(delay, point)[: delay.size]
                field[oldest] = ca.if_else(ca.SX(share >= delay.share), newer, field[oldest])
        return point._replace(**{self.field: field})

    def moved_on(self, state: ca.SX, start: Point) -> ca.SX:
        """The `state` at the end of the step from `start`, with its queues one place further."""
        state = ca.SX(state)
        for delay in self.values() if self.field == "state" else ():
            state[delay.queue] = self.queue_of(delay, start)
        return state

    def sent(self, point: Point) -> Array:
        """A plant's parameters, as numbers, once the inputs of `point` have joined their queues."""
        parameter = np.array(point.parameter)
        for delay in self.values():
            queue = np.append(parameter[delay.queue], point.control[delay.control])
            parameter[delay.queue] = queue[delay.size :]
        return parameter


def _at_rest(control: Variable) -> Array:
    """The input nearest to zero that its constant bounds and its levels allow."""
    lower, upper = (
        np.array([float(one) if one.is_constant() else np.nan for one in side.elements()])
        for side in (control.lower, control.upper)
    )
    rest = np.fmin(np.fmax(0.0, lower), upper)
    return rest if control.levels is None else np.clip(rest, *control.levels[[0, -1]])
