"""What the benchmarks share. Machines are noisy, so rivals take turns and medians are compared."""

import time

import numpy as np


def seconds(function, *arguments, clock=time.perf_counter):
    began = clock()
    function(*arguments)
    return clock() - began


def in_turns(rivals, rounds):
    """The median seconds of each of the `rivals`, by name. Each is called with the round."""
    times = {name: [] for name in rivals}
    for number in range(rounds):
        for name, function in rivals.items():
            times[name].append(seconds(function, number))
    return {name: float(np.median(values)) for name, values in times.items()}


def in_blocks(rivals, items, block=15, clock=time.perf_counter):
    """The same, with a call for each of `items`, taking turns in blocks to keep caches warm."""
    times = {name: [] for name in rivals}
    for first in range(0, len(items), block):
        for name, function in rivals.items():
            own = items[first : first + block]
            times[name] += [seconds(function, item, clock=clock) for item in own]
    return {name: float(np.median(values)) for name, values in times.items()}


def show(times, baseline, unit="ms"):
    factor = {"s": 1, "ms": 1e3, "µs": 1e6}[unit]
    for name, value in times.items():
        print(f"  {name:44}{value * factor:10.3f} {unit}{times[baseline] / value:9.1f}x")
