"""The answer to a convex problem belongs to the problem, not to how it is spelt or solved."""

import itertools
import warnings
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from ocp import Problem, solve
from robust import Box, RobustMPC, solve_minmax

STEPS, STATES = 6, 2
METHODS = (None, "multiple_shooting", "collocation")
KINDS = {"stable": (-1, -2), "unstable": (-1, 7), "stiff": (-1, -60), "both": (4, -900)}


@dataclass(frozen=True)
class Plant:
    """x' = A x + b u for one second. Objective i is (c_i x - target_i)² + r_i u², integrated."""

    a: np.ndarray
    b: np.ndarray
    start: np.ndarray
    outputs: np.ndarray
    targets: np.ndarray
    prices: np.ndarray
    bound: float | None = None


@dataclass(frozen=True)
class Spelling:
    """Each quantity's factor from the plant's units to the problem's."""

    states: tuple = (1.0, 1.0)
    control: float = 1.0
    time: float = 1.0
    costs: tuple = (1.0,) * 4
    far: float | None = None
    """A bound on everything, which is never reached."""
    reverse: bool = False


def draw_plant(seed, kind, objectives):
    rng = np.random.default_rng(seed)
    turn = np.eye(STATES) + rng.uniform(-0.4, 0.4, (STATES, STATES))
    rates = np.array(KINDS[kind]) * rng.uniform(0.8, 1.2, STATES)
    gains = np.maximum(np.abs(rates), 2) * rng.choice([-1, 1], STATES)
    return Plant(
        turn @ np.diag(rates) @ np.linalg.inv(turn),
        turn @ gains,
        rng.uniform(-1, 1, STATES),
        rng.normal(size=(objectives, STATES)),
        rng.uniform(-1, 1, objectives),
        rng.uniform(0.2, 2, objectives),
    )


def stated(plant, spelling=Spelling()):
    order, far = -1 if spelling.reverse else 1, spelling.far
    problem = Problem(horizon=spelling.time, steps=STEPS)
    symbols = {
        i: problem.state(
            f"x{i}",
            initial=plant.start[i] * spelling.states[i],
            bounds=far and (-far * spelling.states[i], None),
        )
        for i in range(STATES)[::order]
    }
    most = plant.bound or far
    u = problem.control("u", bounds=most and (-most * spelling.control, most * spelling.control))
    x, u = (
        ca.vertcat(*(symbols[i] / spelling.states[i] for i in range(STATES))),
        u / spelling.control,
    )
    slope = (plant.a @ x + plant.b * u) * np.array(spelling.states) / spelling.time
    problem.dynamics(**{f"x{i}": slope[i] for i in range(STATES)})
    if far:
        problem.constraint("far", symbols[0] <= far * spelling.states[0])
    for i in range(len(plant.targets))[::order]:
        cost = (ca.dot(ca.DM(plant.outputs[i]), x) - plant.targets[i]) ** 2 + plant.prices[i] * u**2
        problem.minimize(f"f{i}", running=cost * spelling.costs[i] / spelling.time)
    return problem


def riccati(plant):
    """The plan for the sum of the objectives, on the exact discretisation of (x, 1, u)."""
    system = np.zeros((STATES + 2, STATES + 2))
    system[:STATES, :STATES], system[:STATES, -1] = plant.a, plant.b
    rows = np.column_stack([plant.outputs, -plant.targets, 0 * plant.targets])
    cost = rows.T @ rows + np.diag([0] * (STATES + 1) + [plant.prices.sum()])
    # Van Loan's integral over a short time, doubled up to a step: directly it would overflow.
    both = expm(np.block([[-system.T, cost], [0 * system, system]]) / STEPS / 2**10)
    step = both[STATES + 2 :, STATES + 2 :]
    cost = step.T @ both[: STATES + 2, STATES + 2 :]
    for _ in range(10):
        cost, step = cost + step.T @ cost @ step, step @ step
    to_go, gains = np.zeros((STATES + 1, STATES + 1)), []
    for _ in range(STEPS):
        total = cost + step[:-1].T @ to_go @ step[:-1]
        gains.insert(0, -total[-1, :-1] / total[-1, -1])
        to_go = total[:-1, :-1] + np.outer(total[:-1, -1], gains[0])
    state, plan = np.append(plant.start, 1), []
    for gain in gains:
        plan.append(gain @ state)
        state = step[:-1] @ np.append(state, plan[-1])
    return np.array(plan)


