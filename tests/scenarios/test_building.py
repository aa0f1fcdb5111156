"""The house with its heat pump."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from ocp import simulate
from scenarios import building


def test_comfort_is_traded_for_cost_and_the_heat_arrives_late():
    forecast, scores = building.forecast(), []
    mpc, now = building.controller(solver="native"), {**building.START, **forecast}
    for preference in ((0.9, 0.1), (0.1, 0.9)):
        run = simulate(mpc, now, 12.0, preference=preference)
        assert run.success
        assert set(run["on"]) == {0, 1}
        cold = np.maximum(run.parameters["wanted"] - run["room"], 0)
        scores.append((cold @ cold, run["on"] @ run.parameters["price"][:-1]))
    assert scores[0][0] < scores[1][0] / 2
    assert scores[0][1] > 1.1 * scores[1][1]

    hours = list(forecast.itertuples())

    def slopes(t, x):
        weather = hours[int(t)]
        on = run["on"][int(2 * (t - 1 / 3))] if t >= 1 / 3 else 0
        heat, rising = (3 + 0.06 * weather.outside) * 2.5 * on, x[1] - x[0]
        return [(rising + weather.sun - 0.2 * (x[0] - weather.outside)) / 2, (heat - rising) / 6]

    exact = solve_ivp(slopes, (0, 6), list(building.START.values()), rtol=1e-8, max_step=0.1)
    assert exact.y[:, -1] == pytest.approx([run["room"][12], run["floor"][12]], abs=1e-3)


def test_the_forecast_is_read_by_its_dates():
    forecast = building.forecast()
    forecast.loc[forecast.index < pd.Timestamp("2026-01-15 02:00"), "price"] = 50.0
    plan = (
        building.controller(solver="native").step({**building.START, **forecast[::-1]}).plan[:, 0]
    )
    assert not plan[:4].any()
    assert plan[4] == 1


@pytest.mark.slow
def test_both_solvers_run_the_pump_alike():
    now = {**building.START, **building.forecast()}
    first, second = (simulate(building.controller(solver=s), now, 6.0) for s in ("ipopt", "native"))
    assert first["on"].tolist() == second["on"].tolist()
