"""Solving a transcription with IPOPT, judging the result, and choosing what was left open."""

from .attempt import INFEASIBLE, KEPT_START, Attempt, Origin, Start, Task
from .diagnosis import SolveError, explain, explain_not_finite, worst_violations
from .goal_solver import Solver
from .guess import Guess, held_still, read_guess, scattered, start_from
from .ipopt import OUT_OF_TIME, Options, read_options, require_accepted
from .judge import USELESS, Verdict, difficulty, judge
from .nlp import typical_size
from .nominal_solve import solve
from .solution import (
    Signals,
    Solution,
    by_objective,
    describe_choices,
    plot_signals,
    scenario_signals,
    whole_plan,
)
from .tuning import Held, Leeway, Tuner

__all__ = [
    "INFEASIBLE",
    "KEPT_START",
    "OUT_OF_TIME",
    "USELESS",
    "Attempt",
    "Guess",
    "Held",
    "Leeway",
    "Options",
    "Origin",
    "Signals",
    "Solution",
    "SolveError",
    "Solver",
    "Start",
    "Task",
    "Tuner",
    "Verdict",
    "by_objective",
    "describe_choices",
    "difficulty",
    "explain",
    "explain_not_finite",
    "held_still",
    "judge",
    "plot_signals",
    "read_guess",
    "read_options",
    "require_accepted",
    "scattered",
    "scenario_signals",
    "solve",
    "start_from",
    "typical_size",
    "whole_plan",
    "worst_violations",
]
