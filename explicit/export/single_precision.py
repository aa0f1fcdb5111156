"""The controller's C in single precision, and how far that is from double."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from ocp.compiled import BINARY_LIBM, UNARY_LIBM, require_compiler

MOST_ERROR = 0.05
"""Of an input, as a share of its scale. Past this, the export is refused."""

_CALLS = "|".join([*UNARY_LIBM, *BINARY_LIBM, "fabs", "nearbyint"])
_TOKENS = re.compile(
    rf"""(?P<kept> /\*.*?\*/ | "(?:\\.|[^"\\])*" )
    | \b(?P<kind> double\b | DBL_ )
    | \b(?P<call> {_CALLS} )(?=\()
    | (?<![\w.])(?P<number> \d+\.\d*(?:e[-+]?\d+)? | \d+e[-+]?\d+ )""",
    re.VERBOSE | re.DOTALL,
)


def in_single_precision(source: str) -> str:
    """`source` with floats for its doubles: in types, limits, calls of libm and constants."""
    return _TOKENS.sub(_single, source)


def _single(token: re.Match[str]) -> str:
    if token["number"]:
        with np.errstate(over="ignore"):
            value = np.float32(token["number"])
        return f"{value!s}f" if np.isfinite(value) else "INFINITY"
    if token["kind"]:
        return "float" if token["kind"] == "double" else "FLT_"
    return token["kept"] or f"{token['call']}f"


def measure_error(folder: Path, units: list[str]) -> float:
    """Build and run the self-test in `folder`. Returns the largest difference that it finds."""
    with tempfile.TemporaryDirectory() as temporary:
        program = str(Path(temporary, "selftest"))
        files = [str(folder / unit) for unit in units]
        build = [*require_compiler(), "-std=c99", "-O1", "-w", *files, "-o", program, "-lm"]
        built = subprocess.run(build, capture_output=True, text=True, errors="replace")
        if built.returncode:
            raise OSError(f"The C compiler could not compile the export: {built.stderr[-2000:]}")
        result = subprocess.run([program], capture_output=True, text=True, errors="replace")
    error = re.search(r"largest difference (\S+)", result.stdout)
    if result.returncode or error is None:
        raise too_few_digits(result.stdout.partition("\n")[0])
    return float(error[1])


def too_few_digits(sign: str) -> ValueError:
    return ValueError(
        f"Single precision is not enough for this problem ({sign}). Use precision='float64', or "
        "state the problem in deviations from its operating point, in units that keep them near 1."
    )
