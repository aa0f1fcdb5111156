import copy
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import classics
import numpy as np
import pytest

from ocp import CompiledFunction, simulate
from ocp.compiled import Buffered, passing_signals
from robust import RobustMPC

X, Y = ca.SX.sym("x"), ca.SX.sym("y")
NOW = {"x": 1.0, "v": 0.0}


@pytest.mark.parametrize("backend", ["simd", "c", "interpreter"])
def test_compiled_code_gives_nan_only_where_casadi_does(backend):
    # Each root is of exactly zero, unless a product is fused or libm rounds otherwise.
    roots = [X**2 - Y**2, Y**2 - X**2]
    values = ca.SX.sym("values", 3)
    for exact, computed in zip(values.elements(), (ca.exp(X), ca.sin(X), X**Y), strict=True):
        roots += [exact - computed, computed - exact]
    function = ca.Function("roots", [X, Y, values], [ca.sqrt(ca.vertcat(*roots)), ca.log(X - 5)])
    x = np.linspace(0.1, 9.9, 99)[:, None]
    exact = ca.Function("exact", [X], [ca.vertcat(ca.exp(X), ca.sin(X), X**X)])(x.T).full().T
    found, logarithms = CompiledFunction(function, backend=backend)(x, x, exact)
    assert not found.any()
    assert np.isnan(logarithms).tolist() == (x < 5).tolist()


def test_each_thread_has_its_own_buffers_and_statistics():
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = Buffered(ca.nlpsol("root", "ipopt", {"x": X, "p": Y, "f": X, "g": X**2 - Y}, quiet))

    def root(solver, square):
        return solver(1, square, 0, 10, 0, 0)[0], solver.stats()["success"]

    assert root(solver, 4) == (pytest.approx(2), True)
    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(root, solver, -3).result()[1]
    assert solver.stats()["success"]
    assert root(copy.deepcopy(solver), 9)[0] == pytest.approx(3)


@pytest.mark.parametrize("backend", ["simd", "c", "interpreter"])
def test_threads_share_a_compiled_function(backend):
    double = CompiledFunction(ca.Function("double", [X], [2 * X]), backend=backend)

    def results(value):
        return {float(one) for _ in range(20) for one in double(np.full((640, 1), value))[0].flat}

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(results, range(4))) == [{0}, {2}, {4}, {6}]


@pytest.fixture
def on_alarm():
    before = signal.getsignal(signal.SIGVTALRM)
    yield lambda handler: signal.signal(signal.SIGVTALRM, handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


def raising(error):
    def handler(*_):
        raise error

    return handler


@pytest.mark.parametrize("kind", [TimeoutError, RuntimeError, TypeError, SystemExit])
def test_a_handlers_exception_comes_out_of_a_solve(on_alarm, kind):
    mpc, interrupt = RobustMPC(classics.cart(steps=10)), signal.getsignal(signal.SIGINT)

    @passing_signals()
    def work(delay):
        signal.setitimer(signal.ITIMER_VIRTUAL, delay)
        for _ in range(1000):
            mpc.reset()
            with passing_signals():
                mpc.step(NOW)

    for trial in range(1, 7):
        on_alarm(handler := raising(error := kind()))
        with pytest.raises(kind) as caught:
            work(0.002 * trial)
        assert caught.value is error
        assert signal.getsignal(signal.SIGVTALRM) is handler
        assert signal.getsignal(signal.SIGINT) is interrupt


def test_handlers_are_restored_wherever_the_signal_lands(on_alarm):
    on_alarm(handler := raising(TimeoutError()))

    def enter_and_leave():
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)
        for _ in range(1_000_000):
            with passing_signals(), passing_signals():
                pass

    for _ in range(50):
        with pytest.raises(TimeoutError):
            enter_and_leave()
        assert signal.getsignal(signal.SIGVTALRM) is handler


def test_a_quiet_handler_does_not_disturb_a_solve(on_alarm):
    mpc, calls = RobustMPC(classics.cart(steps=10)), []
    right = mpc.step(NOW).plan
    on_alarm(lambda *_: calls.append(1))
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.001, 0.001)
    with passing_signals():
        while len(calls) < 10:
            mpc.reset()
            assert mpc.step(NOW).plan == pytest.approx(right, abs=1e-6)


def test_a_handler_set_inside_stays_and_other_threads_are_left_alone(on_alarm):
    on_alarm(print)
    with passing_signals():
        on_alarm(repr)
    assert signal.getsignal(signal.SIGVTALRM) is repr
    seen = []
    look = passing_signals()(lambda: seen.append(signal.getsignal(signal.SIGVTALRM)))
    thread = threading.Thread(target=look)
    thread.start()
    thread.join()
    assert seen == [repr]


def test_a_run_leaves_a_caught_exception_caught(on_alarm):
    on_alarm(raising(TimeoutError()))

    def preference(time, states):
        with pytest.raises(TimeoutError):
            signal.raise_signal(signal.SIGVTALRM)
        return 1, 1

    assert simulate(RobustMPC(classics.cart(steps=10)), NOW, 0.4, preference=preference).success
