"""Bringing the exception of a signal handler past CasADi to the caller.

CasADi runs Python's signal handlers from inside its solvers and conversions. What they raise it
turns into a status or another exception, or drops. So the handlers are watched while it may run.
"""

import _signal  # type: ignore[import-not-found]  # `signal` adds enums, at 20 times the cost
import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Callable
from types import FrameType

_NUMBERS = sorted(map(int, signal.valid_signals()))
_sigaction = ctypes.PyDLL(None).sigaction if os.name == "posix" else lambda *_: 0
_Action = ctypes.c_uint64 * 32  # room for any platform's struct sigaction

# Both belong to the main thread, where alone handlers run.
_blocks: list[list["_Watched"]] = []
_raised: list[BaseException] = []


class _Watched:
    """Stands in for a handler, and notes what it raises."""

    def __init__(self, number: int, handler: Callable[[int, FrameType | None], object]) -> None:
        self._number, self._handler = number, handler
        # Setting a handler also resets the system's flags, and any C handler in front of Python's.
        self._action = _Action()
        _sigaction(number, None, self._action)

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handler(number, frame)
        except BaseException as error:
            if not _blocks:
                raise
            _raised.append(error)
            # Inside this module it waits, or it would leave the handlers half restored.
            if not _is_called_from_here(frame):
                raise

    def install(self) -> None:
        _signal.signal(self._number, self)

    def remove(self) -> None:
        if _signal.getsignal(self._number) is self:  # else the user has set another since
            _signal.signal(self._number, self._handler)
            _sigaction(self._number, self._action, None)


class _Passing(contextlib.ContextDecorator):
    def __enter__(self) -> None:
        if not _in_main_thread():
            return
        watched = [
            _Watched(number, handler)
            for number, handler in zip(_NUMBERS, map(_signal.getsignal, _NUMBERS), strict=True)
            if callable(handler) and not isinstance(handler, _Watched)
        ]
        try:
            _blocks.append(watched)
            for one in watched:
                one.install()
            raise_swallowed()
        except BaseException:
            _leave(None)
            raise

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if _in_main_thread():
            _leave(error)


def passing_signals() -> _Passing:
    """A context, or a decorator, that ends with the very exception that a signal handler raised.

    It can be nested, and does nothing outside the main thread. It would also bring back an
    exception that was caught on purpose, so keep users' loops and controllers outside it.
    """
    return _Passing()


def raise_swallowed() -> None:
    """Raise what a handler has raised in the present `passing_signals`, if anything."""
    if _raised and _in_main_thread():
        raise _raised[0] from _raised[0].__cause__


def interrupt_restorer() -> Callable[[], object]:
    """A function that puts back what now handles Ctrl-C, after a library has taken that over."""
    action = _Action()
    _sigaction(signal.SIGINT, None, action)
    return lambda: _sigaction(signal.SIGINT, action, None)


def _leave(escaping: BaseException | None) -> None:
    try:
        for one in _blocks[-1]:
            one.remove()
    except BaseException as error:  # of a handler that was already back in place
        _raised.append(error)
        for one in _blocks[-1]:
            one.remove()
    finally:
        del _blocks[-1]
        raised, _raised[:] = _raised[:], []
    if raised and raised[0] is not escaping:
        raise raised[0] from raised[0].__cause__


def _is_called_from_here(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_globals is not globals():
        frame = frame.f_back
    return frame is not None


def _in_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident
