import numpy as np
import pandas as pd
import pytest

from ocp import ExtendedKalmanFilter, Problem, checks, simulate, solve
from ocp.model import model_of, read_conditions, read_weights
from robust import Box, Ellipsoid, RobustMPC, Samples, solve_minmax
from robust.minmax import Frame
from robust.uncertainty import scenario_offsets

PROBLEM = Problem(horizon=1.0, steps=4)
X, V = PROBLEM.state("x", size=2, initial=[5, 6]), PROBLEM.state("v", initial=0)
U, P = PROBLEM.control("u"), PROBLEM.parameter("p", default=0)
PROBLEM.parameter("w", size=2, default=[7, 8])
PROBLEM.dynamics(x=[V, P], v=U)
PROBLEM.minimize("error", stage=(U - P) ** 2)
PROBLEM.minimize("effort", stage=U**2)
MODEL = model_of(PROBLEM)
SHUFFLED = pd.Series({"v": 3.0, "x[1]": 2.0, "x[0]": 1.0})


def parameters(now, time=0.0):
    return read_conditions(MODEL, now, time).parameters.T.tolist()


def timed(index, **attrs):
    series = pd.Series([10.0, 20.0, 30.0], index=index)
    series.attrs = attrs
    return series


def filter_with(**arguments):
    return ExtendedKalmanFilter(PROBLEM, {"x": X, "v": V}, **{"measurement_noise": 1} | arguments)


@pytest.mark.parametrize(
    "now",
    [
        SHUFFLED,
        SHUFFLED.to_frame().T,
        {"v": 3, "x": SHUFFLED[["x[1]", "x[0]"]]},
        {"v": 3, "x": pd.Series({1: 2, 0: 1})},
        {"v": 3, "x": pd.Series([1, 2])},
    ],
)
def test_states_are_read_by_their_labels(now):
    assert read_conditions(MODEL, now).state.tolist() == [1, 2, 3]


def test_objectives_are_read_by_their_labels():
    given = pd.Series({"effort": 1.0, "error": 3.0})
    assert read_weights(MODEL, "weights", given).tolist() == [3, 1]
    assert read_weights(MODEL, "weights", pd.Series([1, 3])).tolist() == [1, 3]
    assert Frame.read(MODEL, given, pd.Series([1, 3])).scale.tolist() == [1, 3]
    assert Frame.read(MODEL, given).reference.tolist() == [3, 1]


def test_the_filter_reads_labels():
    estimator = filter_with(initial=SHUFFLED, initial_error=SHUFFLED)
    assert estimator.covariance.diagonal().tolist() == [1, 4, 9]
    estimate = estimator.update(pd.Series({"v": 13.0, "x[1]": 7.0}))
    assert [*estimate["x"], estimate["v"]] == pytest.approx([1, 6, 12])
    table = pd.DataFrame(np.diag(SHUFFLED), SHUFFLED.index, SHUFFLED.index).iloc[:, [1, 2, 0]]
    assert filter_with(initial_error=table).covariance.tolist() == np.diag([1, 2, 3]).tolist()


def test_sets_read_labels():
    def rows(uncertainty):
        return scenario_offsets(uncertainty, MODEL).tolist()

    table = pd.DataFrame(np.diag(SHUFFLED), SHUFFLED.index, SHUFFLED.index)
    plain = Ellipsoid.from_covariance(["x"], np.diag([1, 2]))
    assert rows(Ellipsoid.from_covariance(["x"], table)) == rows(plain)
    assert rows(Ellipsoid(x=SHUFFLED[1:])) == rows(Ellipsoid(x=[1, 2]))
    sides = pd.DataFrame({"upper": SHUFFLED, "lower": -2 * SHUFFLED})
    box = rows(Box(x=([-2, -4], [1, 2]), v=(-6, 3)))
    assert rows(Box(sides)) == rows(Box(sides.T)) == rows(Box(x=sides[1:], v=(-6, 3))) == box
    paired = Samples(x=pd.DataFrame({"x[1]": [3, 4], "x[0]": [1, 2]}), v=pd.Series({1: 6, 0: 5}))
    assert rows(paired) == rows(Samples(x=[[1, 3], [2, 4]], v=[5, 6]))


