"""Plants of several sizes, on which solvers for MPC are commonly compared."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.optimize import fsolve

from ocp import Problem
from robust import RobustMPC
from scenarios import car

G = 9.81


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = flow(x, u) in one RK4 step for each interval, held near a target by diagonal weights.

    Each closed loop runs for `episode` steps from one of the `starts`, with `noise` on the state.
    """

    flow: Callable[[ca.SX, ca.SX], ca.SX]
    steps: int
    length: float
    weights: tuple[np.ndarray, np.ndarray]
    target: tuple[np.ndarray, np.ndarray]
    input_bounds: tuple[float, float]
    state_bounds: tuple[np.ndarray, np.ndarray]
    starts: list[np.ndarray]
    noise: np.ndarray
    episode: int

    @cached_property
    def problem(self) -> Problem:
        problem = Problem(horizon=self.steps * self.length, steps=self.steps, substeps=1)
        lower, upper = self.input_bounds
        sides = tuple([one if np.isfinite(one) else None for one in s] for s in self.state_bounds)
        x = problem.state("x", size=len(self.target[0]), bounds=sides)
        u = problem.control(
            "u", size=len(self.target[1]), bounds=(lower, upper), scale=(upper - lower) / 2
        )
        problem.dynamics(x=self.flow(x, u))
        on_x, on_u = (
            ca.dot(ca.DM(weight), (value - target) ** 2)
            for weight, value, target in zip(self.weights, (x, u), self.target, strict=True)
        )
        stage = self.length * (on_x + on_u)
        problem.minimize("cost", stage=stage, terminal=on_x, scale=1, reference=0)
        return problem

    def controller(self, **settings) -> RobustMPC:
        guess = {"u": self.target[1]} if self.target[1].any() else None
        return RobustMPC(self.problem, **{"guess": guess} | settings)

    @property
    def runs_away(self) -> bool:
        """Whether a perturbation at the target grows a millionfold over the horizon."""
        slopes = self.interval.jacobian()(*self.target, 0)[0].full()
        return np.abs(np.linalg.eigvals(slopes)).max() ** self.steps > 1e6

    def now(self, state: np.ndarray, step: int) -> dict:
        return {"x": state}

    @cached_property
    def interval(self) -> ca.Function:
        """(state, input) -> the next state"""
        x, u = (ca.SX.sym(name, len(one)) for name, one in zip("xu", self.target, strict=True))
        return ca.Function("interval", [x, u], [advance(self.flow, x, u, self.length)])

    def move(self, state: np.ndarray, u: np.ndarray, step: int) -> tuple[np.ndarray, float]:
        """The next state, and the cost of the interval."""
        parts = zip(self.weights, (state, u), self.target, strict=True)
        cost = self.length * sum(weight @ (value - target) ** 2 for weight, value, target in parts)
        return self.interval(state, u).full().ravel(), cost

    def cost(self, state: np.ndarray, plan: np.ndarray, step: int) -> float:
        states = np.vstack([state, self._rollout(state, plan.T).full().T])
        on_x = (states - self.target[0]) ** 2 @ self.weights[0]
        on_u = (plan - self.target[1]) ** 2 @ self.weights[1]
        return self.length * (on_x[:-1] + on_u).sum() + on_x[-1]

    @cached_property
    def _rollout(self) -> ca.Function:
        return self.interval.mapaccum(self.steps)


