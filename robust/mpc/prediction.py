"""What a step's plan leads to, worked out only if someone asks."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ocp.compiled import passing_signals
from ocp.solver import Signals, scenario_signals
from ocp.transcription import Trajectory


class Prediction:
    """The trajectory that `find(*arguments)` gives, by name."""

    def __init__(self, find: Callable[..., Trajectory], *arguments: object) -> None:
        self._find, self._arguments = find, arguments

    @cached_property
    def scenarios(self) -> list[Signals]:
        with passing_signals():
            return scenario_signals(self._find(*self._arguments))

    def __getstate__(self) -> dict[str, Any]:
        """A copy is plain numbers, so it needs neither the problem nor a compiler."""
        return {"scenarios": self.scenarios}