@pytest.mark.parametrize(
    "forecast",
    [
        timed([0, 0.5, 1.1]),
        timed([0, 0.5, 1.1]).iloc[[2, 0, 1]],
        timed(pd.to_timedelta([0, 30, 66], "min"), time_unit="h"),
        timed(
            pd.to_datetime(["2030-01-01 05:00", "2030-01-01 06:30", "2030-01-01 07:06"]),
            time_unit="60min",
            time_origin="2030-01-01 06:00",
        ),
    ],
)
def test_a_forecast_is_held_between_its_samples_and_after_them(forecast):
    assert parameters({"p": forecast})[0] == [10, 10, 20, 20, 20]
    table = pd.DataFrame({"p": forecast, "w[1]": forecast})
    table.attrs = forecast.attrs
    later = [20, 20, 20, 30, 30]
    assert parameters(table, 0.5) == [later, [7] * 5, later]


def test_forecasts_in_solve_and_simulate():
    forecast = timed([0, 0.5, 1.1])
    plan = solve(PROBLEM, {"p": forecast}, time=0.25).plan
    assert plan[:, 0] == pytest.approx([5, 10, 10, 10])
    mpc = RobustMPC(PROBLEM, preference=(1, 0), reference=0, scales=100, distance="weighted_sum")
    run = simulate(mpc, {"p": forecast}, 1.5, plant=pd.Series({"w[1]": 1.0}))
    assert run["u"] == pytest.approx([10, 10, 20, 20, 20, 30], rel=0.01)
    assert run.parameters["w"][0].tolist() == [7, 1]


def test_a_default_index_is_no_time_and_a_column_t_is():
    assert parameters({"p": pd.Series([1, 2, 3, 4])})[0] == [1, 2, 3, 4, 4]
    table = pd.DataFrame({"t": [0, 1, 2], "p": [1, 2, 3]})
    assert parameters(table)[0] == [1, 1, 1, 1, 2]
    vectors = pd.DataFrame({"w[1]": [3, 4], "w[0]": [1, 2]}, index=[0.0, 1.0])
    assert parameters({"w": vectors})[1:] == [[1, 1, 1, 1, 2], [3, 3, 3, 3, 4]]


@pytest.mark.parametrize(
    ("now", "message"),
    [
        ({"p": timed([0.5, 1, 2])}, "'p' is needed at t = 0, but its index begins at 0.5"),
        ({"p": timed([0, 1, 1])}, "two samples at 1"),
        ({"p": timed([0, 1, np.nan])}, "missing time"),
        ({"p": timed(pd.to_timedelta([0, 1, None], "h"), time_unit="h")}, "missing time"),
        ({"p": timed(pd.to_timedelta([0, 1, 2], "h"))}, "time_unit"),
        ({"p": timed(pd.date_range("2030", periods=3), time_unit="h")}, "time_origin"),
        ({"p": pd.Series([1, pd.NA], [0, 0.5], "Float64")}, "'p'.*missing data at 0.5"),
        ({"p": np.ma.masked_equal([1, 2, -999, 4], -999)}, "'p'.*missing data"),
        ({"w": [np.ma.masked_equal([1, -999], -999)] * 4}, "'w'.*missing data"),
        ({"v": pd.NA}, "'v'.*missing data"),
        ({"v": np.timedelta64("NaT")}, "'v' must be numeric"),
        ({"x": pd.Series({"east": 1, "north": 2})}, "do not name its components"),
        ({"x": pd.Series({"w[0]": 1, "w[1]": 2})}, "do not name its components"),
        ({"x": [1, 2], "x[0]": 1}, "given twice"),
        (pd.Series([1, 2], ["v", "v"]), "'v' twice"),
    ],
)
def test_what_cannot_be_read_is_refused(now, message):
    with pytest.raises((TypeError, ValueError), match=message):
        parameters(now)


def test_a_check_hides_no_foreign_exception():
    class Slow:
        def __float__(self):
            raise TimeoutError

    with pytest.raises(TimeoutError):
        checks.numeric("x", Slow())


@pytest.mark.parametrize(("samples", "mean"), [([2, 2, 2, -1], 1), ([3, 0, 0], 1), ([0, 3], 1.5)])
def test_repeated_samples_weigh_in_a_mean(samples, mean):
    problem = Problem()
    problem.minimize("miss", stage=(problem.control("u") - problem.parameter("w", default=0)) ** 2)
    found = solve_minmax(problem, Samples(w=samples), risk="expectation", starts=1)
    assert found.plan.item() == pytest.approx(mean, abs=1e-4)
    again = Samples(Samples(w=samples).scenarios(problem))
    assert again.scenarios(problem)["w"].tolist() == found.scenarios["w"].tolist()
    assert len(scenario_offsets(again, model_of(problem), repeats=False)) == len({0, *samples})
