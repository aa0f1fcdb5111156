import casadi as ca
import classics
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from explicit import Evolution, ExplicitMPC, Grid, HybridMPC, build_library
from ocp import Problem, simulate
from robust import Box, RobustMPC, efficient_set, evaluate, undominated

NOW = {"x": 1.0, "v": 0.0}


def follower():
    """Its best plan is u = a + 10 b."""
    problem = Problem()
    target = problem.parameter("a") + 10 * problem.parameter("b", default=0)
    problem.minimize("miss", terminal=(problem.control("u", bounds=(-20, 20)) - target) ** 2)
    return problem


FOLLOWER = follower()


@pytest.fixture(scope="module")
def uneven():
    search = Evolution(100, polish=True)
    return build_library(
        FOLLOWER, None, Grid(a=[0, 1, 5], b=[0, 0.2]), search=search, progress=False
    )


def test_a_node_holds_an_efficient_set_near_ipopts(cart_build, cart_library):
    problem, noise, _ = cart_build[0]
    front = cart_library.front({"x": 0.51, "v": -0.48})
    assert front.node == pytest.approx({"x": 0.5, "v": -0.5})
    assert not front.clamped
    assert front.outcomes == pytest.approx(
        evaluate(problem, noise, front.node, front.plans).outcomes
    )
    assert undominated(front.outcomes).all()
    swept = efficient_set(problem, noise, front.node, size=6, starts=1).worst_case
    volumes = [
        moocore.hypervolume(f, ref=1.1 * swept.max(axis=0)) for f in (front.worst_case, swept)
    ]
    assert volumes[0] > 0.98 * volumes[1]


def test_a_node_without_a_feasible_plan_keeps_the_least_violation(cart_library):
    front = cart_library.front({"x": 1, "v": 2})
    assert front.feasible.tolist() == [False]
    assert front.plans.ravel().tolist() == [-1] * 4
    assert front.violation == pytest.approx([0.425 + 1.05 + 1.425 + 1.55])
    x, v = np.meshgrid(*cart_library.grid.axes.values())
    braking = np.max([x + 0.05 + v * t - t**2 / 2 for t in (0.5, 1, 1.5, 2)], axis=0)
    assert cart_library.feasible_share() == pytest.approx((braking <= 1.5 + 1e-9).mean(), abs=0.002)


@given(st.floats(0, 5), st.floats(0, 0.2))
def test_the_default_blend_is_exact_for_a_linear_policy(uneven, a, b):
    step = ExplicitMPC(FOLLOWER, uneven).step({"a": a, "b": b})
    assert step.u == pytest.approx([a + 10 * b], abs=1e-5)
    assert step.success
    assert not step.clamped


def test_inverse_distance_counts_in_grid_steps(uneven):
    step = ExplicitMPC(FOLLOWER, uneven, blend="inverse_distance").step({"a": 2, "b": 0.15})
    weights = 1 / np.hypot([0.25, 0.25, 0.75, 0.75], [0.75, 0.25, 0.75, 0.25])
    assert step.u == pytest.approx([np.average([1, 3, 5, 7], weights=weights)], abs=1e-5)


def test_outside_the_grid_is_clamped_and_flagged(uneven):
    explicit, hybrid = (kind(FOLLOWER, uneven).step({"a": 9}) for kind in (ExplicitMPC, HybridMPC))
    assert [explicit.u.item(), hybrid.u.item()] == pytest.approx([5, 9], abs=1e-4)
    assert explicit.clamped
    assert hybrid.clamped
    assert "outside it in a" in hybrid.status
    assert uneven.front({"a": -1}).clamped


def test_the_preference_picks_along_the_front(cart_build, cart_library):
    controller = ExplicitMPC(cart_build[0][0], cart_library.path)
    steps = [controller.step(NOW, preference=(w, 1 - w)) for w in (1, 0.5, 0)]
    assert steps[0].plan == pytest.approx(cart_library.front(NOW).plans[0])
    assert (
        steps[0].worst_case["error"] < steps[1].worst_case["error"] < steps[2].worst_case["error"]
    )
    assert not controller.step({"x": 1, "v": 2}).success
    assert controller.step(NOW | {"m": 2}).clamped


def test_the_hybrid_reaches_the_online_optimum_in_closed_loop(cart_build, cart_library):
    problem, noise, _ = cart_build[0]
    controllers = HybridMPC(problem, cart_library), RobustMPC(problem, noise)
    hybrid, online = (simulate(one, NOW, 3.0, preference=(0.7, 0.3)) for one in controllers)
    assert hybrid.success
    assert hybrid["x"] == pytest.approx(online["x"], abs=1e-3)


def test_the_hybrid_starts_from_the_better_of_library_and_last_plan():
    problem = Problem(steps=2)
    u, tilt = problem.control("u", bounds=(-2, 2)), problem.parameter("tilt")
    problem.minimize("wells", running=(u**2 - 1) ** 2 + tilt * u, scale=1, reference=-1)
    grid = Grid(tilt=[-0.3, 0.3])
    hybrid = HybridMPC(problem, build_library(problem, None, grid, progress=False))
    online = RobustMPC(problem, guess={"u": 1})
    assert [np.sign(one.step({"tilt": -0.3}).u.item()) for one in (hybrid, online)] == [1, 1]
    assert [np.sign(one.step({"tilt": 0.3}).u.item()) for one in (hybrid, online)] == [-1, 1]
    # Halfway, the library blends its two wells into the hump between them.
    assert hybrid.step({"tilt": 0.0}).u == pytest.approx([-1], abs=1e-4)


