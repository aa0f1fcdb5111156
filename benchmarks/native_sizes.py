"""How a native step grows with the horizon, and with the number of scenarios."""

import warnings

import numpy as np
from exported import Exported
from native_plants import Car, cart_pole, close_loops

from robust import RobustMPC, Samples
from scenarios import car


def in_loop(plant, mpc) -> tuple[float, int]:
    """The median µs of the exported step in closed loop, and the bytes of its workspace."""
    export, seconds = Exported(mpc, now=plant.now(plant.starts[-1], 0)), []

    def decide(state, step):
        own, plan = export.call(plant.now(state, step), step * plant.length)
        seconds.append(own)
        return plan[0]

    close_loops(plant, decide)
    return 1e6 * np.median(np.nan_to_num(seconds, nan=np.inf)), export.report.workspace_bytes


def cart(steps: int) -> tuple[float, int]:
    plant = cart_pole(steps, 0.05, 60)
    plant.starts.pop(0)  # a swing-up would be another problem at each size
    return in_loop(plant, plant.controller(solver="native"))


def cars(scenarios: int, **settings) -> tuple[float, int]:
    offsets = Samples({"d": np.linspace(-car.NOISE, car.NOISE, scenarios - 1)})
    settings |= {"preference": car.PREFERENCE, "solver": "native"}
    return in_loop(Car((0, 0)), RobustMPC(car.problem(), offsets, **settings))


def show(title: str, sizes: list[int], measure) -> None:
    print(title)
    for label, row in zip(("µs", "bytes"), np.transpose(list(map(measure, sizes))), strict=True):
        exponent = np.polyfit(np.log(sizes), np.log(row), 1)[0]
        cells = "".join(
            f"{f'{size}: {one:,.0f}':>18}" for size, one in zip(sizes, row, strict=True)
        )
        print(f"  {label:6}{cells}   exponent {exponent:.2f}", flush=True)


def main() -> None:
    warnings.filterwarnings("ignore", ".*substeps")
    scenarios, lifted = [3, 10, 30], {"method": "multiple_shooting"}
    show("Steps of the cart-pole", [20, 100, 500], cart)
    show("Scenarios of the car", scenarios, cars)
    show("The same by multiple shooting", scenarios, lambda count: cars(count, **lifted))
    show("The same with recourse", scenarios, lambda count: cars(count, robust_horizon=1))
    mean = lifted | {"risk": "expectation"}
    show("An expectation by multiple shooting", scenarios, lambda count: cars(count, **mean))


if __name__ == "__main__":
    main()