@dataclass(frozen=True, eq=False)
class Car:
    """`scenarios.car` with its preview, on a winding road. The fifth state is the last input.

    With one of `offsets` on its distance it minimises a weighted sum, and else the worst case.
    """

    offsets: tuple[float, ...]
    steps, length, episode, input_bounds = 20, car.STEP, 150, (-0.5, 0.5)
    runs_away = False
    starts, noise = (np.array([0, 0, 0, 1.0, 0]),), np.array([0, 0, 0, 0.05, 0])

    @cached_property
    def problem(self) -> Problem:
        if len(self.offsets) > 1:
            return car.problem("preview")
        problem = Problem(self.steps * self.length, self.steps, substeps=1)
        x = [problem.state(name) for name in ("vy", "r", "xi")]
        x.append(problem.state("d", bounds=(-car.ROOM, car.ROOM)))
        u = problem.control("u", bounds=self.input_bounds)
        *rates, square, way = self.flow(ca.vertcat(*x), u, problem.parameter("kappa")).elements()
        problem.dynamics(**dict(zip(("vy", "r", "xi", "d"), rates, strict=True)))
        safety = square + 0.3 * self.length * problem.rate(u) ** 2
        problem.minimize("cost", running=self.weighed(safety, way), scale=1, reference=0)
        return problem

    def controller(self, **settings) -> RobustMPC:
        uncertainty = car.uncertainty() if len(self.offsets) > 1 else None
        preference = car.PREFERENCE if uncertainty else None
        return RobustMPC(self.problem, uncertainty, preference=preference, **settings)

    def now(self, state: np.ndarray, step: int) -> dict:
        named = dict(zip(("vy", "r", "xi", "d", "u"), state.tolist(), strict=True))
        return named | {"kappa": self.road(step + np.arange(self.steps + 1))}

    @staticmethod
    def road(steps: np.ndarray | int) -> np.ndarray:
        return 0.02 * np.sin(0.05 * steps) + 0.01 * np.sin(0.13 * steps)

    @staticmethod
    def flow(x: ca.SX, u: ca.SX, kappa: ca.SX) -> ca.SX:
        """Of the four states, the safety and the progress."""
        vy, r, xi, d = x[:4].elements()
        way = (car.SPEED * ca.cos(xi) - vy * ca.sin(xi)) / ca.fmax(1 - kappa * d, 0.05)
        sideways = car.SPEED * ca.sin(xi) + vy * ca.cos(xi)
        return ca.vertcat(*car.lateral_dynamics(vy, r, u), r - kappa * way, sideways, d**2, way)

    @staticmethod
    def weighed(safety, progress):
        return 0.9 * safety + 0.1 * (33 - progress) / 6

    @cached_property
    def interval(self) -> ca.Function:
        """((four states, safety, progress), last input, input, curvature) -> the first, later"""
        x, (before, u, kappa) = ca.SX.sym("x", 6), ca.SX.sym("given", 3).elements()
        later = advance(lambda x, u: self.flow(x, u, kappa), x, u, self.length)
        later[4] += 0.3 * (u - before) ** 2
        return ca.Function("interval", [x, before, u, kappa], [later], {"cse": True})

    def move(self, state: np.ndarray, u: np.ndarray, step: int) -> tuple[np.ndarray, float]:
        later = self.interval([*state[:4], 0, 0], state[4], u, self.road(step)).full().ravel()
        return np.append(later[:4], u), self.weighed(later[4], later[5] + 33 * (1 - self.length))

    def paths(self, state: np.ndarray, plan: np.ndarray, step: int) -> np.ndarray:
        """(node, scenario, the four states with the safety and the progress so far)"""
        inputs, road = np.append(state[4], plan), self.road(step + np.arange(self.steps))
        starts = [np.array([*state[:3], state[3] + offset, 0, 0]) for offset in self.offsets]
        later = (self._rollout(one, inputs[:-1], inputs[1:], road).full().T for one in starts)
        return np.stack([np.vstack(one) for one in zip(starts, later, strict=True)], axis=1)

    def cost(self, state: np.ndarray, plan: np.ndarray, step: int) -> float:
        ends = self.paths(state, plan, step)[-1]
        if len(ends) == 1:
            return self.weighed(*ends[0, 4:])
        gaps = ends[:, 4].max(), (33 - ends[:, 5].min()) / 6 / 9
        return max(gaps) + 1e-4 * sum(gaps)

    @cached_property
    def _rollout(self) -> ca.Function:
        return self.interval.mapaccum(self.steps)


def close_loops(plant: Plant | Car, decide: Callable) -> list[float]:
    """The cost of each episode, where `decide(state, step)` gives the input."""
    rng, costs = np.random.default_rng(0), []
    for state in plant.starts:
        costs.append(0.0)
        for step in range(plant.episode):
            state, cost = plant.move(state, decide(state, step), step)
            state = state + plant.noise * rng.standard_normal(len(state))
            costs[-1] += cost
    return costs


def advance(flow: Callable[[ca.SX, ca.SX], ca.SX], x: ca.SX, u: ca.SX, length: float) -> ca.SX:
    """One step of RK4."""
    a = flow(x, u)
    b = flow(x + length / 2 * a, u)
    c = flow(x + length / 2 * b, u)
    return x + length / 6 * (a + 2 * b + 2 * c + flow(x + length * c, u))


def cart_pole(steps: int, length: float, episode: int) -> Plant:
    """(position, angle from upright, their rates), pushed by a force."""

    def flow(x: ca.SX, u: ca.SX) -> ca.SX:
        sine, cosine = ca.sin(x[1]), ca.cos(x[1])
        push, mass = u - 0.1 * 0.8 * x[3] ** 2 * sine, 1 + 0.1 * sine**2
        spin = (push * cosine + 1.1 * G * sine) / (0.8 * mass)
        return ca.vertcat(x[2], x[3], (push + 0.1 * G * sine * cosine) / mass, spin)

    reach = np.array([2, np.inf, np.inf, np.inf])
    return Plant(
        flow,
        steps,
        length,
        weights=(np.array([10, 10, 0.1, 0.1]), np.array([0.01])),
        target=(np.zeros(4), np.zeros(1)),
        input_bounds=(-25, 25),
        state_bounds=(-reach, reach),
        starts=[np.array([0, np.pi, 0, 0]), np.array([1, 0.5, 0, 0])],
        noise=np.sqrt(length) * np.array([0, 0, 0.1, 0.1]),
        episode=episode,
    )


