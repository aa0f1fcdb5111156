"""Studies: the analyses of `robust` and `explicit` on the paper's problems, and on the boat."""

import importlib

from .report import Report

__all__ = ["STUDIES", "Report", "run_study"]

_MODULES = {
    "dominance": "dominance",
    "archiver": "archiver",
    "reference-point": "reference_point",
    "landscape": "attractors",
    "uncertainty": "uncertainty",
    "sensitivity": "sensitivity",
    "basins": "basins",
}
STUDIES = tuple(_MODULES)


def run_study(name: str, *, quick: bool = False) -> Report:
    """Run one of `STUDIES`. If `quick`, with so few samples that only its form is of use."""
    if name not in STUDIES:
        raise ValueError(f"Unknown study {name!r}. Choose from: {', '.join(STUDIES)}.")
    # Each study loads Matplotlib and pandas, which the command line does not need to start.
    return importlib.import_module(f".{_MODULES[name]}", __name__).run(quick)
