"""The one test of success, for any plan, whoever found it."""

from dataclasses import dataclass

from ..transcription import Accuracy, Collocation, Situation, Trajectory
from .diagnosis import advice_on_integration, worst_violations

# Errors of integration, of the states and of the costs. A cost that is a little off hardly moves
# the plan, so more is allowed of it.
FINE, COARSE, USELESS = (1e-3, 1e-2), (1e-2, 5e-2), (0.1, 0.5)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Why a plan must not be called a success; the `fault` is empty if it may."""

    fault: str
    accuracy: Accuracy
    blows_up: bool
    """Whether the plan was made with an integrator that is unstable along it."""


def judge(situation: Situation, found: Trajectory) -> Verdict:
    """Check that `found` is finite, within its bounds, feasible and integrated accurately."""
    collocated = isinstance(situation.method, Collocation)
    accuracy, actuators = Accuracy(found, collocated), situation.actuators
    blows_up, fault = accuracy.blows_up and not collocated, ""
    if blows_up or accuracy.is_worse_than(USELESS):
        fault = advice_on_integration(situation, accuracy)
    elif not found.finite:
        fault = "its outcome is NaN"
    elif not actuators.rules.allows(found.decision, actuators.room):
        fault = "it leaves the bounds of the controls" + ", or their levels" * bool(
            found.model.levels
        )
    elif not found.feasible:
        fault = worst_violations(found)
    return Verdict(fault, accuracy, blows_up)


def difficulty(situation: Situation, found: Trajectory) -> tuple[bool, bool, float]:
    """A key by which the largest of several plans is the one that most needs other choices."""
    verdict = judge(situation, found)
    inaccurate = verdict.accuracy.is_worse_than(FINE)
    return (
        verdict.blows_up,
        inaccurate,
        verdict.accuracy.error if inaccurate else verdict.accuracy.growth,
    )
