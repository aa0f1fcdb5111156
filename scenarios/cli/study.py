"""`paretompc study`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..studies import STUDIES, Report, run_study
from . import common

Quick = Annotated[bool, typer.Option("--quick", help="A small run, to check that it works.")]
Folder = Annotated[Path, typer.Option(help="The folder for the figures and tables.")]


def study(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(STUDIES)}; or all.")],
    quick: Quick = False,
    out: Folder = Path("out"),
    as_json: common.AsJson = False,
) -> None:
    """Repeat a study of the paper, or of the boat (basins). Its files go to OUT/NAME."""
    if name not in (*STUDIES, "all"):
        raise ValueError(f"Unknown study {name!r}. Choose from: {', '.join(STUDIES)}, all.")
    names = STUDIES if name == "all" else (name,)
    for one in names:
        common.require_folder(out / one)
    results: dict[str, Any] = {}
    for one in names:
        report = run_study(one, quick=quick)
        results[one] = report.findings | {"files": save_report(report, out / one)}
        if not as_json:
            print(f"== {one}")
            common.report(report.findings | {"folder": str((out / one).absolute())}, as_json)
    if as_json:
        common.report(results, as_json)


def save_report(report: Report, folder: Path) -> list[str]:
    """Write the tables and figures, and return their paths."""
    tables = [
        common.save_table(table.map(_as_text), folder / f"{stem}.csv")
        for stem, table in report.tables.items()
    ]
    return tables + [
        common.save_figure(figure, folder / f"{stem}.png")
        for stem, figure in report.figures.items()
    ]


def _as_text(cell: Any) -> Any:
    """`cell`, marked as text if a spreadsheet would take it for a formula."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")  # not quoted when rows end in a line feed
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
