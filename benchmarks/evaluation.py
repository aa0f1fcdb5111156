"""Population evaluation: one three-scenario rollout of the `paper` car, in each backend."""

import numpy as np
from car_kernel import car_score
from timing import in_turns, show

from ocp import CompiledFunction

POPULATION = 8192


def main():
    score = car_score()
    plans = np.random.default_rng(0).uniform(-0.5, 0.5, (POPULATION, 10))
    node = [1.0, 0.1, 0.5, 1.0, 0.025]
    backends = {
        "c": "CasADi's generated C, -O2 -march=native",
        "interpreter": "CasADi's interpreter",
        "simd": "vectorised across candidates",
    }
    functions = {label: CompiledFunction(score, backend=name) for name, label in backends.items()}
    assert [function.backend for function in functions.values()] == list(backends)
    rivals = {label: lambda _, f=function: f(plans, node) for label, function in functions.items()}
    print("One rollout:")
    times = {label: value / POPULATION for label, value in in_turns(rivals, 21).items()}
    show(times, backends["c"], "µs")
    exact, fast = (functions[backends[name]](plans, node)[0] for name in ("interpreter", "simd"))
    print(f"Largest relative difference from the interpreter: {np.abs(fast / exact - 1).max():.1e}")


if __name__ == "__main__":
    main()
