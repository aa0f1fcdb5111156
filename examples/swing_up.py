"""A cart-pole swings up while only its position and angle are measured, with noise."""

import casadi as ca

from ocp import ExtendedKalmanFilter, Problem, simulate
from robust import RobustMPC

pole = Problem(horizon=2.0, steps=40)
x, v = pole.state("x", bounds=(-2, 2), initial=0), pole.state("v", initial=0)
angle, spin = pole.state("angle", initial=ca.pi), pole.state("spin", initial=0)
force = pole.control("force", bounds=(-20, 20), scale=10)
sin, cos = ca.sin(angle), ca.cos(angle)
push = (force + 0.2 * sin * (0.5 * spin**2 - 9.81 * cos)) / (1 + 0.2 * sin**2)
pole.dynamics(x=v, v=push, angle=spin, spin=(9.81 * sin - push * cos) / 0.5)
away = x**2 + 10 * (1 - cos) + 0.1 * (v**2 + spin**2)
pole.minimize("cost", running=away + 0.01 * force**2, terminal=10 * away)

measured = {"x": x, "angle": angle}
estimator = ExtendedKalmanFilter(
    pole, measured, measurement_noise=0.01, process_noise=1e-3, initial_error=0.05
)
run = simulate(RobustMPC(pole, guess={"force": 1}), duration=4.0, estimator=estimator, noise=0.01)
print(run, f"upright to within {abs(ca.sin(run['angle'][-1])):.3f} rad")
run.plot().savefig("swing_up.png")
