"""Cross-compile a small hybrid controller for a Cortex-M4F, and run its self-test in QEMU."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from explicit import Grid, HybridMPC, build_library, export_c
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


def main() -> None:
    if missing := missing_packages():
        sys.exit(f"Tools are missing. On Debian or Ubuntu: apt-get install {' '.join(missing)}")
    with tempfile.TemporaryDirectory() as folder:
        print(export_c(small_hybrid(), folder, name="car", tables="int16"), flush=True)
        sources = ["car.c", "car_tables.c", "car_selftest.c"]
        run("arm-none-eabi-gcc", *TARGET, *STRICT, "-c", *sources, folder=folder)
        objects = [source.replace(".c", ".o") for source in sources]
        board = [
            HERE / "startup.c",
            "-T",
            HERE / "mps2.ld",
            "-nostartfiles",
            "--specs=rdimon.specs",
        ]
        run(
            "arm-none-eabi-gcc",
            *TARGET,
            "-Os",
            *board,
            *objects,
            "-lm",
            "-o",
            "car.elf",
            folder=folder,
        )
        run("arm-none-eabi-size", *objects[:2], "car.elf", folder=folder)
        machine = ["-machine", "mps2-an386", "-display", "none", "-semihosting"]
        run("qemu-system-arm", *machine, "-kernel", "car.elf", folder=folder)


if __name__ == "__main__":
    main()
