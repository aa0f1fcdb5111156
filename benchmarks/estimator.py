"""A step of the moving horizon estimator beside do-mpc's, on the same models and measurements."""

import time
import warnings
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from dompc_car import do_mpc
from scipy.integrate import solve_ivp
from timing import in_blocks, show

from ocp import MovingHorizonEstimator, Problem
from ocp.model import dynamics_of
from scenarios import reactor

STEPS = 150


@dataclass
class Case:
    """`sensors` has a row of weights on the states for each output. Noises are deviations."""

    problem: Problem
    sensors: list
    measurement_noise: list
    process_noise: list
    start: list
    guess: list
    initial_error: list
    inputs: np.ndarray
    true: dict = field(default_factory=dict)
    priors: dict = field(default_factory=dict)


def batch_reactor():
    """A <-> B + C and 2 B <-> C, seen by their pressure. The bounds of zero come into play."""
    problem = Problem(horizon=0.25)
    a, b, c = (problem.state(name, bounds=(0, None)) for name in "abc")
    first, second = 0.5 * a - 0.05 * b * c, 0.2 * b**2 - 0.01 * c
    problem.dynamics(a=-first, b=first - 2 * second, c=first + second)
    noises = [0.25], [0.001] * 3
    return Case(
        problem, [[32.84] * 3], *noises, [0.5, 0.05, 0], [0, 0, 4], [2] * 3, np.empty((STEPS, 0))
    )


def stirred_tank():
    """The ready reactor, with cB and both temperatures measured, and two parameters to find."""
    levels = np.random.default_rng(1).uniform([10, -4000], [30, 0], (STEPS // 10, 2))
    start = [reactor.START[name] for name in reactor.problem().states]
    return Case(
        reactor.problem(),
        np.eye(4)[1:],
        [0.01, 0.2, 0.2],
        [0.002, 0.002, 0.05, 0.05],
        start,
        np.add(start, [0.2, -0.05, 1, -1]),
        [0.3, 0.1, 2, 2],
        np.repeat(levels, 10, axis=0),
        true={"alpha": 1.03, "beta": 0.92},
        priors={"alpha": 0.05, "beta": 0.1},
    )


def slope(model, state, inputs, parameters):
    return model.flow(state, [], inputs, 0, parameters, 0, 0)[0]


def simulated(case):
    """The true states after each step, and what is measured of them."""
    model, rng = dynamics_of(case.problem), np.random.default_rng(0)
    states, true = [np.array(case.start, dtype=float)], list(case.true.values())
    for inputs in case.inputs:
        end = solve_ivp(
            lambda _, x, u=inputs: slope(model, x, u, true).full().ravel(),
            (0, model.duration / model.steps),
            states[-1],
            rtol=1e-8,
            atol=1e-10,
        ).y[:, -1]
        states.append(np.abs(end + rng.normal(0, case.process_noise)))
    states = np.array(states[1:])
    return states, rng.normal(states @ np.transpose(case.sensors), case.measurement_noise)


def ours(case, window):
    problem = case.problem
    return MovingHorizonEstimator(
        problem,
        {"y": ca.DM(case.sensors) @ dynamics_of(problem).point.state},
        measurement_noise=case.measurement_noise,
        process_noise=case.process_noise,
        initial=dict(zip(problem.states, case.guess, strict=True)),
        initial_error=case.initial_error,
        parameters=case.priors,
        window=window,
    )


def our_step(estimator, case, measured, number):
    estimator.predict(dict(zip(case.problem.controls, case.inputs[number], strict=True)))
    state = estimator.update({"y": measured[number]})
    if not estimator.success:
        raise RuntimeError(estimator.status)
    return list(state.values())


def theirs(case, window, covariance):
    """do-mpc with its default collocation, scaled, quiet, and with IPOPT set for warm starts.

    The inputs are parameters, which spares it a variable for each. Its arrival cost has fixed
    weights, so it gets the inverse of the `covariance` that ours settles at.
    """
    own, model = dynamics_of(case.problem), do_mpc.model.Model("continuous", "SX")
    length, size = own.duration / own.steps, own.states.size
    state = model.set_variable("_x", "x", (size, 1))
    inputs = [model.set_variable("_tvp", name) for name in case.problem.controls]
    parameters = [model.set_variable("_p", name) for name in case.priors]
    slopes = slope(own, state, ca.vertcat(*inputs), ca.vertcat(*parameters))
    model.set_rhs("x", slopes, process_noise=True)
    model.set_meas("y", ca.DM(case.sensors) @ state)
    model.setup()

    mhe = do_mpc.estimator.MHE(model, list(case.priors))
    mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = window, length, True
    mhe.settings.store_lagr_multiplier, mhe.settings.cons_check_colloc_points = False, False
    mhe.settings.supress_ipopt_output()
    quicker = {"tol": 1e-4, "warm_start_init_point": "yes", "mu_init": 1e-4}
    mhe.settings.nlpsol_opts |= {f"ipopt.{name}": value for name, value in quicker.items()}
    mhe.set_default_objective(
        np.linalg.inv(covariance[:size, :size]),
        np.diag(np.power(case.measurement_noise, -2.0)),
        np.linalg.inv(covariance[size:, size:]) if case.priors else None,
        np.diag((length / np.array(case.process_noise)) ** 2),  # its noise is on the derivative
    )
    lower, upper = (side.full() for side in own.state_bounds(own.parameters.defaults))
    mhe.bounds["lower", "_x", "x"], mhe.bounds["upper", "_x", "x"] = lower, upper
    mhe.scaling["_x", "x"] = own.states.scale
    template = mhe.get_tvp_template()

    def past_inputs(now):
        rows = np.clip(np.arange(1 - window, 2) + round(np.sum(now) / length), 0, STEPS - 1)
        template.master = ca.DM(case.inputs[rows].ravel())
        return template

    if inputs:
        mhe.set_tvp_fun(past_inputs)
    mhe.setup()
    mhe.x0, mhe.p_est0 = np.array(case.guess, dtype=float), own.parameters.defaults
    mhe.set_initial_guess()
    return mhe


def compare(case, window):
    states, measured = simulated(case)
    estimator = ours(case, window)
    for number in range(STEPS):
        our_step(estimator, case, measured, number)
    rival, found = theirs(case, window, estimator.covariance), {"do-mpc": [], "ours": []}
    estimator.reset()
    rivals = {
        "do-mpc": lambda k: found["do-mpc"].append(rival.make_step(measured[k]).ravel()),
        "MovingHorizonEstimator": lambda k: found["ours"].append(
            our_step(estimator, case, measured, k)
        ),
    }
    show(in_blocks(rivals, range(STEPS), clock=time.process_time), "do-mpc")
    for name, estimates in found.items():
        errors = np.sqrt(np.mean((estimates - states)[STEPS // 2 :] ** 2, axis=0))
        print(f"    rms error of each state in the second half, {name}: {errors.round(4)}")
    print(f"    do-mpc's failed steps: {STEPS - int(rival.data['success'].sum())}")


def main():
    warnings.filterwarnings("ignore", category=FutureWarning)  # of CasADi, about do-mpc
    for make in (batch_reactor, stirred_tank):
        for window in (10, 40):
            print(f"{make.__name__}, window {window}: median CPU time of {STEPS} steps")
            compare(make(), window)


if __name__ == "__main__":
    main()
