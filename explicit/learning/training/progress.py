"""What a training tells its user while it runs."""

from collections.abc import Callable
from typing import Any, Self


class LearningProgress:
    """A bar for the teacher's answers, the fit and the test, on standard error."""

    def __init__(self, *, show: bool) -> None:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        self._console = Console(
            stderr=True, quiet=not show, soft_wrap=True, highlight=False, force_jupyter=False
        )
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        self._bar = Progress(
            *columns, console=self._console, disable=not show, redirect_stdout=False
        )

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.stop()

    def counter(self, name: str, total: int) -> Callable[..., None]:
        """A new bar, as the function that advances it."""
        task = self._bar.add_task(name, total=total)
        return lambda count=1: self._bar.advance(task, count)

    def say(self, text: str) -> None:
        self._console.print(text, markup=False)

    def conclude(self, report: dict[str, Any]) -> None:
        self.say(f"In {report['runs']} runs that training never saw:")
        for name in ("policy", "teacher"):
            own = report[name]
            costs = "".join(f"{objective} {cost:.4g}, " for objective, cost in own["cost"].items())
            self.say(
                f"  {name}: {costs}{own['violating_runs']} beyond a limit, {own['lost_runs']} lost"
            )
