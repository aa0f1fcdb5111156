"""What an export needs to know of a controller, and what it must refuse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp import checks
from ocp.checks import Array
from ocp.model import Model, Now, model_of, over_horizon, require_unedited
from ocp.solver import Guess, Held
from robust import RobustMPC
from robust.mpc import Controller
from robust.native import SHOOTINGS, Design, Options, require_expressible

from ..control import ExplicitMPC, HybridMPC, Lookup
from ..learning import LearnedMPC, Policy
from ..library import Library
from .held_choices import hold_choices

Exportable = ExplicitMPC | LearnedMPC | RobustMPC


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A controller as it is exported.

    Attributes
    ----------
    twin
        A Python controller with the export's solver, tables and `held` choices, and its own memory.
    options
        Those of the native solver, or None if the controller solves nothing.
    guess
        The user's guess of the plan; NaN where there is none.
    """

    twin: Controller
    held: Held
    options: Options | None
    guess: Array
    precision: str

    @classmethod
    def of(cls, mpc: Exportable, tables: str, precision: str, now: Now) -> "Blueprint":
        if not isinstance(mpc, Exportable):
            raise TypeError(
                f"mpc must be an ExplicitMPC, LearnedMPC, RobustMPC or HybridMPC, got {mpc!r}."
            )
        _require_exportable(mpc)
        setup, guess = mpc.setup, np.full(mpc.setup.model.plan_shape, np.nan)
        reference, scales = setup.frame.arguments(setup.model)
        settings: dict[str, Any] = {
            "preference": setup.preference,
            "reference": reference,
            "scales": scales,
        }
        source = _source_of(mpc)
        if lookup := _lookup_of(mpc):
            settings |= {"library": source, "blend": lookup.blend, "tables": tables}
        elif source is not None:
            settings["library"] = source
            if tables != "float32":
                raise ValueError("A network's weights are exported as float32. Leave tables= out.")
        twin: Controller
        if isinstance(mpc, LearnedMPC):
            twin = LearnedMPC(mpc.problem, mpc.policy, preference=setup.preference)
            return cls(twin, mpc.held, None, guess, precision)
        if isinstance(mpc, ExplicitMPC):
            twin = ExplicitMPC(mpc.problem, **settings)
            return cls(twin, hold_choices(twin, source, now), None, guess, precision)
        _fill_guess(setup.model, mpc.solving.guess, guess)
        # IPOPT's options and its way of shooting do not change the problem that is solved.
        is_native = mpc.solving.solver == "native"
        options, method = (mpc.solving.options, mpc.solving.method) if is_native else ({}, None)
        guessed = {
            name: value
            for name, value in (mpc.solving.guess or {}).items()
            if name in setup.model.controls
        }
        settings |= {"uncertainty": mpc.uncertainty, "guess": guessed}
        settings |= {"options": options, "method": method}
        if mpc.solving.formulation.takes_a_mean:
            settings["risk"] = "expectation"
        if (shared := mpc.solving.formulation.shared) is not None:
            settings["robust_horizon"] = shared - setup.model.linear_inputs
        twin = (RobustMPC if source is None else HybridMPC)(
            mpc.problem, solver="native", **settings
        )
        held = hold_choices(twin, source, now)
        return cls(twin, held, Options.read(options), guess, precision)

    @property
    def model(self) -> Model:
        return self.held.model

    @property
    def lookup(self) -> Lookup | None:
        return _lookup_of(self.twin)

    @property
    def source(self) -> Library | Policy | None:
        """What gives plans without a solve."""
        return _source_of(self.twin)

    @property
    def design(self) -> Design:
        scenarios = len(self.twin.offsets)
        if not isinstance(self.twin, RobustMPC):
            return Design(self.model, scenarios, None)
        return self.twin.solving.design(self.model, scenarios, self.held.method)

    @property
    def is_single(self) -> bool:
        return self.precision == "float32"

    @property
    def kind(self) -> str:
        if self.options:
            return "online" if self.source is None else "hybrid"
        return "explicit" if self.lookup else "learned"


def _lookup_of(mpc: Controller) -> Lookup | None:
    lookup = mpc.lookup if isinstance(mpc, ExplicitMPC | HybridMPC) else None
    return lookup if isinstance(lookup, Lookup) else None


def _source_of(mpc: Controller) -> Library | Policy | None:
    if isinstance(mpc, ExplicitMPC | HybridMPC):
        return mpc.lookup.library if isinstance(mpc.lookup, Lookup) else mpc.lookup.policy
    return mpc.policy if isinstance(mpc, LearnedMPC) else None


def _require_exportable(mpc: Exportable) -> None:
    model = mpc.setup.model
    try:
        require_unedited(mpc.problem, model, "controller")
    except RuntimeError as error:
        raise ValueError(str(error)) from None
    if isinstance(mpc, RobustMPC) and (
        options := mpc.solving.ipopt_only
        + ("uncertainty as a function",) * callable(mpc.uncertainty)
    ):
        raise ValueError(
            f"The export cannot take {', '.join(options)}. Build the controller without that."
        )
    if np.isfinite(mpc.setup.time_limit):
        raise ValueError(
            "The export cannot take time_limit, since it reads no clock. Build the controller "
            "without it, and set max_iterations or interrupt in the input of the C step."
        )
    require_expressible(model_of(mpc.problem), "The export")
    if isinstance(mpc, RobustMPC) and mpc.solving.method not in (None, *SHOOTINGS):
        raise ValueError(
            "The export cannot take method='collocation': it solves by shooting. Build the "
            "controller without method=."
        )


def _fill_guess(model: Model, guess: Guess, plan: Array) -> None:
    """Guesses of states are left behind: they follow from the plan."""
    if guess is not None and not hasattr(guess, "items"):
        raise TypeError(f"guess must map names to values, such as {{'u': 0.0}}, got {guess!r}.")
    for name, value in (guess or {}).items():
        checks.choice(
            "variable in the guess",
            name,
            [*model.controls.slices, *model.states.slices, *model.algebraics.slices],
        )
        if name not in model.controls:
            continue
        if callable(value):
            raise ValueError(
                f"The export cannot take a function as the guess of {name!r}. Give a number, or "
                "an array over the horizon."
            )
        columns, nodes = plan[:, model.controls.slices[name]], np.zeros(model.steps + 1)
        rows = over_horizon(f"The guess of {name!r}", value, columns.shape[1], nodes)
        columns[:] = rows[: len(plan)]
