"""The stirred tank reactor of do-mpc's robust benchmark (its examples/CSTR).

The states are the concentrations `cA` and `cB` in mol/l, and the temperatures `TR` of the reactor
and `TK` of its jacket in °C. The inputs are the feed `F` in 1/h and the cooling `Q` in kJ/h. Time
is in hours. `alpha` scales an activation energy, and `beta` a reaction rate.
"""

from typing import Any

import casadi as ca

from ocp import Collocation, Problem
from robust import Box, RobustMPC, Uncertainty

__all__ = ["HOTTEST", "START", "controller", "problem", "training", "uncertainty"]

START = {"cA": 0.8, "cB": 0.5, "TR": 134.14, "TK": 130.0, "F": 0.0, "Q": 0.0}
"""The benchmark's initial state. Its first move is measured from zero inputs."""
HOTTEST = 140.0

_STEP, _STEPS, _SCENARIOS = 0.005, 20, 9
_ENTHALPIES = 4.2, -11.0, -41.85
_HEAT_CAPACITY, _JACKET_CAPACITY = 0.9342 * 3.01, 5.0 * 2.0
_CONDUCTANCE, _VOLUME = 4032.0 * 0.215, 10.01
_FEED_TEMPERATURE, _FEED_CONCENTRATION = 130.0, 5.1


def problem(form: str = "do-mpc") -> Problem:
    """The reactor's problem.

    Parameters
    ----------
    form
        "do-mpc" has that package's one objective, `cost`, and its soft limit on `TR`.
        "tradeoff" has `tracking` against `cooling` effort, and the limit is hard.
    """
    if form not in ("do-mpc", "tradeoff"):
        raise ValueError(f"Unknown form {form!r}. Choose from: do-mpc, tradeoff.")
    tank = Problem(horizon=_STEPS * _STEP, steps=_STEPS, integrator="implicit")
    a, b = tank.state("cA", bounds=(0.1, 2)), tank.state("cB", bounds=(0.1, 2))
    hot = tank.state("TR", bounds=(50, None), scale=100)
    jacket = tank.state("TK", bounds=(50, 140), scale=100)
    feed = tank.control("F", bounds=(5, 100), scale=100)
    cooling = tank.control("Q", bounds=(-8500, 0), scale=2000)
    alpha, beta = tank.parameter("alpha", default=1.0), tank.parameter("beta", default=1.0)

    kelvin = hot + 273.15
    rate = 1.287e12 * ca.exp(-9758.3 / kelvin)
    reactions = beta * rate * a, rate * b, 9.043e9 * ca.exp(-alpha * 8560.0 / kelvin) * a**2
    heat = -sum(r * enthalpy for r, enthalpy in zip(reactions, _ENTHALPIES, strict=True))
    exchange = _CONDUCTANCE * (jacket - hot)
    tank.dynamics(
        cA=feed * (_FEED_CONCENTRATION - a) - reactions[0] - reactions[2],
        cB=-feed * b + reactions[0] - reactions[1],
        TR=(heat + exchange / _VOLUME) / _HEAT_CAPACITY + feed * (_FEED_TEMPERATURE - hot),
        TK=(cooling - exchange) / _JACKET_CAPACITY,
    )

    error = (b - 0.6) ** 2
    moves = (
        0.1 * (_STEP * tank.rate(feed) / 100) ** 2 + 1e-3 * (_STEP * tank.rate(cooling) / 2000) ** 2
    )
    if form == "do-mpc":
        tank.minimize("cost", stage=error + moves, terminal=error, scale=1.0, reference=0.0)
        # do-mpc charges 100 at each node of each scenario, and averages only the other costs.
        tank.constraint("temperature", hot <= HOTTEST, at="stage", soft=100 * _SCENARIOS / _STEP)
    else:
        tank.minimize("tracking", stage=error + moves, terminal=error)
        tank.minimize("cooling", stage=(cooling / 2000) ** 2)
        tank.constraint("temperature", hot <= HOTTEST)
    return tank


def uncertainty() -> Uncertainty:
    """`alpha` is off by up to 5% and `beta` by 10%. Three values of each make nine scenarios."""
    return Box(alpha=(-0.05, 0.05), beta=(-0.1, 0.1)).sampled("grid", 3)


def training() -> dict[str, Any]:
    """The arguments of `learn_policy`: runs of a quarter of an hour from around the start."""
    states = {"cA": (0.5, 1.5), "cB": (0.3, 1.0), "TR": (125, 138), "TK": (122, 136)}
    return {"situations": states | {"F": (0, 40), "Q": (-3000, 0)}, "duration": 50 * _STEP}


def controller(form: str = "do-mpc", *, risk: str = "expectation", **settings: Any) -> RobustMPC:
    """The benchmark's controller: Radau collocation of degree 2, and one shared input.

    `settings` are further arguments of `RobustMPC`.
    """
    defaults: dict[str, Any] = {
        "uncertainty": uncertainty(),
        "method": Collocation(degree=2),
        "robust_horizon": 1,
    }
    return RobustMPC(problem(form), risk=risk, **(defaults | settings))
