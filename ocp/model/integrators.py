"""One control interval: by RK4, by a discrete update, or by collocation equations."""

import casadi as ca
import numpy as np

from .rewriting import Piece
from .system import System
from .variables import Point

_NEWTON = {
    "abstol": 1e-12,
    "abstolStep": 1e-11,
    "max_iter": 40,
    # A line search on the residual rejects the good steps of a stiff system, whose rows differ
    # in size by orders of magnitude.
    "line_search": False,
    "error_on_fail": False,
    "show_eval_warnings": False,
}
_LARGEST_RESIDUAL = 1e-6
_UNIT_STEP = 1024.0


def step_function(system: System) -> ca.Function:
    """(point, control at the end) -> (next state, its algebraics, the interval's costs)."""
    start, end_control = system.point, ca.SX.sym("end", system.controls.size)
    if system.discrete:
        outputs = [system.derivatives, start.algebraic, system.running_costs]
    elif system.implicit:
        outputs = _implicit(system, end_control)
    else:
        outputs = _runge_kutta(system, end_control)
    outputs[0] = system.delays.moved_on(outputs[0], start)
    outputs[2] = outputs[2] + system.stage_costs
    return ca.Function("step", [*start, end_control], outputs)


def elements_of(system: System) -> list[tuple[Piece, int]]:
    """The parts in which an interval is integrated: each of its pieces has all the substeps."""
    return [
        (piece, substep) for piece in system.delays.pieces for substep in range(system.substeps)
    ]


def _length_of(system: System, piece: Piece) -> ca.SX:
    return system.point.duration / (system.steps * system.substeps) * piece.width


def _point_within(
    system: System, end_control: ca.SX, piece: Piece, substeps: float, state: ca.SX
) -> Point:
    """The model's point at `state`, when so many `substeps` of a `piece` have passed."""
    start, fraction = system.point, piece.begin + piece.width * (substeps / system.substeps)
    point = start._replace(
        state=state,
        control=start.control + fraction * (end_control - start.control)
        if system.linear_inputs
        else start.control,
        time=start.time + fraction * start.duration / system.steps,
    )
    return system.delays.arrived(point, piece.middle)


def _runge_kutta(system: System, end_control: ca.SX) -> list[ca.SX]:
    state, cost = system.point.state, 0
    lengths = {piece: _length_of(system, piece) for piece in system.delays.pieces}
    for piece, substep in elements_of(system):
        slope, slopes, rates, length = 0 * state, 0, 0, lengths[piece]
        for fraction, weight in ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1)):
            stage = state + fraction * length * slope
            point = _point_within(system, end_control, piece, substep + fraction, stage)
            slope, _, rate = system.flow(*point)
            slopes, rates = slopes + weight * slope, rates + weight * rate
        state, cost = state + length / 6 * slopes, cost + length / 6 * rates
    return [state, system.point.algebraic, cost]


def collocation_element(
    system: System, degree: int, points: str, piece: Piece, substep: int
) -> ca.Function:
    """The equations of one of the `elements_of` an interval.

    (point, control at the end, stages) -> (residuals, end state, costs). The point has the
    element's initial state, with the control and time of the interval's start. Stages and
    residuals have a column (states, algebraics) for each collocation point.
    """
    fractions = ca.collocation_points(degree, points)
    slope_weights, end_weights, quadrature = ca.collocation_coeff(fractions)
    states, length = system.states.size, _length_of(system, piece)
    end_control = ca.SX.sym("end", system.controls.size)
    stages = ca.SX.sym("stages", states + system.algebraics.size, degree)
    nodes = ca.horzcat(system.point.state, stages[:states, :])
    residuals, cost = [], 0
    for index, fraction in enumerate(fractions):
        point = _point_within(
            system, end_control, piece, substep + fraction, stages[:states, index]
        )
        slope, residual, rate = system.flow(*point._replace(algebraic=stages[states:, index]))
        defect = length * slope - nodes @ slope_weights[:, index]
        residuals.append(ca.vertcat(defect, residual))
        cost += length * quadrature[index] * rate
    return ca.Function(
        "element",
        [*system.point, end_control, stages],
        [ca.horzcat(*residuals), nodes @ end_weights, cost],
    )