def assert_same_plan(plan, right):
    assert plan.ravel() == pytest.approx(right.ravel(), abs=3e-3 * max(np.abs(right).max(), 1))


@pytest.fixture(autouse=True)
def _no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


factors = st.sampled_from([1e-6, 1e6]) | st.floats(-6, 6).map(lambda power: 10**power)
spellings = st.builds(
    Spelling,
    st.tuples(factors, factors),
    factors,
    factors,
    st.tuples(*[factors] * 4),
    st.sampled_from([None, 1e4, 1e9]),
    st.booleans(),
)
plants = st.builds(draw_plant, st.integers(0, 999), st.sampled_from(list(KINDS)), st.integers(1, 4))


@settings(max_examples=20, phases=[Phase.generate])
@given(plants, spellings, st.sampled_from(METHODS))
def test_solve_gives_the_riccati_plan(plant, spelling, method):
    weights = {f"f{i}": 1 / spelling.costs[i] for i in range(len(plant.targets))}
    weights = {name: weight * spelling.costs[0] for name, weight in weights.items()}
    solution = solve(stated(plant, spelling), weights=weights, method=method)
    assert_same_plan(solution.plan / spelling.control, riccati(plant))


@settings(max_examples=8, phases=[Phase.generate])
@given(plants, spellings)
def test_a_controller_of_one_objective_gives_the_riccati_plan(plant, spelling):
    plant = replace(
        plant, outputs=plant.outputs[:1], targets=plant.targets[:1], prices=plant.prices[:1]
    )
    step = RobustMPC(stated(plant, spelling)).step()
    assert step.success
    assert_same_plan(step.plan / spelling.control, riccati(plant))


@pytest.mark.parametrize(
    ("kind", "objectives", "method"),
    [
        ("stable", 4, None),
        pytest.param("stable", 2, "multiple_shooting", marks=pytest.mark.slow),
        pytest.param("unstable", 2, None, marks=pytest.mark.slow),
        pytest.param("both", 2, None, marks=pytest.mark.slow),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in itertools.product(KINDS, [1, 3], METHODS)
        ),
    ],
)
@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(0, 999), spellings, st.booleans())
def test_the_minmax_plan_survives_any_spelling(kind, objectives, method, seed, spelling, bounded):
    plant = draw_plant(seed, kind, objectives)
    plant = replace(plant, bound=0.8 * np.abs(riccati(plant)).max() if bounded else None)
    preference = {f"f{i}": i + 2 for i in range(len(plant.targets))}

    def noise(factor):
        return Box(x0=(-1e-3 * factor, 1e-3 * factor))

    settings = {"preference": preference, "find_worst": False}
    right = solve_minmax(stated(plant), noise(1), starts=1, **settings).plan
    problem, spelt = stated(plant, spelling), noise(spelling.states[0])
    solution = solve_minmax(problem, spelt, method=method, starts=1, **settings)
    step = RobustMPC(problem, spelt, method=method, **settings).step()
    assert step.success
    assert_same_plan(solution.plan / spelling.control, right)
    assert_same_plan(step.plan / spelling.control, right)


def test_a_valve_that_is_best_left_shut_does_not_spoil_small_units():
    def cost(unit):
        tank = Problem(horizon=4.0, steps=8)
        level, feed = tank.state("level", initial=0), tank.control("feed", bounds=(0, 2 * unit))
        drain = tank.control("drain", bounds=(0, 0.3 * unit)) / unit
        tank.dynamics(level=feed / unit - drain - 0.8 - 0.3 * level)
        tank.minimize("cost", running=(level - 1) ** 2 + 0.05 * feed / unit + 0.5 * drain**2)
        return solve(tank).objectives["cost"]

    assert cost(1e-9) == pytest.approx(cost(1.0), rel=1e-6)
