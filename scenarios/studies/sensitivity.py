"""Which of the car's five reduced parameters, its mass and Lf its objectives depend on."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robust.analysis import sobol_indices

from .. import car
from .drawing import panels
from .report import Report, progress_bar

_UNITS = {
    "vy": "m/s",
    "r": "rad/s",
    "xi": "rad",
    "d": "m",
    "kappa": "1/m",
    "mass": "kg",
    "Lf": "m",
    "u": "rad",
}
_BODY = {"mass": (0.9 * 1275, 1.1 * 1275), "Lf": (0.9, 1.1)}
_NEAR_THE_LINE = {"vy": 3.0, "r": 1.0, "xi": 0.2, "d": 2.0, "kappa": 0.03}


def run(quick: bool) -> Report:
    # The paper states neither its ranges nor its steering. Ours is zero, or held at an angle.
    grid = car.grid("paper").axes
    wide = {name: (grid[name][0], grid[name][-1]) for name in _NEAR_THE_LINE} | _BODY
    cases = {
        "grid": wide,
        "grid with steering": wide | {"u": (-0.5, 0.5)},
        "near the line": {name: (-most, most) for name, most in _NEAR_THE_LINE.items()} | _BODY,
    }
    problem, found = car.problem("paper"), {}
    with progress_bar("Sobol indices", len(cases)) as advance:
        for case, ranges in cases.items():
            found[case] = sobol_indices(problem, ranges, samples=2**8 if quick else 2**14)
            advance()
    indices = pd.concat({case: one.to_frame() for case, one in found.items()}, names=["ranges"])
    limits = pd.DataFrame(
        [(case, name, *cases[case][name], _UNITS[name]) for case in cases for name in cases[case]],
        columns=["ranges", "input", "lower", "upper", "unit"],
    )
    findings = {
        f"first_order_{objective}_{case.replace(' ', '_')}": {
            one.inputs[index]: round(float(row[index]), 4) + 0.0 for index in np.argsort(-row)
        }
        for case, one in found.items()
        for objective, row in zip(one.objectives, one.first_order, strict=True)
    }
    tables = {"indices": indices.reset_index(), "ranges": limits}
    return Report(findings, tables, {"sensitivity": _plot(found)})


def _plot(found: dict[str, Any]) -> Figure:
    title = "Sobol indices of the car, with 95% confidence intervals"
    figure, axes = panels(len(found), 2, title, height=2.7)
    for row, (case, indices) in zip(axes.reshape(-1, 2), found.items(), strict=True):
        places = np.arange(len(indices.inputs))
        for objective, axis in enumerate(row):
            for kind, shift in (("first_order", -0.2), ("total", 0.2)):
                values = getattr(indices, kind)[objective]
                low, high = getattr(indices, f"{kind}_interval")[objective].T
                axis.bar(places + shift, values, 0.4, label=kind.replace("_", " "))
                axis.vlines(places + shift, low, high, color="black")
            axis.set_xticks(places, indices.inputs)
            axis.set(title=f"{indices.objectives[objective]}, ranges: {case}", ylim=(-0.03, 1.05))
            axis.set(xlabel="input", ylabel="share of the variance")
    axes[0].legend()
    return figure
