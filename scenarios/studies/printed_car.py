"""The car as the paper prints it. It is unstable, and serves only to trace a claim to its cause."""

import casadi as ca

from ocp import Problem

from ..car import SPEED


def two_input_problem() -> Problem:
    """The printed equations over 0.5 s, with the steering linear between two values."""
    problem = Problem(horizon=0.5, steps=1, substeps=50, inputs="linear")
    vy, r, xi, d = (problem.state(name) for name in ("vy", "r", "xi", "d"))
    u, kappa = problem.control("u", bounds=(-0.5, 0.5)), problem.parameter("kappa")
    front, rear, rear_arm, mass, inertia = 65100 * ca.cos(u), 54100, 1.45, 1275, 1627
    # With a front arm of 1 m. Against the single-track model, the couplings of vy and r have
    # changed places, and the rear tyre's moment has the wrong sign.
    moment = (front + rear_arm * rear) / SPEED
    advance = (SPEED * ca.cos(xi) - vy * ca.sin(xi)) / ca.fmax(1 - kappa * d, 0.05)
    problem.dynamics(
        vy=(front * u - (front + rear) / SPEED * vy) / mass - moment / inertia * r,
        r=(front * u - (front + rear_arm**2 * rear) / SPEED * r) / inertia
        - (moment / mass + SPEED) * vy,
        xi=r - kappa * advance,
        d=SPEED * ca.sin(xi) + vy * ca.cos(xi),
    )
    problem.minimize("safety", running=d**2)
    problem.maximize("progress", running=advance)
    return problem
