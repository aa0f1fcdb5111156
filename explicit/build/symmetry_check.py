"""The numerical check that a symmetry is true of a problem and its uncertainty."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.model import Model, Point, foreign_symbols, stack
from ocp.transcription import PlanRules, Scales
from robust.uncertainty import Region

from ..library import Domain, Grid, control_range, random_plan, situation_at
from ..symmetry import Reduction

_FRAMES, _POINTS = 24, 12
_TOLERANCE = 1e-7
# Past this many times their size, states have blown up and rounding would pass for a fault.
_FARTHEST = 1e3


@dataclass(frozen=True, eq=False)
class _Observed:
    """One step of a model from several points, with a row for each."""

    following: Array
    running: Array
    terminal: Array
    margins: Array
    """How far each side of each limit is exceeded."""
    within_bounds: np.ndarray


def require_invariance(domain: Domain, region: Region, scales: Scales) -> None:
    """Refuse a symmetry that breaks a condition of the theorem, naming it.

    It is tested at random points of the grid's range, and along rollouts from there.
    """
    model, reduction, rng = domain.model, domain.reduction, np.random.default_rng(0)
    if reduction.stored["text"] == "none":
        return
    states, frames = model.states.size, domain.anywhere(rng, _FRAMES)
    sizes = np.maximum(np.abs(frames[:, :states]).max(axis=0), scales.variables[:states])
    for now in frames:
        # Along a path the states go anywhere, and the parameters stay what they were.
        givens = domain.anywhere(rng, _POINTS)
        givens[:, states:] = (now + region.offsets(region.draw(rng, _POINTS)))[:, states:]
        near, to_the_bounds = (
            _both_frames(domain, now, givens, scales.controls, rng, far_bounds=far)
            for far in (False, True)
        )
        givens, guesses = _along_rollout(domain, now, scales.controls, _FARTHEST * sizes, rng)
        further = _both_frames(domain, now, givens, scales.controls, rng, guesses)
        fault = (
            _equations(domain, now, *near)
            or _constraints(model, *to_the_bounds)
            or _equations(domain, now, *further)
            or _uncertainty(domain, now, region, rng)
            or _moves_and_levels(domain, now, rng)
        )
        if fault:
            queues = model.states.labels[model.delays.queues]
            names = ", ".join(dict.fromkeys(repr(one.partition("[")[0]) for one in queues))
            past = f" Past inputs are states, and turn with their control: {names}." * bool(names)
            raise ValueError(
                f"The symmetry ({reduction.stored['text']}) does not hold for {fault}. "
                f"Check the names in it, or do without it.{past}"
            )


def require_periods(domain: Domain, region: Region, scales: Scales) -> None:
    """Refuse a periodic axis along which the problem does not repeat."""
    for name, period in domain.grid.periodic.items():
        turns = Grid(domain.grid.axes | {name: np.array([-2, 2]) * period})
        reduction = Reduction.of(domain.model, None, {name: period})
        require_invariance(replace(domain, grid=turns, reduction=reduction), region, scales)


def _along_rollout(
    domain: Domain, now: Array, scale: Array, farthest: Array, rng: np.random.Generator
) -> tuple[Array, tuple[Array, Array]]:
    """The givens that a random plan leads to from `now`, and the algebraics in both frames."""
    model, reduced = domain.model, domain.reduction.reduce(now)
    plan, states = random_plan(model, reduced, scale, rng), model.states.size
    nominal, duration = np.zeros((1, len(now))), [model.duration] * model.free_time
    actual, image = (
        situation_at(model, start, nominal).roll_out(np.append(inputs, duration)).variables[0]
        for start, inputs in ((now, domain.reduction.restore(now, plan)), (reduced, plan))
    )
    reached = (np.abs(actual[:, :states]) <= farthest).all(axis=1)
    reached[0] = True
    nodes = np.resize(rng.permutation(np.flatnonzero(reached)), 2 * _POINTS)
    givens = np.hstack([actual[nodes, :states], np.tile(now[states:], (len(nodes), 1))])
    return givens, (actual[nodes, states:].T, image[nodes, states:].T)


def _both_frames(
    domain: Domain,
    now: Array,
    givens: Array,
    scale: Array,
    rng: np.random.Generator,
    guesses: tuple[Array, Array] | None = None,
    *,
    far_bounds: bool = False,
) -> tuple[_Observed, _Observed]:
    """A step with random inputs from each of `givens`, and the same in the frame of `now`."""
    model, reduction = domain.model, domain.reduction
    reduced = np.array([reduction.reduce(now, row) for row in givens])
    sides = control_range(model, reduced, scale, far_bounds=far_bounds)
    inputs = [rng.uniform(*sides) for _ in range(2)]
    restored = [reduction.restorer(now, rows.T).full().T for rows in inputs]
    if guesses is None or not model.algebraics.size:
        guesses = (model.algebraics.defaults, model.algebraics.defaults)
    return _observe(model, givens, guesses[0], *restored), _observe(
        model, reduced, guesses[1], *inputs
    )


def _equations(domain: Domain, now: Array, actual: _Observed, image: _Observed) -> str:
    return (
        _dynamics(domain, now, actual, image)
        or _costs(domain.model, actual, image)
        or _constraints(domain.model, actual, image)
    )


def _observe(model: Model, givens: Array, guess: Array, control: Array, end: Array) -> _Observed:
    states, parameters = np.hsplit(givens, [model.states.size])
    rate = (end - control) * model.steps / model.duration
    point = Point(states.T, guess, control.T, rate.T, parameters.T, 0, model.duration)

    def rows(matrix: ca.DM) -> Array:
        return matrix.full().T if matrix.numel() else np.empty((len(givens), 0))

    if model.algebraics.size:
        point = point._replace(algebraic=model.consistent(*point))
    following, _, running = map(rows, model.step(*point, end.T))
    value, lower, upper = map(rows, model.centred_rows(*point))
    least, most = map(rows, model.control_bounds(parameters.T))
    slack = _TOLERANCE * np.abs(control).max(axis=0)
    return _Observed(
        np.hstack([following, parameters]),
        running,
        rows(model.terminal(*point)),
        np.stack([lower - value, value - upper], axis=2),
        (control >= least - slack) & (control <= most + slack),
    )


def _differs(a: Array, b: Array) -> np.ndarray:
    """Which columns differ. Rows with NaN on both sides say nothing."""
    sizes = np.abs(np.nan_to_num(b, posinf=0, neginf=0)).max(axis=0, initial=0)
    units = np.clip(sizes, 1e-8, 1)  # NumPy 1 takes no array for atol beside infinite values
    close = np.isclose(a / units, b / units, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
    return np.asarray(~close.all(axis=0))


def _dynamics(domain: Domain, now: Array, actual: _Observed, image: _Observed) -> str:
    usable = np.isfinite(actual.following).all(axis=1) | np.isfinite(image.following).all(axis=1)
    mapped = np.array([domain.reduction.reduce(now, row) for row in actual.following])
    differs = _differs(mapped[usable], image.following[usable])
    return f"the dynamics of {domain.model.givens.labels[differs.argmax()]!r}" * bool(differs.any())


def _costs(model: Model, actual: _Observed, image: _Observed) -> str:
    """Running and terminal costs may each gain a constant, and share one positive factor."""
    for index, name in enumerate(model.objective_names):
        costs = np.array([[o.running[:, index], o.terminal[:, index]] for o in (actual, image)])
        costs = costs[..., np.isfinite(costs).all(axis=(0, 1))]
        if not costs.size:
            continue
        before, after = (costs - costs.mean(axis=2, keepdims=True)).reshape(2, -1)
        noise = _TOLERANCE * np.abs(costs).max()
        factor = before @ after / (before @ before) if np.abs(before).max() > noise else 1.0
        if factor <= 0 or np.abs(after - factor * before).max() > noise:
            return f"the costs of {name!r}"
    return ""


def _constraints(model: Model, actual: _Observed, image: _Observed) -> str:
    """Limits of one kind may swap places, as a left wall does with a right one."""
    kinds = [(limit.nodes, limit.penalty) for limit in model.limits]
    for kind in dict.fromkeys(kinds):
        members = [at for at, other in enumerate(kinds) if other == kind]
        before, after = (o.margins[:, members].reshape(len(o.margins), -1) for o in (actual, image))
        if _differs(np.sort(before), np.sort(after)).any():
            unmatched = [
                all(_differs(np.broadcast_to(side[:, None], after.shape), after))
                for side in before.T
            ]
            return f"the constraints: the {model.limits[members[np.argmax(unmatched) // 2]].name}"
    # Bounds need not be invariant where a constraint on the controls alone is tighter.
    inputs = stack([model.point.control, model.point.parameter])
    on_inputs = [
        limit.penalty is None and limit.on_path and not foreign_symbols(limit.centred.value, inputs)
        for limit in model.limits
    ]
    allowed = (image.margins[:, np.array(on_inputs, dtype=bool)] <= 0).all(axis=(1, 2))
    escaped = ~actual.within_bounds[allowed & image.within_bounds.all(axis=1)].all(axis=0)
    label = model.controls.labels[escaped.argmax()]
    return f"the constraints: the bound on {label!r}" * bool(escaped.any())


def _moves_and_levels(domain: Domain, now: Array, rng: np.random.Generator) -> str:
    """A plan that keeps them must still do so once it is turned to fit `now`."""
    model, sources = domain.model, PlanRules.of(domain.model).sources[: domain.model.plan_size]
    for _ in range(_POINTS if model.levels or model.held.any() else 0):
        drawn = rng.normal(size=model.plan_shape)
        for column, levels in model.levels.items():
            drawn[:, column] = rng.choice(levels, len(drawn))
        flat = domain.reduction.restore(now, drawn.ravel()[sources])
        plan = flat.reshape(model.plan_shape)
        if (moved := _differs(plan, flat[sources].reshape(plan.shape))).any():
            return f"the moves of {model.controls.labels[moved.argmax()]!r}"
        for column, levels in model.levels.items():
            misses = np.abs(plan[:, column, None] - levels).min(axis=1)
            if (misses > _TOLERANCE * np.ptp(levels)).any():
                return f"the levels of {model.controls.labels[column]!r}"
    return ""


def _uncertainty(domain: Domain, now: Array, region: Region, rng: np.random.Generator) -> str:
    offsets = region.offsets(np.vstack([region.few()[:64], region.draw(rng, _POINTS)]))
    origin = domain.reduction.reduce(now)
    mapped = np.array([domain.reduction.reduce(now, now + offset) - origin for offset in offsets])
    same = np.isclose(region.gauge(mapped), region.gauge(offsets), rtol=1e-6, atol=1e-6).all()
    return "" if same else "the uncertainty set, which it does not map to itself"
