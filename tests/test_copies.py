"""Problems, results, filters and controllers in other threads, in copies, and under signals."""

import copy
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import classics
import numpy as np
import pytest

from explicit import Evolution, ExplicitMPC, Grid, HybridMPC, build_library
from ocp import ExtendedKalmanFilter, Problem, simulate, solve
from robust import Box, RobustMPC, audit, efficient_set, solve_minmax

NOISE, NOW = Box(x=(-0.05, 0.05)), {"x": 1.0, "v": 0.0}
copiers = pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))], ids=["deep", "pickle"]
)


@pytest.fixture(scope="module")
def cart():
    return classics.cart(steps=5)


@pytest.fixture(scope="module")
def library(cart):
    grid = Grid(x=[0, 1], v=[-1, 0])
    return build_library(cart, NOISE, grid, search=Evolution(100), workers=1, progress=False)


@copiers
def test_a_copy_of_a_problem_has_its_answer_and_a_life_of_its_own(copied):
    problem = Problem(horizon=1, steps=3)
    x, z, u = problem.state("x", initial=1), problem.algebraic("z"), problem.control("u")
    table = ca.interpolant("table", "bspline", [np.arange(-3.0, 4)], np.arange(-3.0, 4) ** 2)
    problem.dynamics(x=z)
    problem.residuals(z=z - u)
    problem.minimize("cost", running=x**2 + table(u))
    plan, other = solve(problem).plan, copied(problem)
    assert solve(other).plan == pytest.approx(plan, abs=1e-12)
    other.constraint("still", other.statement.symbols("control") >= 0)
    assert solve(other).plan == pytest.approx(0 * plan, abs=1e-6)
    assert solve(problem).plan == pytest.approx(plan, abs=1e-12)


def test_the_users_symbols_fit_a_deep_copy():
    problem = Problem()
    u = problem.control("u")
    other = copy.deepcopy(problem)
    other.minimize("cost", stage=(u - 2) ** 2)
    assert solve(other)["u"] == pytest.approx([2])
    assert problem.objectives == ()


@copiers
def test_results_keep_their_tables(copied, cart):
    best = solve_minmax(cart, NOISE, NOW, starts=1)
    results = [
        solve(cart, NOW),
        best,
        simulate(RobustMPC(cart), NOW, 0.8),
        efficient_set(cart, None, NOW, size=2, starts=1),
        audit(cart, NOISE, NOW, best, samples=5),
    ]
    for result in results:
        assert copied(result).to_frame().equals(result.to_frame())


@copiers
@pytest.mark.parametrize("kind", ["ipopt", "shooting", "native", "explicit", "hybrid"])
def test_a_copy_of_a_controller_goes_on_where_it_stood(copied, kind, cart, library):
    controller = {
        "ipopt": lambda: RobustMPC(cart, NOISE, find_worst=True),
        "shooting": lambda: RobustMPC(cart, NOISE, method="multiple_shooting"),
        "native": lambda: RobustMPC(cart, NOISE, solver="native"),
        "explicit": lambda: ExplicitMPC(cart, library),
        "hybrid": lambda: HybridMPC(cart, library),
    }[kind]()
    controller.step(NOW)
    other, later = copied(controller), {"x": 0.9, "v": -0.3}
    assert other.step(later).plan == pytest.approx(controller.step(later).plan, abs=1e-4)


@copiers
def test_a_copy_of_a_controller_remembers_its_last_input(copied):
    ramp = Problem(horizon=1.0, steps=10)
    ramp.maximize("push", running=ramp.control("u", bounds=(-5, 5), rate_bounds=(-1, 1)))
    controller = RobustMPC(ramp)
    controller.step({"u": 2})
    assert copied(controller).step().u == pytest.approx([2.2], abs=1e-4)


@copiers
def test_a_filter_and_a_controller_are_copied_with_one_problem(copied, cart):
    outputs = {"y": ca.sin(cart.statement.symbols("state")[0])}
    pair = RobustMPC(cart), ExtendedKalmanFilter(cart, outputs, measurement_noise=0.1, initial=NOW)
    runs = [
        simulate(controller, NOW, 1.2, estimator=estimator, noise=0.1)
        for controller, estimator in (pair, copied(pair))
    ]
    assert runs[1].measured["x"] == pytest.approx(runs[0].measured["x"], abs=1e-9)


@pytest.mark.parametrize("settings", [{}, {"time_limit": 1e3}, {"solver": "native"}], ids=str)
def test_controllers_of_one_problem_work_in_separate_threads(settings, cart):
    def drive(start):
        run = simulate(RobustMPC(cart, NOISE, **settings), {"x": start, "v": 0.0}, 6.0)
        return run["u"] if run.success else np.nan

    starts = [-1.0, -0.3, 0.3, 1.0]
    with ThreadPoolExecutor(len(starts)) as pool:
        together = list(pool.map(drive, starts))
    assert np.array(together) == pytest.approx(np.array(list(map(drive, starts))), abs=1e-6)


@pytest.mark.parametrize("call", ["step", "solve", "solve_minmax"])
def test_a_signal_handlers_exception_reaches_the_caller(call, cart):
    controller, alarm = RobustMPC(cart, NOISE), TimeoutError("watchdog")
    work = {
        "step": lambda: (controller.reset(), controller.step(NOW)),
        "solve": lambda: solve(cart, NOW),
        "solve_minmax": lambda: solve_minmax(cart, None, NOW),
    }[call]

    def watchdog(*_):
        raise alarm

    before = signal.signal(signal.SIGALRM, watchdog)
    try:
        for trial in range(12):
            with pytest.raises(TimeoutError) as caught:
                signal.setitimer(signal.ITIMER_REAL, 0.002 + 0.0011 * trial)
                for _ in range(1000):
                    work()
            assert caught.value is alarm
    finally:
        signal.signal(signal.SIGALRM, before)
