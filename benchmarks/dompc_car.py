"""The car of the `paper` preset in do-mpc, as a baseline: nominal, with a weighted sum."""

import warnings

import casadi as ca
import numpy as np

from scenarios import car

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it lists the optional features that are not installed
    import do_mpc

STATES = ("vy", "r", "xi", "d")


class DoMpcCar:
    """do-mpc's defaults (Radau collocation, warm starts), with its printing off."""

    def __init__(self, weights):
        model = do_mpc.model.Model("continuous", "SX")
        vy, r, xi, d = (model.set_variable("_x", name) for name in STATES)
        u, kappa = model.set_variable("_u", "u"), model.set_variable("_tvp", "kappa")
        advance = (car.SPEED * ca.cos(xi) - vy * ca.sin(xi)) / ca.fmax(1 - kappa * d, 0.05)
        lateral = car.SPEED * ca.sin(xi) + vy * ca.cos(xi)
        slopes = (*car.lateral_dynamics(vy, r, u), r - kappa * advance, lateral)
        for name, slope in zip(STATES, slopes, strict=True):
            model.set_rhs(name, slope)
        model.set_expression("cost", car.STEP * (weights[0] * d**2 - weights[1] * advance))
        model.setup()

        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = car.STEPS["paper"], car.STEP
        mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=model.aux["cost"], mterm=ca.DM(0))
        mpc.set_rterm(u=0.0)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -0.5, 0.5
        mpc.bounds["lower", "_x", "d"], mpc.bounds["upper", "_x", "d"] = -10, 10
        self.road = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda time: self.road)
        mpc.setup()
        mpc.set_initial_guess()

    def step(self, now):
        self.road.master[:] = float(now["kappa"])
        return self.mpc.make_step(np.array([[now[name]] for name in STATES]))
