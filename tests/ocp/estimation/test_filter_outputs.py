import casadi as ca
import numpy as np
import pytest

from ocp import ExtendedKalmanFilter, Problem

TURN = 2 * np.pi


def boat(heading):
    problem = Problem(horizon=1, steps=1)
    angle, turn = problem.state("angle", initial=heading), problem.control("turn")
    problem.dynamics(angle=turn)
    problem.minimize("cost", running=turn**2)
    return problem, angle


def compass(angle):
    return ca.atan2(ca.sin(angle), ca.cos(angle))


@pytest.mark.parametrize(
    ("output", "slope", "seam"),
    [
        (compass, 1, np.pi),
        (lambda a: 90 - compass(a) * 180 / np.pi, 180 / np.pi, np.pi),
        (lambda a: ca.fmod(a + np.pi, TURN) - np.pi, 1, np.pi),
        (lambda a: ca.remainder(a, 10), 1, 5),
        (lambda a: a - 7 * ca.floor(a / 7), 1, 7),
        (lambda a: 2 * ca.atan(ca.tan(a / 2)), 1, np.pi),
        (lambda a: compass(a) + a, 2, np.pi),
        (lambda a: ca.if_else(compass(a) < 0, compass(a) + TURN, compass(a)), 1, TURN),
    ],
)
def test_equally_trusted_angles_average_across_the_seam(output, slope, seam):
    problem, angle = boat(seam - 0.01)
    estimator = ExtendedKalmanFilter(problem, {"y": output(angle)}, measurement_noise=slope)
    reading = float(output(ca.DM(seam + 0.03)))
    assert estimator.update({"y": reading})["angle"] == pytest.approx(seam + 0.01)


def test_a_period_can_be_declared_or_denied():
    problem, angle = boat(3.0)

    def estimate(output, **periodic):
        estimator = ExtendedKalmanFilter(
            problem, {"y": output}, measurement_noise=1, periodic=periodic
        )
        return estimator.update({"y": -3.0})["angle"]

    assert estimate(angle, y=TURN) == pytest.approx(np.pi)
    assert estimate(angle) == estimate(compass(angle), y=0) == pytest.approx(0)
    assert estimate(angle + 1e-9 * compass(angle)) == pytest.approx(0, abs=1e-6)
    assert estimate(angle + ca.floor(angle / 4)) == pytest.approx(0)
    with pytest.raises(ValueError, match="must not be negative"):
        estimate(angle, y=-1)


def test_units_do_not_change_the_estimate():
    units = np.array([1e-9, 1e9, 1.0])
    problem = Problem(horizon=1, steps=1)
    x, u = problem.state("x", size=3, initial=0), problem.control("u")
    problem.dynamics(x=u * ca.DM(units))
    problem.minimize("cost", running=u**2)
    noise = np.array([[1, 0.5, 0.9], [0.5, 1, 0.6], [0.9, 0.6, 1]])
    estimator = ExtendedKalmanFilter(
        problem, {"y": x}, measurement_noise=noise * np.outer(units, units), initial_error=units
    )
    estimate = estimator.update({"y": units * [1, 2, 3]})["x"]
    assert estimate / units == pytest.approx(np.linalg.solve(np.eye(3) + noise, [1, 2, 3]))
