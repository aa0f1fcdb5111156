"""The controller's C in single precision, and how far that is from double."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ocp.compiled import BINARY_LIBM, UNARY_LIBM, require_compiler

MOST_ERROR = 0.05
"""Of an input, as a share of its scale. If many steps are past this, the export is refused."""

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


class Verdict(NamedTuple):
    """Of a self-test: its largest difference, and the vectors whose inputs differ too much."""

    error: float
    differing: set[int]
    first_line: str


def run_selftest(folder: Path, units: list[str]) -> Verdict:
    """Build and run the self-test in `folder`. Any failure but a differing input is refused."""
    with tempfile.TemporaryDirectory() as temporary:
        program = str(Path(temporary, "selftest"))
        files = [str(folder / unit) for unit in units]
        build = [*require_compiler(), "-std=c99", "-O1", "-w", *files, "-o", program, "-lm"]
        built = subprocess.run(build, capture_output=True, text=True, errors="replace")
        if built.returncode:
            raise OSError(f"The C compiler could not compile the export: {built.stderr[-2000:]}")
        result = subprocess.run([program], capture_output=True, text=True, errors="replace")
    *failures, summary = result.stdout.splitlines() or [""]
    error = re.search(r"largest difference (\S+)", summary)
    inputs = [re.match(r"vector (\d+): u\[\d+\] is -?\d", line) for line in failures]
    first_line = result.stdout.partition("\n")[0]
    if error is None or not all(inputs):
        raise too_few_digits(first_line)
    return Verdict(float(error[1]), {int(one[1]) for one in inputs if one}, first_line)


def too_few_digits(sign: str) -> ValueError:
    return ValueError(
        f"Single precision is not enough for this problem ({sign}). Use precision='float64', or "
        "state the problem in deviations from its operating point, in units that keep them near 1."
    )
