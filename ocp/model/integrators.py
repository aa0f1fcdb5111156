"""One control interval: by RK4, by a discrete update, or by collocation equations."""

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

if TYPE_CHECKING:
    from .snapshot import Model, Point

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


def step_function(model: "Model") -> ca.Function:
    """(point, control at the end) -> (next state, its algebraics, the interval's costs)."""
    start, end_control = model.point, ca.SX.sym("end", model.controls.size)
    if model.discrete:
        outputs = [model.derivatives, start.algebraic, model.running_costs]
    elif model.implicit:
        outputs = _implicit(model, end_control)
    else:
        outputs = _runge_kutta(model, end_control)
    outputs[2] = outputs[2] + model.stage_costs
    return ca.Function("step", [*start, end_control], outputs)


def point_within(model: "Model", end_control: ca.SX, fraction: float) -> "Point":
    """The model's point with the control and time at `fraction` of the interval."""
    start = model.point
    return start._replace(
        control=start.control + fraction * (end_control - start.control)
        if model.linear_inputs
        else start.control,
        time=start.time + fraction * start.duration / model.steps,
    )


def _runge_kutta(model: "Model", end_control: ca.SX) -> list[ca.SX]:
    length = model.point.duration / (model.steps * model.substeps)
    state, cost = model.point.state, 0
    for substep in range(model.substeps):
        slope, slopes, rates = 0 * state, 0, 0
        for fraction, weight in ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1)):
            point = point_within(model, end_control, (substep + fraction) / model.substeps)
            slope, _, rate = model.flow(*point._replace(state=state + fraction * length * slope))
            slopes, rates = slopes + weight * slope, rates + weight * rate
        state, cost = state + length / 6 * slopes, cost + length / 6 * rates
    return [state, model.point.algebraic, cost]


def collocation_element(model: "Model", degree: int, points: str, element: int) -> ca.Function:
    """The equations of one of an interval's `substeps` elements.

    (point, control at the end, stages) -> (residuals, end state, costs). The point has the
    element's initial state, with the control and time of the interval's start. Stages and
    residuals have a column (states, algebraics) for each collocation point.
    """
    fractions = ca.collocation_points(degree, points)
    slope_weights, end_weights, quadrature = ca.collocation_coeff(fractions)
    states, length = model.states.size, model.point.duration / (model.steps * model.substeps)
    end_control = ca.SX.sym("end", model.controls.size)
    stages = ca.SX.sym("stages", states + model.algebraics.size, degree)
    nodes = ca.horzcat(model.point.state, stages[:states, :])
    residuals, cost = [], 0
    for index, fraction in enumerate(fractions):
        point = point_within(model, end_control, (element + fraction) / model.substeps)
        slope, residual, rate = model.flow(
            *point._replace(state=stages[:states, index], algebraic=stages[states:, index])
        )
        defect = length * slope - nodes @ slope_weights[:, index]
        residuals.append(ca.vertcat(defect / ca.DM(model.states.scale), residual))
        cost += length * quadrature[index] * rate
    return ca.Function(
        "element",
        [*model.point, end_control, stages],
        [ca.horzcat(*residuals), nodes @ end_weights, cost],
    )


def _implicit(model: "Model", end_control: ca.SX) -> list[ca.SX]:
    degree, point, cost = 3, model.point, 0
    stages = ca.SX.sym("stages", model.states.size + model.algebraics.size, degree)
    known = ca.vertcat(*model.point, end_control)
    for substep in range(model.substeps):
        element = collocation_element(model, degree, "radau", substep)
        solver = _root_solver(
            ca.vec(stages), known, ca.vec(element(*model.point, end_control, stages)[0])
        )
        guess = ca.repmat(ca.vertcat(point.state, point.algebraic), degree)
        solved = ca.reshape(solver(guess, ca.vertcat(*point, end_control)), stages.shape)
        _, state, increment = element(*point, end_control, solved)
        point = point._replace(state=state, algebraic=solved[model.states.size :, -1])
        cost += increment
    return [point.state, point.algebraic, cost]


def algebraic_solver(model: "Model") -> ca.Function:
    """point -> the algebraic variables that zero the residuals."""
    guess = model.point.algebraic
    if not model.algebraics.size:
        return model.function("consistent", guess)
    known = ca.vertcat(*(part for part in model.point if part is not guess))
    return model.function("consistent", _root_solver(guess, known, model.residuals)(guess, known))


def _root_solver(unknown: ca.SX, known: ca.SX, residual: ca.SX) -> ca.Function:
    """(guess, known) -> root, or NaN where Newton's method finds none."""
    equations = ca.Function("equations", [unknown, known], [residual])
    newton = ca.rootfinder("newton", "newton", equations, _NEWTON)
    guess, given = ca.MX.sym("guess", unknown.numel()), ca.MX.sym("known", known.numel())
    root = newton(guess, given)
    found = ca.norm_1(equations(root, given)) <= _LARGEST_RESIDUAL * (1 + ca.norm_1(root))
    # never_inline lets SX expressions call it, so that one symbolic type serves every model.
    return ca.Function(
        "root", [guess, given], [root + ca.if_else(found, 0, np.nan)], {"never_inline": True}
    )