def test_nan_makes_a_plan_infeasible_and_never_reaches_the_input():
    problem = Problem()
    u, p = problem.control("u", bounds=(-1, 1)), problem.parameter("p")
    problem.minimize("cost", terminal=u)
    problem.constraint("root", ca.sqrt(u + p) <= 5)
    library = build_library(problem, None, Grid(p=[-3, 0]), progress=False)
    assert library.front({"p": 0}).plans.item() == pytest.approx(0, abs=1e-3)
    assert library.front({"p": 0}).plans.item() >= 0
    assert library.front({"p": -3}).violation.tolist() == [np.inf]
    step = ExplicitMPC(problem, library).step({"p": -2.5})
    assert not step.success
    assert abs(step.u.item()) <= 1


def test_vectors_rates_soft_limits_and_bounds_on_the_grid():
    problem = Problem(horizon=1, steps=2, inputs="linear")
    x, top = problem.state("x", size=2), problem.parameter("top")
    u = problem.control("u", size=2, bounds=(-top, top), rate_bounds=(-1, 1))
    problem.dynamics(x=u)
    problem.maximize("near", terminal=-ca.sumsqr(x - 3))
    problem.constraint("fence", x[1] <= 0.5, at="end", soft=1)
    grid = Grid({"x[0]": [0, 1], "top": [1, 2]})
    library = build_library(problem, None, grid, fixed={"x[1]": 0}, progress=False)
    front = library.front({"x": [0, 0], "top": 2})
    assert front.plans[0] == pytest.approx(np.full((3, 2), 2))
    assert (front.worst_case.item(), front.penalties.item()) == pytest.approx((-2, 1.5))
    step = ExplicitMPC(problem, library).step({"x": [0, 0], "top": 2, "u": [0, 1.8]})
    assert step.plan == pytest.approx(np.array([[0, 1.8], [0.5, 2], [1, 2]]))
    assert len(library.plot("top").axes) == 2


def timed():
    problem = Problem()
    problem.minimize(
        "cost", running=(problem.control("u") - problem.time * problem.parameter("x")) ** 2
    )
    return problem


@pytest.mark.parametrize(
    ("problem", "axes", "message"),
    [
        (classics.cart(), {"x": [0]}, "'v' is not on the grid and has no default"),
        (classics.cart(), {"x": [0], "vv": [0]}, "Did you mean 'v'"),
        (classics.cart(), {"x": [0, 0], "v": [0]}, "repeats a value"),
        (classics.cart(), {"x": [np.nan], "v": [0]}, "must be finite"),
        (classics.cart(), {"x": [], "v": [0]}, "must list values"),
        (classics.bryson_denham(4), {"x": [0]}, "equality.*RobustMPC"),
        (classics.brachistochrone(4), {"x": [0]}, "fixed horizon.*RobustMPC"),
        (timed(), {"x": [0]}, "running cost of 'cost' depends on time"),
        (classics.cart(), dict.fromkeys("xvm", np.arange(1, 2000)), "limit is 2,147,483,647 nodes"),
        (classics.cart(), dict.fromkeys("xvm", np.arange(1, 200)), "Give a path="),
    ],
)
def test_what_cannot_be_built_is_refused(problem, axes, message):
    with pytest.raises(ValueError, match=message):
        build_library(problem, Box(), Grid(axes))


def test_the_interpolation_loss_is_that_of_a_chord():
    problem = Problem()
    miss = problem.control("u", bounds=(-1, 2)) - problem.parameter("a") ** 2
    problem.minimize("miss", terminal=miss**2, scale=1, reference=0)
    loss = build_library(problem, None, Grid(a=[0, 1]), progress=False).interpolation_loss
    # The chord misses by a - a², for a uniform in [0, 1].
    assert loss == pytest.approx(
        {"median": (3 / 16) ** 2, "p90": 0.2475**2, "infeasible": 0, "states": 64}, abs=0.01
    )


def test_the_best_of_two_basins_is_taken_and_not_their_blend():
    problem = Problem()
    u = problem.control("u", bounds=(-2, 2))
    problem.minimize("miss", terminal=(u - problem.parameter("a")) ** 2)
    problem.constraint("buoy", u**2 >= 1)
    search, grid = Evolution(200), Grid(a=[-0.5, 0.5])
    library = build_library(problem, None, grid, search=search, workers=1, progress=False)
    best, blended = (
        ExplicitMPC(problem, library),
        ExplicitMPC(problem, library, blend="multilinear"),
    )
    for target in (-0.2, 0.1):
        best.reset()
        step = best.step({"a": target})
        assert step.success
        assert step.u == pytest.approx([np.sign(target)], abs=0.05)
        assert not blended.step({"a": target}).success


def test_the_default_lookup_does_not_idle_beside_a_set_point():
    """The node at rest offers u = 0, which looks best in the mean of the nodes' own frames."""
    problem = Problem(horizon=1.0, steps=2)
    x, u = problem.state("x"), problem.control("u", bounds=(-20, 20))
    problem.dynamics(x=u)
    problem.minimize("error", running=x**2)
    problem.minimize("effort", running=u**2)
    library = build_library(problem, None, Grid(x=[-10, 0, 10]), workers=1, progress=False)
    assert abs(simulate(ExplicitMPC(problem, library), {"x": 1.0}, 10)["x"][-1]) < 0.05
