"""Cross-compile controllers of the car for a Cortex-M4F, and run their self-tests in QEMU.

Given the file of `paretompc learn car`, it takes that policy's controller instead.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from explicit import Grid, HybridMPC, LearnedMPC, build_library, export_c
from robust import RobustMPC
from scenarios import car

HERE = Path(__file__).resolve().parent
PACKAGES = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi",
    "arm-none-eabi-size": "binutils-arm-none-eabi",
    "qemu-system-arm": "qemu-system-arm",
}
TARGET = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Os"]


def missing_packages() -> list[str]:
    missing = [package for tool, package in PACKAGES.items() if not shutil.which(tool)]
    if "gcc-arm-none-eabi" in missing:
        return [*missing, "libnewlib-arm-none-eabi"]
    query = ["arm-none-eabi-gcc", "-print-file-name=rdimon.specs"]
    found = Path(subprocess.run(query, capture_output=True, text=True).stdout.strip())
    return missing if found.is_absolute() else [*missing, "libnewlib-arm-none-eabi"]


def small_hybrid() -> HybridMPC:
    problem = car.problem("paper")
    three = np.array([-1, 0, 1])
    grid = Grid(d=[0, 1], xi=0.1 * three, vy=3 * three, r=three, kappa=0.02 * three)
    library = build_library(
        problem, car.uncertainty(), grid, symmetry=car.symmetry(), size=8, workers=1, progress=False
    )
    return HybridMPC(problem, library, preference=car.PREFERENCE)


def run(*command: str | Path, folder: str) -> None:
    try:
        subprocess.run(command, cwd=folder, check=True, timeout=300, stdin=subprocess.DEVNULL)
    except subprocess.SubprocessError as error:
        sys.exit(str(error))


def check(mpc: LearnedMPC | RobustMPC, precision: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        tables = "float32" if isinstance(mpc, LearnedMPC) else "int16"
        report = export_c(mpc, folder, name="car", tables=tables, precision=precision)
        print(report, flush=True)
        units = [
            file for file in ("car.c", "car_tables.c", "car_network.c") if file in report.files
        ]
        # In single precision, nothing but the clock and the interface may be emulated.
        strict = STRICT + ["-Wdouble-promotion"] * (precision == "float32")
        run("arm-none-eabi-gcc", *TARGET, *strict, "-c", *units, "car_selftest.c", folder=folder)
        objects = [unit.replace(".c", ".o") for unit in units]
        board = [
            HERE / "startup.c",
            "-T",
            HERE / "mps2.ld",
            "-nostartfiles",
            "--specs=rdimon.specs",
        ]
        program = [*objects, "car_selftest.o", "-lm", "-o", "car.elf"]
        run("arm-none-eabi-gcc", *TARGET, "-Os", *board, *program, folder=folder)
        run("arm-none-eabi-size", *objects, "car.elf", folder=folder)
        machine = ["-machine", "mps2-an386", "-display", "none", "-semihosting"]
        run("qemu-system-arm", *machine, "-kernel", "car.elf", folder=folder)


def main() -> None:
    if missing := missing_packages():
        sys.exit(f"Tools are missing. On Debian or Ubuntu: apt-get install {' '.join(missing)}")
    if sys.argv[1:]:
        for precision in ("float64", "float32"):
            check(LearnedMPC(car.problem(), sys.argv[1]), precision)
        return
    hybrid, settings = small_hybrid(), {"solver": "native", "options": {"iterations": 1}}
    real_time = RobustMPC(hybrid.problem, car.uncertainty(), preference=car.PREFERENCE, **settings)
    for mpc in (hybrid, real_time):
        for precision in ("float64", "float32"):
            check(mpc, precision)


if __name__ == "__main__":
    main()
