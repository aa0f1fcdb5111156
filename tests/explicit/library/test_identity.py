"""A library takes its own problem, however that is spelt, and no other."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from stored import as_format_1

from explicit import Evolution, ExplicitMPC, Grid, Library, LibraryError, build_library
from ocp import Problem
from robust import Box

CONSTANTS = 13


def build(problem, grid, uncertainty=None, **options):
    settings = {"size": 3, "search": Evolution(64), "progress": False}
    return build_library(problem, uncertainty, grid, **settings | options)


def random_problem(seed, c, restated=False, **integrator):
    rng = np.random.default_rng(seed)
    bend, swell = rng.choice([ca.sin, ca.tanh, ca.atan]), rng.choice([ca.cos, ca.cosh])
    inputs, soft = rng.choice(["held", "linear"]), [None, 5.0][rng.integers(2)]
    problem = Problem(1.0, int(rng.integers(4, 7)), inputs=str(inputs), **integrator)
    x, v = problem.state("x"), problem.state("v", bounds=(-3 * c[0], None))
    u = problem.control("u", bounds=(-c[1], c[2]), rate_bounds=(-4 * c[3], 4 * c[4]))
    if restated:
        push = (u - v * (c[6] / c[5])) * c[5] - bend(x * c[7])
        miss = x * x - x * (2 * c[8]) + c[8] ** 2
    else:
        push = c[5] * u - bend(c[7] * x) - c[6] * v
        miss = (x - c[8]) ** 2
    problem.dynamics(x=v, v=push)
    problem.minimize("miss", running=miss, terminal=swell(c[9] * v))
    problem.maximize("calm", running=-c[10] * u**2)
    problem.constraint("wall", x + c[11] * v <= c[12], soft=soft)
    return problem


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 9))]
)
def test_any_one_change_is_refused_and_another_order_of_operations_is_not(seed):
    rng = np.random.default_rng(seed)
    constants = rng.uniform(0.5, 1.5, CONSTANTS)
    grid = Grid(x=[-1, 0, 1], v=[-1, 1])
    library = build(random_problem(seed, constants), grid, Box(x=(-0.1, 0.1)))
    library.check(random_problem(seed, constants, restated=True))
    changes = np.diag(10 ** rng.uniform(-6, -1, CONSTANTS))
    others = [random_problem(seed, constants + change) for change in changes]
    others += [random_problem(seed, constants, substeps=3)]
    others += [random_problem(seed, constants, integrator="implicit")]
    for other in others:
        with pytest.raises(LibraryError, match="another problem"):
            library.check(other)


def road(hill=20.0, wall=20.0, opens=None):
    """The start is at s = 0, so one step from the grid meets neither the hill nor the wall."""
    problem = Problem(horizon=3.0, steps=6)
    s, v = problem.state("s", initial=0), problem.state("v")
    problem.dynamics(s=v, v=problem.control("a", bounds=(-2, 2)))
    late = 0 if opens is None else problem.time > opens
    problem.minimize("climb", running=v * ca.fmax(s - hill, 0) + late, terminal=-s)
    problem.constraint("limit", v <= 30 - ca.fmin(ca.fmax(s - wall, 0), 1))
    return problem


def test_changes_further_along_or_later_are_refused_in_both_formats(tmp_path):
    library = build(road(), Grid(v=[9, 10]), path=tmp_path / "a.h5")
    with library, pytest.raises(LibraryError, match="constraints differ"):
        library.check(road(wall=24))
    for path in (library.path, as_format_1(library.path)):
        with Library.open(path) as library:
            library.check(road())
            with pytest.raises(LibraryError, match="another problem"):
                library.check(road(hill=24))
            with pytest.raises(LibraryError, match="depends on time"):
                library.check(road(opens=100))


@pytest.mark.slow
def test_a_resumed_build_takes_no_chunk_of_another_problem(tmp_path):
    class Stopping(ThreadPoolExecutor):
        def submit(self, function, packed, chunk):
            if chunk:
                raise KeyboardInterrupt
            return super().submit(function, packed, chunk)

    grid, path = Grid(v=np.linspace(9, 10, 257)), tmp_path / "a.h5"
    with Stopping(1) as executor, pytest.raises(KeyboardInterrupt):
        build(road(), grid, path=path, executor=executor)
    with pytest.raises(LibraryError, match="unfinished build"):
        build(road(hill=24), grid, path=path)
    copied = pickle.dumps(ExplicitMPC(road(), build(road(), grid, path=path)))
    build(road(hill=24), grid, path=path)
    with pytest.raises(LibraryError, match="another problem"):
        pickle.loads(copied)


def test_the_root_counts_and_the_guess_does_not(tmp_path):
    def valve(guess):
        problem = Problem(horizon=1.0, steps=2)
        x, u = problem.state("x"), problem.control("u", bounds=(0, 1))
        flow = problem.algebraic("flow", guess=guess)
        problem.dynamics(x=u * flow)
        problem.residuals(flow=flow**2 - 2 - x)
        problem.minimize("miss", terminal=(x - 1) ** 2)
        return problem

    build(valve(1), Grid(x=[0, 0.5]), path=tmp_path / "a.h5").close()
    for path in (tmp_path / "a.h5", as_format_1(tmp_path / "a.h5")):
        with Library.open(path) as library:
            library.check(valve(2))
            with pytest.raises(LibraryError, match="another problem"):
                library.check(valve(-1))


def test_chaos_amplifies_rounding_and_hides_no_change():
    def logistic(update):
        problem = Problem(steps=70, discrete=True)
        x, u = problem.state("x"), problem.control("u", bounds=(0, 0.01))
        problem.dynamics(x=update(x, 3.99 - u))
        problem.minimize("size", running=x**2)
        return problem

    library = build(logistic(lambda x, r: r * x * (1 - x)), Grid(x=[0, 0.3, 0.5, 1]))
    library.check(logistic(lambda x, r: r * (x - x * x)))
    with pytest.raises(LibraryError, match="dynamics differ"):
        library.check(logistic(lambda x, r: (r + 1e-6) * x * (1 - x)))


@pytest.mark.filterwarnings("ignore:RK4 with substeps=1 is unstable")
def test_plans_of_an_unchecked_rk4_that_blew_up_are_refused(tmp_path):
    def lag(**integrator):
        problem = Problem(horizon=1.0, steps=2, **integrator)
        x = problem.state("x")
        problem.dynamics(x=20 * (problem.control("u", bounds=(-1, 1)) - x))
        problem.minimize("miss", terminal=x**2)
        return problem

    build(lag(substeps=1), Grid(x=[1]), path=tmp_path / "a.h5").close()
    with Library.open(as_format_1(tmp_path / "a.h5")) as library:
        library.check(lag(substeps=1))
        with pytest.raises(LibraryError, match="its plans are wrong"):
            library.check(lag())
