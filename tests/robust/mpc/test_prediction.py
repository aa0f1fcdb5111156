"""Outputs and symbols by name, and the prediction on a step."""

import pickle

import numpy as np
import pytest

from explicit import ExplicitMPC, Grid, HybridMPC, RandomSearch, build_library, export_c
from ocp import ExtendedKalmanFilter, Problem, simulate, solve
from robust import Box, RobustMPC

NOISE = Box(gain=(-0.2, 0.2))


def integrator(outputs=True):
    problem = Problem(horizon=1.0, steps=4)
    x, u = problem.state("x", initial=1.0), problem.control("u", bounds=(-2, 2))
    problem.dynamics(x=problem.parameter("gain", default=1.0) * u)
    problem.minimize("cost", running=x**2 + 0.1 * u**2, scale=1, reference=0)
    if outputs:
        problem.output("power", problem["gain"] * u * x)
        problem.output("pair", [problem.time, problem.rate(u)])
    return problem


def check(step, start, time, last_input):
    """The prediction is the sum of the inputs, times each scenario's gain."""
    gains, inputs = 1 + NOISE.scenarios(integrator())["gain"][:, None], step["u"]
    states = start + np.pad(np.cumsum(gains * inputs / 4, axis=1), ((0, 0), (1, 0)))
    assert inputs[0].tolist() == step.plan[:, 0].tolist()
    assert step["x"] == pytest.approx(states, abs=1e-7)
    assert step["power"] == pytest.approx(gains * inputs[:, [0, 1, 2, 3, 3]] * states, abs=1e-7)
    assert step.time == pytest.approx(time + np.arange(5) / 4)
    assert step["pair"][1, 0] == pytest.approx([time, 4 * (step.u[0] - last_input)])


def test_a_solution_gives_its_outputs_and_still_serves_as_a_guess():
    problem = integrator()
    solution = solve(problem, {"gain": 2.0}, time=3.0)
    assert solution["power"][:-1] == pytest.approx(2 * solution["u"] * solution["x"][:-1])
    assert solution["pair"][:, 0] == pytest.approx(solution.time)
    assert list(solution.to_frame()) == ["t", "x", "u", "power", "pair[0]", "pair[1]"]
    for guess in (solution, solution.to_frame()):
        again = solve(problem, {"gain": 2.0}, time=3.0, guess=guess)
        assert again.plan == pytest.approx(solution.plan, abs=1e-5)


def test_a_run_gives_the_plants_outputs_and_a_filter_measures_them():
    problem = integrator()
    estimator = ExtendedKalmanFilter(problem, {"y": problem["power"]}, measurement_noise=0.1)
    run = simulate(RobustMPC(problem), None, 0.5, plant={"gain": 0.5}, estimator=estimator)
    assert run["power"][:-1] == pytest.approx(0.5 * run["u"] * run["x"][:-1])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"robust_horizon": 1},
        pytest.param({"solver": "native"}, marks=pytest.mark.slow),
        pytest.param({"solver": "native", "robust_horizon": 1}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_each_step_keeps_its_own_prediction(settings):
    problem = integrator()
    mpc, starts = RobustMPC(problem, NOISE, **settings), (1.0, 0.9, 0.8, 0.7)
    steps = [mpc.step({"x": start}) for start in starts]
    problem.output("later", problem["x"])
    steps[2] = pickle.loads(pickle.dumps(steps[2]))
    for index in (1, 2, 3):
        check(steps[index], starts[index], index / 4, steps[index - 1].u[0])
    assert (np.ptp(steps[3]["u"][:, 1]) > 1e-3) == ("robust_horizon" in settings)


@pytest.mark.parametrize("solver", ["ipopt", pytest.param("native", marks=pytest.mark.slow)])
def test_an_unstable_plant_is_predicted_where_a_rollout_would_run_away(solver):
    problem = Problem(steps=40, discrete=True)
    x, u = problem.state("x"), problem.control("u")
    problem.dynamics(x=3 * x + u)
    problem.minimize("cost", stage=x**2 + u**2, scale=1, reference=0)
    mpc = RobustMPC(problem, solver=solver)
    step = [mpc.step({"x": start}) for start in (1.0, 0.9, 0.8)][-1]
    riccati = (9 + np.sqrt(85)) / 2
    assert step["x"][0] == pytest.approx(0.8 * (3 / (1 + riccati)) ** np.arange(41), abs=1e-4)


@pytest.mark.slow
def test_a_library_serves_a_problem_with_new_outputs(tmp_path):
    search, problem = RandomSearch(64), integrator()
    with build_library(
        integrator(False), NOISE, Grid(x=[0, 1]), search=search, workers=1, progress=False
    ) as library:
        for mpc in (ExplicitMPC(problem, library), HybridMPC(problem, library, solver="native")):
            first, second = mpc.step({"x": 0.6}), mpc.step({"x": 0.5})
            check(second, 0.5, 0.25, first.u[0])
        export_c(mpc, tmp_path / "c", name="named")


def test_the_plot_has_a_line_for_each_scenario():
    figure = RobustMPC(integrator(), NOISE).step().plot()
    lines = {axis.get_ylabel(): len(axis.lines) for axis in figure.axes}
    assert lines == {"x": 3, "u": 3, "power": 3, "pair": 6}


def test_wrong_names_are_refused():
    problem = integrator()
    with pytest.raises(KeyError, match="Did you mean 'power'"):
        problem["powr"]
    with pytest.raises(ValueError, match="taken by a state"):
        problem.output("x", 1.0)
    with pytest.raises(ValueError, match="taken by an output"):
        problem.parameter("power")
    with pytest.raises(ValueError, match="another problem"):
        problem.output("other", integrator()["x"])
