"""The ``esbm-grid`` command. Each command imports what it needs, so that --help is instant."""

import atexit
import gc
import sys
import warnings
from typing import Annotated, Any

import typer

import esbm_grid as eg

from .aggregate import aggregate
from .federate import federate
from .fleets import devices, fit
from .offer import offer
from .studies import check, init, run, sweep

_OBJECTS_BETWEEN_SCANS = 200_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (devices, fit, offer, aggregate, init, check, run, sweep, federate):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"esbm-grid {eg.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Battery models of thermostatically controlled loads that a dispatch program can trust."""


def main() -> None:
    """Run the command. Bad input ends in its messages and status 2, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console has no μ or η

    # The libraries' objects live until the end. Scanning them for garbage costs a tenth of a run.
    gc.set_threshold(_OBJECTS_BETWEEN_SCANS)
    atexit.register(gc.freeze)
    show_other = warnings.showwarning
    shown = set()

    def show(message: Any, category: Any, *rest: Any, **more: Any) -> None:
        from .console import complain

        if category is not eg.DataWarning:
            show_other(message, category, *rest, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            complain("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            app(prog_name="esbm-grid")
    except eg.EsbmError as error:
        from .console import complain

        for problem in error.args:
            complain("error", problem)
        sys.exit(2)
