"""A house with floor heating and an on/off heat pump, which trades comfort for cost.

The states are the temperatures of the `room` and of the `floor`, in °C. The input `on` runs the
pump, whose heat reaches the floor 20 minutes later. Time is in hours, and power in kW. The numbers
are made up, to be plausible for a small house.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ocp import Problem, smooth_max
from robust import Box, RobustMPC, Uncertainty

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["START", "controller", "forecast", "problem", "uncertainty"]

START = {"room": 20.0, "floor": 24.0}

_HORIZON, _STEPS, _MOVES = 12.0, 24, [1] * 4 + [2] * 4 + [4] * 3
_DELAY, _POWER = 1 / 3, 2.5
_ROOM_CAPACITY, _FLOOR_CAPACITY = 2.0, 6.0  # kWh/K
_TO_OUTSIDE, _FROM_FLOOR = 0.2, 1.0  # kW/K
_HEAT_PRICE = 0.08  # per kWh
_MOST_DAYS = 3660


def problem() -> Problem:
    """Twelve hours in half-hour steps, with the pump's later inputs in blocks.

    Its parameters are the columns of `forecast`. `comfort` integrates the square of how far the
    room is below what is `wanted`, and `cost` the price of the pump's power. That also counts the
    heat that is lacking at the end, or no plan would store any while power is cheap.
    """
    house = Problem(horizon=_HORIZON, steps=_STEPS)
    room, floor = house.state("room"), house.state("floor")
    on = house.control("on", levels=(0, 1), delay=_DELAY, moves=_MOVES)
    outside, sun, price, wanted = map(house.parameter, ("outside", "sun", "price", "wanted"))

    performance = 3.0 + 0.06 * outside
    rising = _FROM_FLOOR * (floor - room)
    house.dynamics(
        room=(rising + sun - _TO_OUTSIDE * (room - outside)) / _ROOM_CAPACITY,
        floor=(performance * _POWER * on - rising) / _FLOOR_CAPACITY,
    )
    too_cold = smooth_max(wanted - room, 0, width=0.1)
    house.minimize("comfort", running=too_cold**2, scale=10.0, reference=0.0)
    lacking = _ROOM_CAPACITY * (START["room"] - room) + _FLOOR_CAPACITY * (START["floor"] - floor)
    bill = price * house.output("power", _POWER * on)
    house.minimize("cost", running=bill, terminal=_HEAT_PRICE * lacking, scale=4.0, reference=0.0)
    return house


def forecast(days: int = 2, start: str = "2026-01-15") -> "pd.DataFrame":
    """Made-up winter days by the hour, dated from `start`, which is t = 0.

    `outside` and `wanted` are in °C, `sun` is the heat through the windows, and `price` is per kWh.
    Any table with these columns and `attrs` can take its place.
    """
    import pandas as pd

    if days not in range(1, _MOST_DAYS + 1):
        raise ValueError(f"days must be a whole number from 1 to {_MOST_DAYS:,}, got {days!r}.")
    dates = pd.date_range(start, periods=24 * int(days), freq="h")
    hour = dates.hour.to_numpy()
    is_peak = ((hour >= 7) & (hour < 9)) | ((hour >= 17) & (hour < 21))
    columns = {
        "outside": 1 - 4 * np.cos(2 * np.pi * (hour - 3) / 24),
        "sun": 1.5 * np.maximum(1 - ((hour - 12) / 4) ** 2, 0),
        "price": np.where(is_peak, 0.45, np.where(hour < 6, 0.15, 0.28)),
        "wanted": np.where((hour >= 6) & (hour < 22), 21.0, 18.0),
    }
    table = pd.DataFrame(columns, index=dates)
    table.attrs |= {"time_unit": "h", "time_origin": dates[0]}
    return table


def uncertainty() -> Uncertainty:
    """The forecast of the temperature outside is off by up to 2 K."""
    return Box(outside=(-2.0, 2.0))


def controller(**settings: Any) -> RobustMPC:
    """It withstands that error. `settings` are further arguments of `RobustMPC`."""
    defaults: dict[str, Any] = {"uncertainty": uncertainty()}
    return RobustMPC(problem(), **(defaults | settings))
