"""What a build tells its user while it runs."""

import contextlib
from collections.abc import Iterator
from typing import Self

from ..library import Header


class BuildProgress:
    """The size, the expected time and a progress bar, on standard error."""

    def __init__(self, header: Header, finished_nodes: int, *, show: bool) -> None:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        self._nodes, self._finished = header.grid.size, finished_nodes
        self._bytes = self._nodes * header.bytes_per_node
        # In a notebook Rich would want ipywidgets for the bar, and warn without them.
        self._console = Console(
            stderr=True, quiet=not show, soft_wrap=True, highlight=False, force_jupyter=False
        )
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        self._bar = Progress(
            *columns, console=self._console, disable=not show, redirect_stdout=False
        )
        self._task = self._bar.add_task("Library", total=self._nodes, completed=finished_nodes)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.stop()

    def announce(self, seconds_of_work: float, workers: int, seconds_alone: float) -> None:
        resumed = f", resuming after {self._finished:,}" if self._finished else ""
        self._console.print(
            f"Building {self._nodes:,} nodes{resumed}: at most {readable_bytes(self._bytes)}, "
            f"about {_readable_time(seconds_of_work / workers + seconds_alone)} on {workers} "
            f"worker{'s' * (workers > 1)}."
        )

    def advance(self, nodes: int) -> None:
        self._bar.advance(self._task, nodes)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Show that other work than the nodes' is under way."""
        task = self._bar.add_task(name, total=None)
        yield
        self._bar.remove_task(task)


def readable_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e3:.0f} kB"


def _readable_time(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
