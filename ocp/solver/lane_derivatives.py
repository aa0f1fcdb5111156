"""A small dense program's Jacobian and Hessian, with one direction in each SIMD lane.

Written out in full, the Hessian of single shooting takes tens of times the operations of the
rollout: too many to interpret quickly, or to compile. One directional derivative is short enough
to compile, and the lanes give all directions for the price of a few.
"""

import threading
from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from ..checks import Array
from ..compiled import CompiledFunction, calls_libm, can_vectorize, has_compiler

# In operations of the program, with a sine or the like as ten: below, the interpreter is quick
# enough; above, the compiler is slow.
_WORTH_COMPILING = (5_500, 25_000)


class LaneDerivatives:
    """Stand-ins, in `functions`, for the `jac_g` and `hess_lag` that CasADi would generate."""

    def __init__(self, nlp: dict[str, ca.SX]) -> None:
        variables, data, cost, constraints = (nlp[key] for key in "xpfg")
        size, rows = variables.numel(), constraints.numel()
        direction, multipliers = ca.SX.sym("direction", size), ca.SX.sym("multipliers", 1 + rows)
        gradient = ca.gradient(ca.dot(multipliers, ca.vertcat(cost, constraints)), variables)
        slopes = ca.jtimes(ca.vertcat(constraints, gradient), variables, direction)
        function = ca.Function(
            "directional", [variables, data, multipliers, direction], [constraints, slopes]
        )
        sizes = [size, data.numel(), 1, rows]
        x, p = (np.full((1, n), np.nan) for n in (size, data.numel()))
        weights = np.zeros((1, 1 + rows))
        self._arguments = [x, p, weights, np.eye(size)]
        evaluate, (values, derivatives) = CompiledFunction(function).bind(self._arguments)

        def places(pattern: ca.Sparsity, first_row: int) -> np.ndarray:
            row, column = (np.array(indices, dtype=int) for indices in pattern.get_triplet())
            return np.ravel_multi_index((column, first_row + row), derivatives.shape)

        first = ca.jacobian_sparsity(constraints, variables)
        second = ca.triu(ca.jacobian_sparsity(gradient, variables))
        first_at, second_at = places(first, 0), places(second, rows)

        arrays = threading.Lock()  # controllers in several threads share a program

        def jacobian(*arguments: Array) -> list[Array]:
            with arrays:
                # Solvers often ask again at the point of the last Jacobian or Hessian.
                if [part.tobytes() for part in map(np.asarray, arguments)] != [
                    x.tobytes(),
                    p.tobytes(),
                ]:
                    x[0], p[0] = arguments
                    evaluate()
                return [values[0].copy(), derivatives.take(first_at)]

        def hessian(*arguments: Array) -> list[Array]:
            with arrays:
                x[0], p[0], weights[0, :1], weights[0, 1:] = arguments
                evaluate()
                return [derivatives.take(second_at)]

        self.functions: dict[str, ca.Function] = {
            "jac_g": _Callback("jac_g", jacobian, sizes[:2], [ca.Sparsity.dense(rows), first]),
            "hess_lag": _Callback("hess_lag", hessian, sizes, [second]),
        }

    @staticmethod
    def pay_off(nlp: dict[str, ca.SX]) -> bool:
        program = ca.Function("program", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
        least, most = _WORTH_COMPILING
        codes = map(program.instruction_id, range(min(program.n_instructions(), most + 1)))
        work = sum(10 if calls_libm(code) else 1 for code in codes)
        return least <= work <= most and can_vectorize(program) and has_compiler()


class _Callback(ca.Callback):
    """A Python function on flat arrays, as a CasADi function."""

    def __init__(
        self,
        name: str,
        function: Callable[..., list[Array]],
        sizes: list[int],
        patterns: list[ca.Sparsity],
    ) -> None:
        super().__init__()
        self._function, self._sizes, self._patterns = function, sizes, patterns
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_n_out(self) -> int:
        return len(self._patterns)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._patterns[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview], results: Sequence[memoryview]) -> int:
        inputs = (0.0 if view is None else np.frombuffer(view) for view in arguments)
        for view, values in zip(results, self._function(*inputs), strict=True):
            if view is not None:
                np.frombuffer(view)[:] = values
        return 0
