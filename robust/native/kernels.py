"""Functions of a node as C: their values, and their derivatives for a block of nodes at once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model import stack

from . import emit
from .lookup_tables import without_tables


class Pattern(NamedTuple):
    """The entries of a matrix that may not be zero, row by row."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray) -> "Pattern":
        return cls(*np.nonzero(mask))

    def entries(self, matrix: ca.SX) -> ca.SX:
        places = self.columns * matrix.size1() + self.rows
        return ca.vec(ca.densify(matrix))[places.tolist(), 0] if len(places) else ca.SX(0, 1)

    def spelt_out(self, name: str) -> str:
        """Its size, and a macro that repeats a statement for each entry."""
        macro, entries = name.upper(), enumerate(zip(*self, strict=True))
        calls = "".join(f" \\\n    DO({at}, {row}, {column})" for at, (row, column) in entries)
        return f"#define {macro}S {len(self.rows)}\n#define EACH_{macro}(DO){calls}\n"

    def tables(self, name: str) -> str:
        """Each entry's row and column, for loops."""
        rows = emit.table("int", f"{name}_row", self.rows)
        return rows + emit.table("int", f"{name}_column", self.columns)


def mask_of(matrix: ca.SX) -> np.ndarray:
    """Where `matrix` may not be zero."""
    return np.asarray(ca.DM(matrix.sparsity(), 1).full() > 0)


class Kernel:
    """Some outputs, with their Jacobian and the lower triangle of their weighted Hessian.

    Parameters
    ----------
    fields
        Those of the node, which C reads from `at`.
    place
        Further arguments, which C reads from the head of the `tape`.
    smooth
        How many of the first outputs are never singular where their weight is zero.
    """

    def __init__(
        self, outputs: ca.SX, variables: ca.SX, fields: ca.SX, place: ca.SX, smooth: int
    ) -> None:
        self._outputs, self._variables, self._smooth = without_tables(outputs), variables, smooth
        self._inputs = [fields, place, ca.SX.sym("weights", outputs.numel())]
        self._derivatives: list[ca.SX] = []

    def masks(self) -> list[np.ndarray]:
        """Where the Jacobian and the Hessian's lower triangle may not be zero."""
        return list(map(mask_of, self._differentiated()))

    def source(self, name: str, patterns: Sequence[Pattern]) -> tuple[str, int]:
        """C for the values, and for a derivative in each of the `patterns`; and the tape's length.

        The values leave the results of their calls to libm on the tape. That makes the
        derivatives plain arithmetic, which a compiler vectorises across nodes.
        """
        matrices = self._differentiated() if patterns else []
        columns = [one.entries(matrix) for one, matrix in zip(patterns, matrices, strict=True)]
        graph, head = emit.Graph(self._inputs, [self._outputs, *columns]), self._inputs[1].numel()
        values, *derivatives = graph.outputs
        taped = graph.costly((number for part in derivatives for number in part), arguments=2)
        stores = {f"out[{index}]": number for index, number in enumerate(values)}
        stores |= {f"tape[{index} * LANES]": number for index, number in enumerate(taped, head)}
        body = graph.statements(["at[{} * LANES]", "tape[{} * LANES]"], stores)
        texts = [emit.function(f"{name}_values", ["at"], body, written=["tape"])]
        loads = {number: f"tape[{i} * LANES + lane]" for i, number in enumerate(taped, head)}
        kinds = (("slopes", ["at", "tape"]), ("curvatures", ["at", "tape", "weights"]))
        for (kind, inputs), part in zip(kinds, derivatives, strict=False):
            stores = {f"out[{index} * LANES + lane]": number for index, number in enumerate(part)}
            lines = graph.statements([f"{n}[{{}} * LANES + lane]" for n in inputs], stores, loads)
            loop = ["for (int lane = 0; lane < LANES; ++lane) {", *(f"    {x}" for x in lines), "}"]
            texts.append(emit.function(f"{name}_{kind}", inputs, loop))
        return "\n".join(texts), len(taped)

    def _differentiated(self) -> list[ca.SX]:
        if not self._derivatives:
            self._derivatives = [ca.jacobian(self._outputs, self._variables), self._curvature()]
        return self._derivatives

    def _curvature(self) -> ca.SX:
        outputs, weights, smooth = self._outputs, self._inputs[2], self._smooth
        total = ca.hessian(ca.dot(weights[:smooth], outputs[:smooth]), self._variables)[0]
        for row in range(smooth, outputs.numel()):
            # A limit without weight may be singular there, and zero times infinity is NaN.
            own = weights[row] * ca.hessian(outputs[row], self._variables)[0]
            total += ca.SX(
                own.sparsity(), stack(ca.if_else(weights[row], x, 0) for x in own.nonzeros())
            )
        return ca.tril(total)


def chained_masks(point: Sequence[np.ndarray], states: int) -> list[np.ndarray]:
    """The masks of what is integrated over an interval, from those of its flow at a point."""
    slopes, curvatures = (mask.astype(float) for mask in point)
    reach = np.eye(slopes.shape[1])
    for _ in range(states):
        reach[:states] = (reach[:states] + slopes[:states] @ reach) > 0
    integrated = slopes @ reach
    integrated[:states] += reach[:states]
    return [integrated > 0, np.tril(reach.T @ (curvatures + curvatures.T) @ reach > 0)]


def residual_function(
    name: str, inputs: Mapping[str, ca.SX], residuals: ca.SX, slopes: ca.SX
) -> str:
    """C that gives Newton's method the `residuals` and their `slopes` at one node."""
    graph = emit.Graph(list(inputs.values()), [residuals, slopes])
    stores = {
        f"{target}[{index}]": number
        for target, part in zip(("residuals", "out"), graph.outputs, strict=True)
        for index, number in enumerate(part)
    }
    body = graph.statements([f"{one}[{{}} * LANES]" for one in inputs], stores)
    return emit.function(name, list(inputs), body, written=["residuals"])
