import pickle

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import curve_fit
from scipy.stats import chi2

from ocp import ExtendedKalmanFilter, Problem, fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRUE = np.array([1.7, 0.4])


def spring(length=1.0, mass=1.0, second=1.0):
    """The arguments are how many of the problem's units make a metre, a kilogram and a second."""
    problem = Problem()
    x, v, u = problem.state("x"), problem.state("v"), problem.control("u")
    m, c = problem.parameter("m", default=mass), problem.parameter("c", default=0)
    problem.dynamics(x=v, v=(u - c * v - 4 * mass / second**2 * x) / m)
    return problem, {"y": x}


SPRING, POSITION = spring()


def positions(times, inputs, m, c, x, v):
    a, state = np.array([[0, 1, 0], [-4 / m, -c / m, 1 / m], [0, 0, 0]]), np.array([x, v])
    found = [x]
    for step, u in zip(expm(np.diff(times)[:, None, None] * a), inputs, strict=False):
        found.append((state := step[:2] @ [*state, u])[0])
    return np.array(found)


def logged(seed, rows=60, noise=0.02):
    """Uneven times, a random start, scattered gaps and a long one."""
    rng = np.random.default_rng(seed)
    times, inputs = (
        np.cumsum(rng.uniform(0.05, 0.4, rows)),
        np.repeat(rng.normal(size=rows // 5), 5),
    )
    y = rng.normal(positions(times, inputs, *TRUE, *rng.normal(0, 0.5, 2)), noise)
    y[rng.random(rows) < 0.1] = np.nan
    return pd.DataFrame({"t": times, "u": inputs, "y": y}).drop(range(11, 15))


def fitted(data, **settings):
    return fit(SPRING, data, POSITION, **{"parameters": ("m", "c")} | settings)


def values(found):
    return found.to_frame()["value"].to_numpy()


def decay(**defaults):
    problem = Problem()
    x = problem.state("x", initial=1)
    return problem, x, *(problem.parameter(name, default=v) for name, v in defaults.items())


@pytest.mark.parametrize("noise", [None, 0.02])
def test_values_and_covariance_of_two_experiments_are_scipys(noise):
    logs = [logged(0), logged(1, 40)]
    y = np.concatenate([log["y"] for log in logs])

    def model(_, m, c, *starts):
        pairs = zip(logs, np.reshape(starts, (2, 2)), strict=True)
        whole = [positions(log["t"], log["u"], m, c, *start) for log, start in pairs]
        return np.concatenate(whole)[~np.isnan(y)]

    best, covariance = curve_fit(
        model, None, y[~np.isnan(y)], [*TRUE, 0, 0, 0, 0], noise, absolute_sigma=bool(noise)
    )
    found = fitted(logs, measurement_noise=noise)
    assert found.success
    assert values(found) == pytest.approx(best[:2], abs=0.05 * np.sqrt(covariance[0, 0]))
    assert found.covariance == pytest.approx(covariance[:2, :2], rel=0.02)
    assert [v for start in found.initial for v in start.values()] == pytest.approx(
        best[2:], abs=1e-3
    )


@pytest.mark.slow
def test_the_ellipsoid_holds_the_truth_as_often_as_it_says():
    distances = []
    for seed in range(400):
        found = fitted([logged(seed), logged(1000 + seed, 40)])
        error = values(found) - TRUE
        distances.append(error @ np.linalg.solve(found.covariance, error))
    held = np.array(distances) <= chi2.ppf(0.95, 2)
    print(f"held {held[:100].sum()} of the first 100, and {held.sum()} of 400")
    assert 0.92 <= held.mean() <= 0.98  # three deviations of such a count


@settings(max_examples=3)
@given(st.tuples(*[st.sampled_from([1e-7, 1e-3, 1e2, 1e6])] * 3))
def test_the_answer_survives_a_change_of_units(units):
    length, mass, second = units
    log, factors = logged(2, 80), np.array([mass, mass / second])
    plain = fitted(log)
    problem, outputs = spring(*units)
    scaled = log * [second, mass * length / second**2, length]
    found = fit(problem, scaled, outputs, parameters=("m", "c"))
    assert values(found) / factors == pytest.approx(values(plain), rel=1e-5)
    assert found.covariance / np.outer(factors, factors) == pytest.approx(
        plain.covariance, rel=1e-2
    )


@pytest.mark.slow
def test_a_poor_guess_of_a_frequency_is_no_trap_and_exact_data_give_exact_values():
    found = fitted(logged(3, 100, noise=0), guess={"m": 0.05})
    assert values(found) == pytest.approx(TRUE, rel=1e-6)


def test_an_unstable_plant_is_fitted_from_its_closed_loop():
    """In open loop an error would grow by 1e26 over this log."""
    problem, x, a, b = decay(a=1, b=1)
    problem.dynamics(x=a * x + b * problem.control("u"))
    rng, state, rows = np.random.default_rng(0), 0.3, []
    for time in np.arange(200) / 10:
        y = rng.normal(state, 0.01)
        rows.append((time, u := rng.normal(-4 * y), y))
        state = np.exp(0.3) * state + np.expm1(0.3) / 3 * 2 * u
    found = fit(
        problem, pd.DataFrame(rows, columns=["t", "u", "y"]), {"y": x}, parameters=("a", "b")
    )
    assert (np.abs(values(found) - [3, 2]) < 3 * found.to_frame()["deviation"]).all()
    assert found.to_frame()["deviation"].max() < 0.05


def test_a_stiff_dae_with_linear_inputs_and_a_logged_parameter():
    problem = Problem(inputs="linear")
    x, fast, z = problem.state("x"), problem.state("fast"), problem.algebraic("z")
    push = problem.control("u") + problem.parameter("wind")
    problem.dynamics(x=push - problem.parameter("k", default=1) * z, fast=1e6 * (x - fast))
    problem.residuals(z=ca.exp(z) - 1 - fast**2)
    times = np.linspace(0, 2, 11)
    true = solve_ivp(
        lambda t, x: t + 0.5 - 2 * np.log1p(x**2), (0, 2), [1], "DOP853", times, rtol=1e-10
    ).y[0]
    log = {"t": times, "u": times, "wind": 0.5, "z": np.log1p(true**2)}
    found = fit(
        problem, log, {"z": z}, parameters="k", known={"x": 1, "fast": 1}, measurement_noise=1e-3
    )
    assert found.parameters["k"] == pytest.approx(2, abs=1e-4)


def test_a_discrete_model_with_vectors_steps_through_missing_rows():
    problem = Problem(horizon=0.5, discrete=True)
    x = problem.state("x", size=2, initial=5)
    problem.dynamics(x=problem.parameter("a", size=2, default=0.5) * x)
    steps = np.array([0, 1, 2, 5, 6, 9])
    log = {"t": steps / 2, "y": [2, 3] * np.array([0.9, 0.7]) ** steps[:, None]}
    found = fit(problem, log, {"y": x}, parameters=["a"], known={"x[0]": 2})
    assert found.parameters["a"] == pytest.approx([0.9, 0.7])
    assert found.initial["x"] == pytest.approx([2, 3])
    with pytest.raises(ValueError, match=r"whole steps of 0\.5 apart"):
        fit(problem, log | {"t": steps / 3}, {"y": x}, parameters=["a"])


def test_without_states_it_is_regression():
    problem = Problem()
    line = problem.parameter("a", default=0) * problem.time + problem.parameter("b", default=0)
    times = np.arange(20.0)
    y = np.random.default_rng(0).normal(3e6 * times - 1e6, 1e6)
    found = fit(problem, {"t": times, "y": y}, {"y": line}, parameters=("a", "b"))
    best, covariance = np.polyfit(times, y, 1, cov=True)
    assert values(found) == pytest.approx(best, rel=1e-4)
    assert found.covariance == pytest.approx(covariance, rel=0.02)


def test_angles_and_dates():
    problem, angle, spin = decay(spin=0.5)
    problem.dynamics(x=spin)
    dates = pd.date_range("2030-01-01", periods=30, freq="30min")
    log = pd.DataFrame({"y": (2 + np.arange(30)) % (2 * np.pi)}, index=dates)
    settings = {"parameters": ["spin"], "periodic": {"y": 2 * np.pi}}
    with pytest.raises(ValueError, match="time_unit"):
        fit(problem, log, {"y": angle}, **settings)
    log.attrs["time_unit"] = "h"
    assert fit(problem, log, {"y": angle}, **settings).parameters["spin"] == pytest.approx(2)


TIMES = np.linspace(0, 3, 60)
DECAY = {"t": TIMES, "y": np.random.default_rng(0).normal(3 * np.exp(-2 * TIMES), 0.01)}


def test_unidentifiable_parameters_are_named_and_the_others_kept():
    problem, x, a, b, gain, offset, _ = decay(a=1, b=1, gain=1, offset=0, unused=1)
    problem.dynamics(x=-a * b * x)
    outputs = {"y": gain * x + offset}
    with pytest.warns(
        RuntimeWarning, match="do not determine 'a', 'b', 'gain', 'unused'"
    ) as caught:
        found = fit(problem, DECAY, outputs, parameters=problem.parameters)
    assert caught[0].filename == __file__
    assert not found.success and found.unidentifiable == ("a", "b", "gain", "unused")
    assert np.isinf(found.covariance.diagonal()).tolist() == [True, True, True, False, True]
    proper = fit(problem, DECAY, outputs, parameters=("a", "gain", "offset"), known={"x": 1})
    assert values(proper) == pytest.approx([2, 3, 0], abs=0.02)
    assert found.covariance[3, 3] == pytest.approx(proper.covariance[2, 2], rel=0.1)
    with pytest.raises(ValueError, match="left a, b, gain, unused undetermined"):
        ExtendedKalmanFilter(problem, outputs, measurement_noise=1, parameters=found)


@pytest.mark.parametrize(
    ("change", "settings", "doubt"),
    [
        (0.1 * np.sin(5 * TIMES), {}, "residuals of 'y' are correlated"),
        (1.0 * (np.arange(60) == 59), {}, "'y' at t = 3 is an outlier"),
        (0, {"measurement_noise": 0.003}, "times its measurement_noise"),
        (0, {"bounds": {"k": (0, 1.9)}}, "A bound holds back 'k'"),
        (0, {"measurement_noise": 5}, "far from linear in 'k'"),
    ],
)
def test_what_cannot_be_trusted_is_warned_of(change, settings, doubt):
    problem, x, k = decay(k=1)
    problem.dynamics(x=-k * x)
    with pytest.warns(RuntimeWarning, match=doubt):
        found = fit(
            problem, DECAY | {"y": DECAY["y"] + change}, {"y": x}, parameters="k", **settings
        )
    assert not found.success


def test_a_result_is_plotted_pickled_and_starts_an_estimator():
    log = logged(4)
    found = pickle.loads(pickle.dumps(fitted(log, parameters=("c", "m"))))
    (measured, line), (residuals,) = (axis.lines for axis in found.plot().axes)
    assert measured.get_ydata() == pytest.approx(log["y"].to_numpy(), nan_ok=True)
    misfits = log["y"].to_numpy() - np.interp(log["t"], *line.get_data())
    assert residuals.get_ydata() == pytest.approx(misfits, abs=1e-6, nan_ok=True)
    estimator = ExtendedKalmanFilter(
        SPRING, POSITION, measurement_noise=found.noise, initial=found.initial, parameters=found
    )
    assert (estimator.names, estimator.parameters) == (("x", "v", "c", "m"), found.parameters)
    assert estimator.covariance[2:, 2:] == pytest.approx(found.covariance)


LOG = logged(5)


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ("log.csv", {}, "must be a DataFrame"),
        ([], {}, "no experiment"),
        (LOG.drop(columns="t"), {}, "needs its times"),
        ([LOG, LOG.drop(columns="u")], {}, r"data\[1\] has no column for the input 'u'"),
        (LOG.rename(columns={"y": "Y"}), {}, "no column for the output 'y', only t, u, Y"),
        (pd.concat([LOG, LOG]), {}, "goes back in time"),
        (LOG.assign(u=LOG["u"].mask(LOG.index == 7)), {}, "lacks the input 'u' in row 7"),
        (LOG.assign(y="high"), {}, "column 'y' of data must be numeric"),
        (LOG.assign(y=np.inf), {}, "column 'y' of data must be finite"),
        (LOG.assign(y=pd.NA), {}, "has no measurement"),
        (LOG[:6], {}, "too few to find 4 parameters and initial states"),
        (LOG, {"parameters": {"m": 1}}, "go in guess="),
        (LOG, {"parameters": ("m", "m")}, "named twice"),
        (LOG, {"known": {"m": 1}}, "'m' is to be fitted"),
        (LOG, {"known": {"u": 1}}, "both in known and a column"),
        (LOG, {"known": [{}, {}]}, "2 entries for 1 experiments"),
        (LOG, {"bounds": {"m": (2, 3)}}, "outside its bounds"),
        (LOG, {"guess": {"m": 0}}, "cannot follow the data from the guess"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_refused_by_name(data, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fitted(data, **settings)


@pytest.mark.slow
def test_robertsons_kinetics_over_nine_decades_of_time():
    def slopes(y, k):
        slow, fast, back = k[0] * y[0], k[1] * y[1] ** 2, k[2] * y[1] * y[2]
        return [back - slow, slow - back - fast, fast]

    problem, true = Problem(), np.array([0.04, 3e7, 1e4])
    y, k = problem.state("y", size=3), problem.parameter("k", size=3, default=true * [10, 0.1, 10])
    problem.dynamics(y=slopes(y, k))
    times = np.r_[0, np.geomspace(1e-4, 1e5, 50)]
    exact = solve_ivp(
        lambda _, y: slopes(y, true), (0, 1e5), [1, 0, 0], "Radau", times, rtol=1e-9, atol=1e-13
    ).y.T
    log = {"t": times, "y": np.random.default_rng(0).normal(exact, [5e-3, 3e-7, 5e-3])}
    found = fit(problem, log, {"y": y}, parameters="k", known={"y": [1, 0, 0]})
    assert values(found) == pytest.approx(true, rel=0.03)


@pytest.mark.slow
def test_a_rod_whose_fast_modes_are_at_rest():
    size, problem = 20, Problem()
    a = np.eye(size + 1, k=1) + np.eye(size + 1, k=-1) - 2 * np.eye(size + 1)
    a[0], a[-1, -1] = 0, -1
    heat = problem.state("heat", size=size + 1)
    problem.dynamics(heat=problem.parameter("k", default=10) * ca.sparsify(ca.DM(a)) @ heat)
    start, times = np.r_[350, np.full(size, 300)], np.arange(30.0)
    exact = expm(15 * times[:, None, None] * a)[:, -1] @ start
    log = {"t": times, "y": np.random.default_rng(0).normal(exact, 0.05)}
    found = fit(problem, log, {"y": heat[-1]}, parameters="k", known={"heat": start})
    assert found.parameters["k"] == pytest.approx(15, rel=3e-3)
