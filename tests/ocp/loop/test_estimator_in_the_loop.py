from types import SimpleNamespace

import numpy as np
import pytest

from ocp import ExtendedKalmanFilter, Free, MovingHorizonEstimator, Problem, simulate


def tap(**settings):
    problem = Problem(**{"horizon": 1.0, "steps": 2} | settings)
    x, u = problem.state("x", initial=0), problem.control("u")
    problem.dynamics(
        x=problem.parameter("gain", default=1) * u + problem.parameter("leak", default=0)
    )
    problem.minimize("cost", running=u**2)
    return problem, x


def opening(problem, told, plan=(1.0, 2.0, 3.0)):
    """A controller with one plan, which notes what it is told."""
    step = SimpleNamespace(
        u=np.array(plan[:1]), plan=np.array(plan)[:, None], duration=1.0, success=True, status=""
    )
    return SimpleNamespace(
        problem=problem, reset=told.clear, step=lambda now, *_, **__: told.append(now) or step
    )


@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, MovingHorizonEstimator])
@pytest.mark.parametrize("inputs", ["held", "linear"])
def test_the_controller_gets_the_estimated_parameters(kind, inputs):
    (problem, x), told = tap(inputs=inputs), []
    estimator = kind(problem, {"y": x}, measurement_noise=1e-6, parameters={"gain": 1})
    run = simulate(
        opening(problem, told), {"leak": -0.2}, 1.5, plant={"gain": 1.6}, estimator=estimator
    )
    assert [now["gain"] for now in told] == pytest.approx([1, 1.6, 1.6])
    assert [now["leak"] for now in told] == [-0.2] * 3
    assert run.measured["gain"] == pytest.approx([1, 1.6, 1.6, 1.6])


class DeadReckoning:
    def __init__(self, **attributes):
        vars(self).update(attributes)

    def reset(self):
        self.x, self.heard = 0.0, []

    def predict(self, given, *, time):
        self.x += 0.5 * (given["u"] + given["leak"])

    def update(self, measured, given, *, time):
        self.heard.append((time, measured))
        return {"x": self.x}


def test_any_object_with_the_methods_is_an_estimator():
    (problem, x), told = tap(inputs="linear"), []
    plain, own = DeadReckoning(), DeadReckoning(outputs={"y": 2 * x}, parameters={"gain": 3})
    run = simulate(opening(problem, told), {"leak": 0.5}, estimator=plain)
    assert run.measured["x"] == pytest.approx(run["x"]) == [0, 1, 2]
    assert plain.heard[1] == (0.5, {"x": pytest.approx(1)})
    simulate(opening(problem, told), {"leak": 0.5}, estimator=own)
    assert own.heard[1] == (0.5, {"y": pytest.approx(2)})
    assert told[1]["gain"] == 3


def test_a_subclass_has_its_own_methods_called():
    class Biased(MovingHorizonEstimator):
        def update(self, measured, given=None, *, time=0.0):
            return super().update({"y": measured["y"] + 1}, given, time=time)

    problem, x = tap()
    estimator = Biased(problem, {"y": x}, measurement_noise=1e-6)
    run = simulate(opening(problem, []), estimator=estimator)
    assert run.measured["x"] == pytest.approx(run["x"] + 1)


@pytest.mark.parametrize(
    ("settings", "estimator", "message"),
    [
        ({}, "kalman", r"lacks reset\(\)"),
        ({}, DeadReckoning(update=lambda *_, **__: {}), "must return a dict with the states"),
        (
            {},
            DeadReckoning(update=lambda *_, **__: {"x": np.nan}),
            "estimate of 'x' must be finite",
        ),
        ({}, DeadReckoning(parameters={"gane": 1}), "Did you mean 'gain'"),
        ({"horizon": Free()}, DeadReckoning(), "With a free horizon"),
    ],
)
def test_what_cannot_serve_is_refused(settings, estimator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulate(opening(tap(**settings)[0], []), estimator=estimator)
