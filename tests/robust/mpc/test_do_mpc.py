"""The manual's translation from do-mpc, against that package itself."""

import re

import numpy as np
import pytest
from support import ROOT


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # do-mpc warns of each optional package that it lacks
def test_the_translated_cart_has_the_same_plan():
    do_mpc = pytest.importorskip("do_mpc")
    model = do_mpc.model.Model("continuous")
    kinds = {"x": "_x", "v": "_x", "u": "_u", "mass": "_p", "target": "_tvp"}
    x, v, u, mass, target = (model.set_variable(kind, name) for name, kind in kinds.items())
    model.set_rhs("x", v)
    model.set_rhs("v", u / mass)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.n_robust, mpc.settings.t_step = 8, 1, 0.2
    mpc.settings.store_full_solution = True
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=(x - target) ** 2, mterm=(x - target) ** 2)
    mpc.set_rterm(u=0.1)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -2, 2
    mpc.set_nl_cons("speed", v, ub=0.6, soft_constraint=True, penalty_term_cons=0.5)
    mpc.set_uncertainty_values(mass=np.array([1, 0.8, 1.3]))
    preview = mpc.get_tvp_template()
    for node in range(9):
        preview["_tvp", node, "target"] = 1 + 0.2 * node / 10
    mpc.set_tvp_fun(lambda _: preview)
    mpc.setup()
    mpc.set_initial_guess()
    first = mpc.make_step(np.zeros(2)).item()

    page, names = (ROOT / "docs" / "do-mpc.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"^```python\n(.*?)^```", page, re.S | re.M)[1], names)
    step = names["step"]
    assert abs(first) < 1.9 and step["v"].max() > 0.61  # so the weights and the price decide
    assert step.u[0] == pytest.approx(first, abs=1e-3)
    assert step["x"] == pytest.approx(mpc.data.prediction(("_x", "x"))[0].T, abs=1e-3)
