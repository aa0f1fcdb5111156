"""The solver for work that takes many solves."""

from ocp import require_compiler


def quickest_solver() -> str:
    try:
        require_compiler()
    except OSError:
        return "ipopt"
    return "native"
