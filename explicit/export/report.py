"""What an export wrote, and what it needs."""

from dataclasses import dataclass, field

from ..build import readable_bytes


@dataclass(frozen=True)
class ExportReport:
    """The result of `export_c`.

    Attributes
    ----------
    controller
        "explicit", "learned", "online" or "hybrid".
    files
        Their names within `folder`.
    indices
        The header's constant for each name, under "state", "parameter", "control", "objective".
    flash_bytes
        `code_bytes` plus `table_bytes`. The code is measured with this machine's compiler at -Os,
        without libm, so it is an estimate for another processor.
    ram_bytes
        `workspace_bytes`, which is exact, plus `stack_bytes`, plus one input and one output. The
        stack is the sum of all functions' frames, measured like the code.
    tables
        "float32" or "int16"; None without a library.
    table_error, outcome_error
        The largest change that the tables' format makes to a stored input, and to a worst case.
    substeps, scales, integrator
        What the export holds for all its steps: the integrator's steps in an interval, the scale of
        each variable, and "rk4" or "implicit". They are the problem's own, or else were chosen by
        measuring.
    precision, precision_error
        "float64" or "float32"; and the largest difference from the former in an input
        of the self-test, as a share of its scale or its size.
    """

    name: str
    folder: str
    controller: str
    files: list[str]
    indices: dict[str, dict[str, str]]
    flash_bytes: int
    code_bytes: int
    table_bytes: int
    ram_bytes: int
    workspace_bytes: int
    stack_bytes: int
    tables: str | None
    table_error: float
    outcome_error: float
    substeps: int = 1
    scales: dict[str, float] = field(default_factory=dict)
    integrator: str = "rk4"
    precision: str = "float64"
    precision_error: float = 0.0

    def __str__(self) -> str:
        size = readable_bytes
        unusual = [f"{scale:.3g} for {name}" for name, scale in self.scales.items() if scale != 1]
        scales = f"the scales {', '.join(unusual)}" if unusual else "scales of 1"
        implicit = "integrator='implicit', " * (self.integrator == "implicit")
        lines = [
            f"Exported the {self.controller} controller {self.name!r} to {self.folder}",
            f"  files   {', '.join(self.files)}",
            f"  flash   about {size(self.flash_bytes)}: {size(self.code_bytes)} of code, "
            f"{size(self.table_bytes)} of tables",
            f"  RAM     about {size(self.ram_bytes)}: a workspace of {self.workspace_bytes:,} "
            f"bytes, {size(self.stack_bytes)} of stack",
            f"  holds   {implicit}substeps={self.substeps}, and {scales}",
        ]
        if self.precision == "float32":
            lines.append(
                f"  numbers float32, off by at most {self.precision_error:.2g} of an input's scale "
                "in the self-test"
            )
        if self.tables:
            lines.append(
                f"  tables  {self.tables}, off by at most {self.table_error:.2g} in an input and "
                f"{self.outcome_error:.2g} in a worst case"
            )
        return "\n".join([*lines, "Run `make test` there to check it against Python."])
