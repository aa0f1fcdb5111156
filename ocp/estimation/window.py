"""The arithmetic of the moving horizon estimator: its last steps, and the arrival cost."""

import casadi as ca
import numpy as np

from .. import checks
from ..checks import Array
from ..model import Point, Problem, depends, is_infinite
from .filtering import Filtering, Gaussian, Reading, contradiction
from .outputs import Outputs
from .smoothing import Chain, Linearization, Smoothed, inside, smooth
from .unknowns import Bounds, Linearized, Unknowns, read_bounds

_TOLERANCE, _ITERATIONS = 1e-2, 100
_NOT_CONVERGED = "the search did not converge. Give a closer initial=, or more process_noise="
_OUT_OF_BOUNDS = (
    "the model cannot keep the bounds, so the estimate is only clipped to them. "
    "Give more process_noise=, or lift a bound with bounds="
)


class Window(Filtering):
    """The belief is that of the last of up to `length` + 1 nodes."""

    def __init__(
        self,
        problem: Problem,
        unknowns: Unknowns,
        outputs: Outputs,
        first: Gaussian,
        process: Array,
        measurement: Array,
        length: int,
        bounds: Bounds,
    ) -> None:
        self._length, self._sides = length, _sides(unknowns, bounds)
        super().__init__(problem, unknowns, outputs, first, process, measurement)

    def believe(self, belief: Gaussian) -> None:
        self.belief = self._arrival = belief
        self._nodes, self._forces = belief.mean[None].copy(), np.zeros((1, len(belief.mean)))
        self._bounds = [np.empty(0)]  # set by the next call, which has the parameters
        self._steps: list[Array] = []
        # For each step: from where it was last taken, where it ended, and its Jacobian.
        self._taken: list[tuple[Array, Array, Array]] = []
        self._taken_by = {self._transition.scheme}
        self._readings: list[list[Reading]] = [[]]

    def predict(self, point: Point) -> None:
        row = self._at_estimate(point)
        bounds, ((mean, covariance), jacobian) = self._bounds_at(row), self._predicted(row)
        self._taken.append((self.belief.mean, mean, jacobian))
        self._taken_by.add(self._transition.scheme)
        self.belief = Gaussian(inside(mean[None], *bounds)[0], covariance)
        self._nodes = np.vstack([self._nodes, self.belief.mean])
        self._forces = np.vstack([self._forces, np.zeros(len(mean))])
        self._bounds[-1:] = bounds, bounds  # the next update may know better
        self._steps.append(row)
        self._readings.append([])
        if len(self._steps) > self._length:
            self._slide()

    def update(self, measured: Array, point: Point) -> None:
        reading = self._read(measured, point)[0]
        bounds = self._bounds_at(reading.row)
        found = self._smoothed(reading, bounds)
        if found is None and self._steps:  # the model is not finite at an earlier node
            self.believe(self.belief)
            found = self._smoothed(reading, bounds)
        if found is None:
            raise ValueError(
                "An output is not finite where the estimate meets its bounds. "
                "Start from an initial= within them."
            )
        self._readings[-1].append(reading)
        self._bounds[-1] = bounds
        self._nodes, self._forces = found.nodes, found.forces
        here = found.here
        self._taken = list(zip(found.around[:-1], here.reached[1:], here.slopes[1:], strict=True))
        self._taken_by = {self._transition.scheme}
        self.belief = Gaussian(found.nodes[-1].copy(), found.system.last_covariance())
        self._report(self._fault(found), point.time)

    def _smoothed(self, latest: Reading, bounds: Array) -> Smoothed | None:
        readings = [*self._readings[:-1], [*self._readings[-1], latest]]
        read_at = np.array([node for node, own in enumerate(readings) for _ in own])
        rows, measured, periods, whitening = (
            np.array(field) for field in zip(*(r for own in readings for r in own), strict=True)
        )
        scale = np.maximum(self._arrival.deviations, self.belief.deviations)
        placed = self.unknowns.placed

        def linearize(nodes: Array) -> Linearization:
            size = nodes.shape[1]
            reached, slopes = np.empty_like(nodes), np.zeros((len(nodes), size, size))
            reached[0] = self._arrival.mean
            if self._steps:
                reached[1:], slopes[1:] = self._stepped(nodes[:-1], scale)
            surprise, sight = self.outputs.compare(placed(rows, nodes[read_at]), measured, periods)
            misfits = (whitening @ surprise[..., None])[..., 0]
            return Linearization(reached, slopes, misfits, whitening @ sight)

        noise = np.array([self._arrival.covariance, *[self._process] * len(self._steps)])
        sides = np.array([*self._bounds[:-1], bounds]).swapaxes(0, 1)
        chain = Chain(linearize, noise, read_at, scale, sides)
        found = smooth(chain, self._nodes, self._forces, _TOLERANCE, _ITERATIONS)
        return found and _off_the_bounds(chain, sides, found)

    def _stepped(self, nodes: Array, scale: Array) -> tuple[Array, Array]:
        """Where each step ends from `nodes`, and its Jacobian."""
        starts, ends, jacobians = map(np.array, zip(*self._taken, strict=True))
        # A search begins where the last one ended, and the steps from there are still good.
        if len(self._taken_by) == 1 and (np.abs(nodes - starts) <= _TOLERANCE * scale).all():
            return ends + (jacobians @ (nodes - starts)[..., None])[..., 0], jacobians
        return self._transition.step(self.unknowns.placed(np.array(self._steps), nodes))

    def _fault(self, found: Smoothed) -> str:
        if not found.within_bounds:
            return _OUT_OF_BOUNDS
        if not found.converged:
            return _NOT_CONVERGED
        measured = [reading.measured for own in self._readings for reading in own]
        return contradiction(found.cost, int(np.sum(~np.isnan(measured))))

    def _slide(self) -> None:
        """Fold the oldest node into the arrival cost.

        That is a step of the Kalman filter, linearised where the whole window puts this node.
        """
        (node, reached, jacobian), arrival = self._taken.pop(0), self._arrival
        for row, measured, periods, whitening in self._readings.pop(0):
            rows = self.unknowns.placed(row[None], node)
            surprise, slopes = self.outputs.compare(rows, measured[None], periods[None])
            misfit = surprise[0] - slopes[0] @ (arrival.mean - node)
            arrival = arrival.corrected(whitening @ misfit, whitening @ slopes[0])[0]
        self._arrival = Gaussian(
            reached + jacobian @ (arrival.mean - node),
            jacobian @ arrival.covariance @ jacobian.T + self._process,
        )
        self._nodes, self._forces = self._nodes[1:], self._forces[1:]
        del self._steps[0], self._bounds[0]

    def _bounds_at(self, row: Array) -> Array:
        lower, upper = bounds = self._sides.at(row)[0].reshape(2, -1)
        if not (lower <= upper).all():
            name = self.unknowns.group.labels[np.argmin(lower <= upper)]
            raise ValueError(f"The bounds of {name!r} are crossed at these parameters.")
        return bounds


