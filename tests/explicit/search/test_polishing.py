import itertools
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

from explicit import Evolution, ExplicitMPC, Grid, Mirror, build_library
from explicit.search import local_solvers
from ocp import Problem, simulate
from robust import RobustMPC, efficient_set

POLISH = Evolution(100, polish=True)


def arrival(unit=1.0):
    """The least effort is at the constant speed -x."""
    problem = Problem(horizon=1, steps=3)
    x, u = problem.state("x"), problem.control("u", bounds=(-5 * unit, 5 * unit))
    problem.dynamics(x=u)
    problem.constraint("arrive", x == 0, at="end")
    problem.minimize("effort", running=u**2)
    return problem


def test_a_polished_search_meets_an_equality():
    front = efficient_set(arrival(), now={"x": 2}, search=POLISH)
    assert front.plans[0] == pytest.approx(np.full((3, 1), -2))


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_a_polished_library_meets_an_equality(solver, unit, monkeypatch):
    if solver == "ipopt":
        monkeypatch.setattr(local_solvers, "has_compiler", lambda: False)
    unused = local_solvers.IpoptSolver if solver == "native" else local_solvers.NativeSolver
    monkeypatch.delattr(unused, "solve")
    problem, grid = arrival(unit), Grid(x=unit * np.linspace(-6, 6, 9))
    library = build_library(problem, None, grid, search=POLISH, workers=1, progress=False)
    assert library.feasible_share() == 7 / 9
    step = ExplicitMPC(problem, library).step({"x": 2 * unit})
    assert step.success and step.plan / unit == pytest.approx(np.full((3, 1), -2))


@pytest.mark.slow
def test_a_worker_polishes_as_this_process_does():
    def plans(**who):
        grid = Grid(x=np.linspace(-4, 4, 140))
        library = build_library(arrival(), None, grid, search=POLISH, progress=False, **who)
        return [library.front({"x": x}).plans.tolist() for x in grid.axes["x"]]

    with ThreadPoolExecutor(1) as executor:
        assert plans(executor=executor) == plans(workers=1)


@pytest.mark.slow
def test_near_a_pendulums_top_no_node_is_worse_than_a_local_solve_and_a_lookup_holds_it_up():
    problem = Problem(horizon=4.0, steps=20, substeps=2)
    a, w, u = problem.state("a"), problem.state("w"), problem.control("u", bounds=(-2.5, 2.5))
    problem.dynamics(a=w, w=5.886 * ca.sin(a) - 0.1 * w + u)
    down = 1 - ca.cos(a)
    problem.minimize("down", running=down, terminal=2 * down + 0.2 * w**2, scale=5, reference=0)
    problem.minimize("effort", running=u**2, scale=40, reference=0)
    speeds = np.array([0.08, 0.2, 0.4, 0.7, 1.1, 1.6])
    angles = [0, 0.03, 0.08, 0.16, 0.28, 0.45, 0.7]
    grid, mirror = Grid(a=angles, w=[*-speeds, 0, *speeds]), Mirror("a", "w", "u")
    library = build_library(
        problem,
        None,
        grid,
        symmetry=mirror,
        search=Evolution(polish=True),
        workers=1,
        progress=False,
    )
    weights = np.array([0.8, 0.2])
    online = RobustMPC(problem, preference=weights, method="multiple_shooting")
    for angle in grid.axes["a"][::2]:
        for speed in grid.axes["w"][::2]:
            online.reset()
            now = {"a": angle, "w": speed}
            local = (online.step(now).outcomes * weights / [5, 40]).max()
            stored = (library.front(now).worst_case * weights / [5, 40]).max(axis=1)
            assert stored.min() <= local + 1e-3
    for blend, start in itertools.product(("multilinear", "best"), (-0.15, 0.3)):
        mpc = ExplicitMPC(problem, library, blend=blend)
        run = simulate(mpc, {"a": start, "w": 0}, 10, preference=weights)
        assert run["a"][-10:] == pytest.approx(0, abs=0.01), (blend, start)


def test_the_interpolation_loss_is_bounded_where_every_optimum_is_zero():
    problem = Problem()
    miss = problem.control("u", bounds=(-1, 2)) - problem.parameter("a") ** 2
    problem.minimize("miss", terminal=miss**2)
    loss = build_library(problem, None, Grid(a=[0, 0.5, 1]), progress=False).interpolation_loss
    # Chords miss by 3/64 at the median, and doing nothing by 1/4.
    assert loss["median"] == pytest.approx((3 / 64) ** 2 / (1 / 4) ** 2, rel=0.7)
    assert loss["p90"] < 1
