"""The nine-scenario reactor in do-mpc, with the settings of that package's own example."""

import casadi as ca
import numpy as np
from dompc_car import do_mpc

from ocp.model.snapshot import model_of
from scenarios import reactor

STATES = ("cA", "cB", "TR", "TK")


def dompc_reactor(**ipopt):
    model = do_mpc.model.Model("continuous", "SX")
    states = [model.set_variable("_x", name) for name in STATES]
    inputs = [model.set_variable("_u", name) for name in ("F", "Q")]
    parameters = [model.set_variable("_p", name) for name in ("alpha", "beta")]
    # The very equations of our problem.
    flow = model_of(reactor.problem()).flow
    slopes = flow(ca.vertcat(*states), [], ca.vertcat(*inputs), 0, ca.vertcat(*parameters), 0, 0)[0]
    for name, slope in zip(STATES, slopes.elements(), strict=True):
        model.set_rhs(name, slope)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.n_robust, mpc.settings.t_step = 20, 1, 0.005
    mpc.settings.collocation_deg, mpc.settings.collocation_ni = 2, 1
    mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts |= {f"ipopt.{name}": value for name, value in ipopt.items()}
    for kind, name, scale in (
        ("_x", "TR", 100),
        ("_x", "TK", 100),
        ("_u", "F", 100),
        ("_u", "Q", 2000),
    ):
        mpc.scaling[kind, name] = scale
    error = (model.x["cB"] - 0.6) ** 2
    mpc.set_objective(lterm=error, mterm=error)
    mpc.set_rterm(F=0.1, Q=1e-3)
    bounds = {
        "cA": (0.1, 2),
        "cB": (0.1, 2),
        "TR": (50, np.inf),
        "TK": (50, 140),
        "F": (5, 100),
        "Q": (-8500, 0),
    }
    for name, (lower, upper) in bounds.items():
        kind = "_x" if name in STATES else "_u"
        mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = lower, upper
    mpc.set_nl_cons(
        "TR", model.x["TR"], ub=reactor.HOTTEST, soft_constraint=True, penalty_term_cons=100
    )
    mpc.set_uncertainty_values(alpha=np.array([1, 1.05, 0.95]), beta=np.array([1, 1.1, 0.9]))
    mpc.setup()
    mpc.x0 = np.array([reactor.START[name] for name in STATES])
    mpc.set_initial_guess()
    return mpc