def _off_the_bounds(chain: Chain, bounds: Array, found: Smoothed) -> Smoothed:
    """`found`, or a better optimum from a start one deviation off the bounds that it touches.

    A bound can be a trap: at a concentration of zero, a reaction of second order has no slope.
    """
    lower, upper = bounds
    touched = np.abs(found.nodes - bounds) <= 1e-6 * chain.scale
    if not touched.any():
        return found
    inward = touched[0].any(axis=0).astype(float) - touched[1].any(axis=0)
    deviations = np.sqrt(np.abs(found.system.last_covariance().diagonal()))
    start = found.nodes + inward * np.minimum(deviations, (upper - lower) / 2)
    other = smooth(chain, start, found.forces, _TOLERANCE, _ITERATIONS // 4)
    if other is None or not (other.converged and other.within_bounds):
        return found
    is_sound = found.converged and found.within_bounds
    return found if is_sound and found.cost <= other.cost + _TOLERANCE else other


def _sides(unknowns: Unknowns, bounds: Bounds) -> Linearized:
    """Packed point -> the lower bounds of the unknowns, then the upper."""
    model, given = unknowns.model, dict(checks.named("bounds", bounds))
    for variable in model.algebraics:
        is_lifted = variable.name in given and given[variable.name] is None
        sides = ca.vertcat(variable.lower, variable.upper).elements()
        if is_lifted:
            del given[variable.name]
        elif variable.name in given or not all(map(is_infinite, sides)):
            raise ValueError(
                f"The estimator cannot keep bounds on the algebraic variable {variable.name!r}. "
                f"Lift them with bounds={{{variable.name!r}: None}}, and bound the states instead."
            )
    chosen = read_bounds(given, unknowns.group, "state or estimated parameter").ravel()
    free = np.full(unknowns.parameters.size, np.inf)
    sides = ca.vertcat(model.states.lower, -free, model.states.upper, free)
    for index in np.flatnonzero(~np.isnan(chosen)).tolist():
        sides[index] = chosen[index]
    for side, unknown in np.argwhere(depends(sides, unknowns.symbols)):
        labels = unknowns.group.labels
        raise ValueError(
            f"A bound of {labels[side % len(labels)]!r} depends on {labels[unknown]!r}, which is "
            "estimated. Give that state fixed bounds, or None, with bounds=."
        )
    return unknowns.linearized(sides)
