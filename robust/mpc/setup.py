"""What a controller was built with, checked. Audits and exports read it."""

from dataclasses import dataclass

from ocp.checks import Array
from ocp.model import Model
from ocp.solver import Guess, Options
from ocp.transcription import Method

from ..minmax import Formulation, Frame
from ..native import Design


@dataclass(frozen=True, eq=False)
class Setup:
    """What every controller has. Without a time limit, that is infinite."""

    model: Model
    preference: Array
    frame: Frame
    time_limit: float


@dataclass(frozen=True, eq=False)
class Solving:
    """How an online controller solves. The fields are arguments of `RobustMPC`."""

    solver: str
    formulation: Formulation
    method: Method | None
    guess: Guess
    options: Options
    tolerance: float
    ipopt_only: tuple[str, ...]
    """The arguments in use that the native solver does not take."""

    def design(self, model: Model, scenarios: int, method: Method) -> Design:
        """For the native solver."""
        formulation = self.formulation
        return Design(model, scenarios, method, formulation.takes_a_mean, formulation.shared)
