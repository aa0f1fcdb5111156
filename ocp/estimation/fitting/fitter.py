"""`fit`: its arguments, and the starts that it tries."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array, Numbers
from ...compiled import passing_signals
from ...model import Expression, Now, Problem, dynamics_of
from ..outputs import Outputs
from ..unknowns import Bounds, Unknowns, deviations, read_bounds
from .logs import Log, read_log
from .misfit import Experiments
from .result import Fit
from .search import NOISE_FLOOR, Outcome, Search
from .start import first_mesh
from .verdict import Verdict, judge

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike]"

# Whether the hidden states first follow the model, and whether that is enforced gradually.
_STARTS = ((True, True), (False, True), (True, False))
# With fewer measurements, the residuals of a local optimum can pass for noise.
_TELLING = 50
_FEWEST = 5


@passing_signals()
def fit(
    problem: Problem,
    data: "Table | Sequence[Table]",
    outputs: Mapping[str, Expression],
    *,
    parameters: Sequence[str],
    known: Now | Sequence[Now] = None,
    guess: Mapping[str, ArrayLike] | None = None,
    bounds: Bounds = None,
    measurement_noise: Numbers | None = None,
    periodic: Mapping[str, ArrayLike] | None = None,
) -> Fit:
    """Find the parameters under which the logged outputs are likeliest.

    Parameters
    ----------
    data
        A DataFrame with the columns `t`, the inputs, the outputs and any parameters that vary. The
        times may be uneven, and outputs may be NaN. A list holds several experiments.
    outputs, periodic
        What was measured, as in `ExtendedKalmanFilter`.
    parameters
        The names of those to find.
    known
        States at the first row, and constant inputs and parameters, by name; or a list with those
        of each experiment. The other initial states are found too.
    guess
        Where to start, for parameters and initial states. By default their declared values.
    bounds
        (lower, upper) for parameters, by name.
    measurement_noise
        The standard deviation of the outputs. By default each is estimated from its residuals.

    Warns
    -----
    RuntimeWarning
        With the result's `status`, unless it is a `success`.
    """
    unknowns = Unknowns(dynamics_of(problem).in_one_piece(), _names(parameters))
    measured = Outputs(problem, unknowns, outputs, periodic)
    experiments = Experiments(_logs(data, known, unknowns, measured), unknowns, measured)
    start, sides = _start(unknowns, guess, bounds)
    noise = _noise(experiments, measurement_noise)
    search = Search(experiments, start[unknowns.model.states.size :], sides, noise)
    with np.errstate(all="ignore"):
        found = Fit(search, *_best(search, start), isinstance(data, list | tuple))
    if not found.success:
        warnings.warn(found.status, RuntimeWarning, stacklevel=3)
    return found


def _best(search: Search, start: Array) -> tuple[Outcome, Verdict]:
    experiments, tried = search.experiments, []
    mesh_of = functools.cache(
        functools.partial(
            first_mesh, experiments.logs, experiments.unknowns, experiments.outputs, start
        )
    )
    for follow, gradually in _STARTS:
        if (mesh := mesh_of(follow=follow)) and (outcome := search.run(mesh, gradually=gradually)):
            is_telling = outcome.converged and experiments.seen.sum() >= _TELLING
            if is_telling and not (verdict := judge(search, outcome)).doubts:
                return outcome, verdict
            tried.append(outcome)
    if not tried:
        values = search.guess.tolist()
        raise ValueError(
            f"The model cannot follow the data from the guess {values}: it is not finite there, or "
            "it diverges. Give a closer guess=, for the initial states too. If the plant is "
            "unstable, leave those out of known=, since it magnifies their least error."
        )
    # Optima whose deviances are within 1 are as likely, so one that has converged goes first.
    best = min(tried, key=lambda outcome: _deviance(search, outcome) - outcome.converged)
    best = best if best.converged else search.resume(best)
    return best, judge(search, best)


def _deviance(search: Search, outcome: Outcome) -> float:
    """Twice the negative logarithm of the likelihood, less a constant."""
    experiments, squares = search.experiments, search.misfits(outcome) ** 2
    if search.noise is not None:
        return float(np.nansum(squares / search.noise**2))
    variances = np.maximum(np.nanmean(squares, axis=0), (NOISE_FLOOR * experiments.spread) ** 2)
    return float(experiments.seen.sum(axis=0) @ np.log(variances))


def _names(parameters: Sequence[str]) -> list[str]:
    if isinstance(parameters, str):
        return [parameters]
    if not isinstance(parameters, list | tuple) or not parameters:
        raise TypeError(
            f"parameters must list the names to find, as in ('m', 'c'), got {parameters!r}. "
            "Values to start from go in guess=."
        )
    return list(parameters)


def _logs(
    data: "Table | Sequence[Table]",
    known: Now | Sequence[Now],
    unknowns: Unknowns,
    outputs: Outputs,
) -> list[Log]:
    tables = {"data": data}
    if isinstance(data, list | tuple):
        tables = {f"data[{number}]": table for number, table in enumerate(data)}
    if not tables:
        raise ValueError("data has no experiment.")
    knowns: Sequence[Any] = known if isinstance(known, list | tuple) else [known] * len(tables)
    if len(knowns) != len(tables):
        raise ValueError(f"known has {len(knowns)} entries for {len(tables)} experiments.")
    pairs = zip(tables.items(), knowns, strict=True)
    return [read_log(what, table, own, unknowns, outputs) for (what, table), own in pairs]


def _start(
    unknowns: Unknowns, guess: Mapping[str, ArrayLike] | None, bounds: Bounds
) -> tuple[Array, Array]:
    """The first value of each unknown, and the bounds of the parameters."""
    group, size = unknowns.group, unknowns.model.states.size
    kind = "state or fitted parameter"
    start = checks.place("The guess of", kind, checks.named("guess", guess), group.places)
    start = np.where(np.isnan(start), group.defaults, start)
    start[:size] = np.nan_to_num(start[:size])
    sides = read_bounds(bounds, unknowns.parameters, "fitted parameter")
    sides = np.where(np.isnan(sides), [[-np.inf], [np.inf]], sides)
    for label, value, (lower, upper) in zip(
        group.labels[size:], start[size:], sides.T, strict=True
    ):
        if np.isnan(value):
            raise ValueError(
                f"The parameter {label!r} needs a guess=, or a default=, to start from."
            )
        if not lower <= value <= upper:
            raise ValueError(f"{label!r} starts at {value:g}, outside its bounds. Give a guess=.")
    return start, sides


def _noise(experiments: Experiments, given: Numbers | None) -> Array | None:
    group, counts = experiments.outputs.group, experiments.seen.sum(axis=0)
    if given is not None:
        if not (noise := deviations("measurement_noise", given, group)).all():
            raise ValueError("measurement_noise must be positive for every output.")
        return noise
    fitted = experiments.unknowns.parameters.size + np.isnan(experiments.known).sum()
    if counts.sum() < fitted + _FEWEST:
        raise ValueError(
            f"{counts.sum()} measurements are too few to find {fitted} parameters and initial "
            "states, and the noise as well. Give measurement_noise=, or more data."
        )
    if counts.min() < _FEWEST:
        raise ValueError(
            f"The output {group.labels[counts.argmin()]!r} has too few measurements to tell its "
            "noise. Give measurement_noise=."
        )
    return None
