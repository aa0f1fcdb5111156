"""Each mistake gets a message that names the cause and the fix."""

import math

import casadi as ca
import classics
import numpy as np
import pytest
from classics import METHODS

from ocp import Free, Problem, SolveError, solve

NOW = {"x": 1.0, "v": 0.0}


def other_symbol():
    return Problem().state("y")


STATEMENTS = {
    r"Unknown state 'speeed'. Did you mean 'speed'": lambda p, x, u: p.dynamics(speeed=u),
    r"'speed' is already taken by a state": lambda p, x, u: p.parameter("speed"),
    r"already taken by another objective": lambda p, x, u: [
        p.minimize("a", running=u) for _ in "12"
    ],
    r"already taken by another constraint": lambda p, x, u: [
        p.constraint("a", u <= 1) for _ in "12"
    ],
    r"'y', which belongs to another problem": lambda p, x, u: p.dynamics(speed=other_symbol()),
    r"derivative of 'speed' must be a scalar, got shape \(2, 1\)": lambda p, x, u: p.dynamics(
        speed=[u, u]
    ),
    r"bounds of 'w' are crossed.*\(lower, upper\)": lambda p, x, u: p.control("w", bounds=(1, -1)),
    r"bounds of 'rate\(w\)' are crossed": lambda p, x, u: p.control("w", rate_bounds=(1, -1)),
    r"must be a pair": lambda p, x, u: p.control("w", bounds=1),
    r"parameters only.*constraint\(\)": lambda p, x, u: p.control("w", bounds=(0, x)),
    r"casadi.sin\(x\) for math.sin": lambda p, x, u: math.sin(2 * x),
    r"contains NaN": lambda p, x, u: p.dynamics(speed=u + math.nan),
    r"casadi.fmax": lambda p, x, u: max(x, 0),
    r"casadi.if_else": lambda p, x, u: u if x > 0 else -u,
    r"its own constraint": lambda p, x, u: p.constraint("band", 0 <= x <= 1),
    r"must be a comparison": lambda p, x, u: p.constraint("c", x - 1),
    r"is just True": lambda p, x, u: p.constraint("c", 1 < 2),
    r"can never hold": lambda p, x, u: p.constraint("c", x**2 < 0),
    r"Choose from: path, stage, end": lambda p, x, u: p.constraint("c", x <= 1, at="final"),
    r"rate\(\) takes a control": lambda p, x, u: p.rate(x),
    r"needs running=": lambda p, x, u: p.minimize("cost"),
    r"casadi.MX": lambda p, x, u: p.dynamics(speed=ca.MX.sym("m")),
    r"Python identifier": lambda p, x, u: p.state("a b"),
    r"'speed' has no derivative. Add dynamics\(speed=": lambda p, x, u: solve(p),
    r"no objective": lambda p, x, u: (p.dynamics(speed=u), solve(p)),
    r"steps must be at most": lambda p, x, u: Problem(1, 10**9),
    r"horizon must be positive": lambda p, x, u: Problem(0, 10),
    r"free horizon are crossed": lambda p, x, u: Free(bounds=(2, 1)),
}
CALLS = {
    r"Unknown state or parameter 'X'. Did you mean 'x'": {"now": {"X": 1, "v": 0}},
    r"state 'v' has no value": {"now": {"x": 1}},
    r"state 'x' must be finite": {"now": {"x": math.nan, "v": 0}},
    r"parameter 'm' at t = 0 must be finite": {"now": NOW | {"m": lambda t: math.inf}},
    r"state 'x' must be one number, got shape \(2,\)": {"now": {"x": [1, 2], "v": 0}},
    r"shape \(20,\) or \(21,\), got shape \(7,\)": {"now": NOW | {"m": np.ones(7)}},
    r"must be numeric": {"now": {"x": "1", "v": 0}},
    r"must map names to values": {"now": [1, 0]},
    r"one number for each objective \(error, effort\)": {"weights": (1, 2, 3)},
    r"not be negative or all zero": {"weights": (0, 0)},
    r"Did you mean 'collocation'": {"method": "colocation"},
    r"Unknown variable in the guess 'uu'": {"guess": {"uu": 0}},
    r"IPOPT refused its options.*max_itr": {"options": {"max_itr": 3}},
}


@pytest.mark.parametrize("message", STATEMENTS)
def test_mistake_in_the_statement(message):
    problem = Problem(horizon=1, steps=2)
    with pytest.raises((ValueError, TypeError), match=message):
        STATEMENTS[message](problem, problem.state("speed", initial=0), problem.control("u"))


@pytest.mark.parametrize("message", CALLS)
def test_mistake_in_the_call(message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(classics.cart(), **({"now": NOW} | CALLS[message]))


def test_other_peoples_symbols_behave_as_before():
    classics.cart()
    with pytest.raises(RuntimeError, match="truth value"):
        bool(ca.SX.sym("theirs") > 0)


def test_bounds_crossed_at_run_time():
    problem = Problem(steps=3)
    problem.minimize("cost", running=problem.control("u", bounds=(0, problem.parameter("top"))))
    with pytest.raises(ValueError, match="bounds of 'u' are crossed at step 1"):
        solve(problem, {"top": [1, -1, 1]})


@pytest.mark.parametrize("method", METHODS)
def test_infeasibility_names_the_constraint_and_the_step(method):
    # Braking from 2 m/s at 1 m/s² takes all 20 steps and 2 m.
    with pytest.raises(
        SolveError, match=r"constraint 'wall' is violated by 1\.5 at step 20.*soft="
    ):
        solve(classics.cart(), {"x": 1, "v": 2}, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_nan_at_the_guess_names_the_equation(method):
    tank = Problem(horizon=1, steps=4)
    other, height, inflow = tank.state("other", initial=1), tank.state("h"), tank.control("q")
    tank.dynamics(other=-other, h=inflow - ca.sqrt(height))
    tank.minimize("cost", running=(height - 1) ** 2 + inflow**2)
    with pytest.raises(SolveError, match=r"derivative of 'h' is not finite at the guess.*guess="):
        solve(tank, {"h": -1}, method=method)


def test_nan_in_a_cost_names_the_objective():
    problem = Problem()
    problem.minimize("length", terminal=ca.norm_2(problem.control("u", size=2)))
    with pytest.raises(SolveError, match="terminal cost of 'length' has no finite derivative"):
        solve(problem)


def test_running_out_of_iterations_says_what_to_try():
    with pytest.raises(SolveError, match=r"Maximum_Iterations_Exceeded.*guess="):
        solve(classics.cart(), NOW, options={"max_iter": 1})


def test_higher_index_dae_is_refused():
    problem = Problem()
    x, z = problem.state("x", initial=0), problem.algebraic("z")
    problem.dynamics(x=z)
    problem.residuals(z=x - problem.control("u"))
    problem.minimize("cost", running=z**2)
    with pytest.raises(ValueError, match="index is above 1"):
        solve(problem)