def _implicit(system: System, end_control: ca.SX) -> list[ca.SX]:
    degree, point, cost = 3, system.point, 0
    stages = ca.SX.sym("stages", system.states.size + system.algebraics.size, degree)
    known = ca.vertcat(*system.point, end_control)
    for part in elements_of(system):
        element = collocation_element(system, degree, "radau", *part)
        residuals = element(*system.point, end_control, stages)[0]
        solver = _root_solver(ca.vec(stages), known, ca.vec(residuals))
        guess = ca.repmat(ca.vertcat(point.state, point.algebraic), degree)
        solved = ca.reshape(solver(guess, ca.vertcat(*point, end_control)), stages.shape)
        _, state, increment = element(*point, end_control, solved)
        point = point._replace(state=state, algebraic=solved[system.states.size :, -1])
        cost += increment
    return [point.state, point.algebraic, cost]


def algebraic_solver(system: System) -> ca.Function:
    """point -> the algebraic variables that zero the residuals."""
    guess = system.point.algebraic
    if not system.algebraics.size:
        return system.function("consistent", guess)
    known = ca.vertcat(*(part for part in system.point if part is not guess))
    return system.function("consistent", _root_solver(guess, known, system.residuals)(guess, known))


def _root_solver(unknown: ca.SX, known: ca.SX, residual: ca.SX) -> ca.Function:
    """(guess, known) -> root, or NaN where Newton's method finds none."""
    size = unknown.numel()
    units, row_units = ca.SX.sym("unit", size), ca.SX.sym("row", size)
    scaled = ca.substitute(residual, unknown, units * unknown) / row_units
    equations = ca.Function("equations", [unknown, ca.vertcat(known, units, row_units)], [scaled])
    newton = ca.rootfinder("newton", "newton", equations, _NEWTON)
    guess, given = ca.MX.sym("guess", size), ca.MX.sym("known", known.numel())
    own, rows = ca.Function("units", [unknown, known], _units(unknown, residual))(guess, given)
    data = ca.vertcat(given, own, rows)
    root = newton(guess / own, data)
    found = ca.norm_1(equations(root, data)) <= _LARGEST_RESIDUAL * (1 + ca.norm_1(root))
    # never_inline lets SX expressions call it, so that one symbolic type serves every system.
    return ca.Function(
        "root", [guess, given], [own * root + ca.if_else(found, 0, np.nan)], {"never_inline": True}
    )


def _units(unknown: ca.SX, residual: ca.SX) -> list[ca.SX]:
    """The sizes of the unknowns and of the equations at a guess.

    Newton's tolerances are absolute, and its QR loses as many digits as the units differ by.
    """
    slopes = ca.fabs(ca.jacobian(residual, unknown))
    own = ca.densify(ca.diag(slopes))
    # An unknown that starts at zero is as large as what pushes it, directly or through another.
    sizes = ca.fabs(unknown)
    for _ in range(2):
        pushed = ca.if_else(own > 0, (ca.fabs(residual) + slopes @ sizes) / own, 0)
        sizes = ca.if_else(sizes > 1e-6 * pushed, sizes, pushed)
    units = _rounded(sizes)
    return [units, _rounded(slopes @ units)]


def _rounded(sizes: ca.SX) -> ca.SX:
    """In coarse steps, which have no derivative, and leave ordinary sizes at 1."""
    power = ca.floor(ca.log(ca.if_else(sizes > 0, sizes, 1)) / np.log(_UNIT_STEP) + 0.5)
    return ca.densify(_UNIT_STEP ** ca.fmin(ca.fmax(power, -5), 5))
