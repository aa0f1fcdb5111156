"""The `paretompc` command."""

import io
import sys
import warnings
from importlib import metadata
from typing import Annotated

import typer

from ocp import SolveError

from . import build, compare, drive, export, info, learn, study

app = typer.Typer(
    help="Robust multi-objective model predictive control.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    drive.drive,
    compare.compare,
    build.build,
    learn.learn,
    info.info,
    export.export,
    study.study,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"paretompc {metadata.version('paretompc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command. A mistake gets one message and exit code 2."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A name that the terminal cannot show must not cost the report.
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        app(prog_name="paretompc")
    except (ValueError, TypeError, OSError, ImportError, SolveError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except RuntimeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
