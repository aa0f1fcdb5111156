"""Calling a CasADi function on NumPy arrays without converting them to DM."""

import threading

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array
from .signals import raise_swallowed


class Buffered(threading.local):
    """A function with dense inputs and outputs, all flat. Conversion would cost more than most.

    CasADi releases the GIL while it evaluates. So each thread has its own buffers, solver memory
    and statistics: `threading.local` runs `__init__` again when a thread first uses the object.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for index, array in enumerate(self._inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self._outputs):
            self._buffer.set_res(index, array.data)

    def __reduce__(self) -> tuple[type, tuple[ca.Function]]:
        return Buffered, (self.function,)

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """The outputs for the leading inputs `arguments`; any others stay zero."""
        for array, argument in zip(self._inputs, arguments, strict=False):
            array[:] = argument
        try:
            self._evaluate()
        except SystemError as error:
            # A solver that meets Ctrl-C returns as usual, with the exception still pending.
            raise error.__cause__ or error from None
        raise_swallowed()  # or a solver that was interrupted would be tried again
        return [array.copy() for array in self._outputs]

    def stats(self) -> dict:
        """CasADi's statistics of this thread's last call."""
        return self._buffer.stats()
