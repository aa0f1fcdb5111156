"""What a study hands back, and how it shows its progress."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Report:
    """A study's results.

    Attributes
    ----------
    findings
        The main measurements, as values that JSON can hold.
    tables, figures
        By the stem of the file that each is written to.
    """

    findings: dict[str, Any]
    tables: dict[str, "pd.DataFrame"]
    figures: dict[str, "Figure"]


@contextlib.contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on standard error, and the call that moves it on by one."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