def chain(masses: int) -> Plant:
    """Masses on springs beside a wall. The first is fixed, and the input moves the last."""
    free, rest = masses - 2, 0.033
    places, size = 3 * (free + 1), 6 * free + 3

    def flow(x: ca.SX, u: ca.SX) -> ca.SX:
        points = [ca.DM.zeros(3), *ca.vertsplit(x[:places], 3)]
        links = [points[i + 1] - points[i] for i in range(free + 1)]
        pulls = [(1 - rest / ca.norm_2(link)) * link / 0.033 for link in links]
        falls = [pulls[i + 1] - pulls[i] + ca.DM([0, 0, -G]) for i in range(free)]
        return ca.vertcat(x[places:], u, *falls)

    def imbalance(inner: np.ndarray) -> np.ndarray:
        target[: places - 3] = inner
        return flow(ca.DM(target), ca.DM.zeros(3)).full().ravel()[places:]

    target, weights, wall = np.zeros(size), np.ones(size), np.full(size, -np.inf)
    target[:places:3] = 6 * rest * np.arange(1, free + 2)
    target[: places - 3] = fsolve(imbalance, target[: places - 3].copy(), xtol=1e-12)
    weights[places - 3 : places], wall[1:places:3] = 10, -0.05
    starts = []
    for kick in ([-0.5, 0.5, 0.5], [0.5, 0.3, -0.5]):
        state = ca.DM(target)
        for _ in range(5):
            state = advance(flow, state, ca.DM(kick), 0.1)
        starts.append(state.full().ravel())
    return Plant(
        flow,
        steps=40,
        length=0.1,
        weights=(weights, np.full(3, 0.1)),
        target=(target, np.zeros(3)),
        input_bounds=(-1, 1),
        state_bounds=(wall, np.full(size, np.inf)),
        starts=starts,
        noise=np.append(np.zeros(places), np.tile([0.01, 0, 0.01], free)),
        episode=40,
    )


def quadrotor(steps: int) -> Plant:
    """(position, quaternion, velocity, spin), with four thrusts."""
    inertia = ca.DM([0.01, 0.01, 0.02])

    def flow(x: ca.SX, u: ca.SX) -> ca.SX:
        real, axis, spin = x[3], x[4:7], x[10:]
        a, b, c = ca.vertsplit(axis)
        up = ca.vertcat(2 * (a * c + real * b), 2 * (b * c - real * a), 1 - 2 * (a**2 + b**2))
        yaw = 0.02 * (u[0] - u[1] + u[2] - u[3])
        torque = ca.vertcat(0.15 * (u[1] - u[3]), 0.15 * (u[2] - u[0]), yaw)
        return ca.vertcat(
            x[7:10],
            -ca.dot(axis, spin) / 2,
            (real * spin + ca.cross(axis, spin)) / 2,
            ca.sum1(u) * up - ca.DM([0, 0, G]),
            (torque - ca.cross(spin, inertia * spin)) / inertia,
        )

    level, free = np.eye(13)[3], np.full(13, np.inf)
    tilted = np.array([-1, 1, -1, np.cos(0.4), np.sin(0.4), 0, 0, 1, 1, 0, 0, 0, 0])
    return Plant(
        flow,
        steps,
        length=0.05,
        weights=(np.repeat([10, 5, 1, 0.1], [3, 4, 3, 3]), np.full(4, 0.5)),
        target=(level, np.full(4, G / 4)),
        input_bounds=(0, 5),
        state_bounds=(-free, free),
        starts=[level + np.append([2, -2, 1], np.zeros(10)), tilted],
        noise=np.repeat([0, 0.02], [7, 6]),
        episode=40,
    )


PLANTS: dict[str, Callable[[], Plant | Car]] = {
    "cart20": lambda: cart_pole(20, 0.05, 60),
    "car": lambda: Car((0,)),
    "carminmax": lambda: Car((0, -car.NOISE, car.NOISE)),
    "quad20": lambda: quadrotor(20),
    "chain3": lambda: chain(3),
    "chain5": lambda: chain(5),
    "cart100": lambda: cart_pole(100, 0.02, 100),
    "quad50": lambda: quadrotor(50),
    "cart100long": lambda: cart_pole(100, 0.05, 60),
}
