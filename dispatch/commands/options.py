"""Options that several commands share, and the reading of the files that they name."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import esbm_grid as eg

FleetFile = Annotated[Path, typer.Argument(help="A fleet table: CSV or xlsx.")]
LimitsFile = Annotated[Path | None, typer.Option(help="A table of line limits.")]
SchedulesFile = Annotated[
    Path | None, typer.Option(help="A table of the daily schedules that the fleet names.")
]
StepMinutes = Annotated[float, typer.Option(help="Length of a step.")]
WeatherFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A weather file or a table; or greensboro or sand-point."),
]
Day = Annotated[
    str | None,
    typer.Option(help="The first day, as 07-09 or 2026-07-09. [default: the whole file]"),
]
Days = Annotated[int | None, typer.Option(help="How many days. [default: one from --day]")]
WeatherError = Annotated[float, typer.Option(help="By how many °C the forecast may be wrong.")]
Timezone = Annotated[str | None, typer.Option(help="The local clock, as in Europe/Berlin.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy or mdy, for dates such as 01/02/2026.")]
Stamps = Annotated[
    str | None, typer.Option(help="start or end: which end of its interval a table's time marks.")
]
Encoding = Annotated[str | None, typer.Option(help="The files' code page, if not Unicode.")]
Sheet = Annotated[str | None, typer.Option(help="The fleet's sheet in a workbook.")]
Read = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE.OPTION=VALUE",
        help="How to read one of the files, as in weather.unit=F or prices.where.Zone=EAST. "
        "Repeat it as needed.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object only.")]
Scheduler = Annotated[str | None, typer.Option(help="Address of a Dask scheduler to work on.")]


def executor_of(stack: ExitStack, scheduler: str | None) -> Any:
    if scheduler is None:
        return None
    from ..studies.sweeping import dask_executor

    return stack.enter_context(dask_executor(scheduler))


def require_no_input(output: Path | None, inputs: Iterable[Path | str | None]) -> None:
    if output and output.resolve() in [Path(file).resolve() for file in inputs if file]:
        raise eg.InputError(
            f"{output}: is an input, and would be overwritten. Save to another file."
        )


def require_with(needed: str, present: object, **given: object) -> None:
    """Refuse options that mean nothing without `needed`."""
    if not present and (idle := [name for name, value in given.items() if value]):
        raise eg.InputError(f"--{idle[0].replace('_', '-')} needs {needed}. Add it, or drop both.")


def saved_bank(file: Path) -> eg.Bank:
    if not isinstance(bank := eg.load(file), eg.Bank):
        raise eg.InputError(f"{file}: holds one battery without its devices. Give a saved bank.")
    return bank
