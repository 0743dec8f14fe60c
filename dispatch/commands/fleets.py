"""The commands that make a fleet table: from a head count, or from thermostats' logs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import esbm_grid as eg

from . import options as opt
from .arguments import value_of, values_of

if TYPE_CHECKING:
    import pandas as pd

Out = Annotated[Path, typer.Option(help="The fleet table to write, as CSV.")]
Force = Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")]
_LISTED_HOUSES = 20
_SHOWN = {
    "storage_kw": "kW for 1 °C in 1 h",
    "first_half_kw": "first half",
    "second_half_kw": "second half",
    "error_c": "fit °C",
    "no_change_c": "no change °C",
}


def _require_new(out: Path, force: bool) -> None:
    if out.is_dir() or not out.absolute().parent.is_dir() or out.suffix.casefold() == ".xlsx":
        raise eg.InputError(f"{out}: give the name of a CSV file in a folder that exists.")
    if out.exists() and out.stat().st_size and not force:
        raise eg.InputError(f"{out}: exists already. Give another name, or add --force.")


def _is_earlier_fit(out: Path) -> bool:
    from esbm_grid.io.files import read_bytes

    return out.is_file() and read_bytes(out).partition(b"\n")[0].endswith(b",error_c,no_change_c")


def _write(out: Path, table: "pd.DataFrame") -> None:
    from esbm_grid.io.files import write_atomically

    from ..output.spreadsheet import csv_text

    write_atomically(out, csv_text(table))


def devices(
    counts: Annotated[
        list[str],
        typer.Argument(
            metavar="KIND=COUNT...",
            help="Of central-ac, room-ac, heat-pump, water-heater and refrigerator.",
        ),
    ],
    out: Out = Path("fleet.csv"),
    rows: Annotated[int, typer.Option(help="The most distinct rows of each kind.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same table.")] = 0,
    force: Force = False,
    half_band: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[KIND=]°C",
            help="How far the programme may move a device from its set point: for all, or for one "
            "kind. Repeat it as needed. [default: assumed ranges]",
        ),
    ] = None,
    buses: Annotated[
        str | None, typer.Option(help="Buses to deal the rows out over, as in a,b or 1..32.")
    ] = None,
) -> None:
    """Write a fleet of typical devices from a head count, as in central-ac=5000."""
    _require_new(out, force)
    pairs = [text.partition("=") for text in counts]
    if len({kind for kind, sign, _ in pairs if sign}) < len(pairs):
        raise eg.InputError("write each kind once, with its count, as in central-ac=5000.")
    numbers = {kind: value_of(number) for kind, _, number in pairs}
    bands: dict[str, float] = {}
    for kind, _, degrees in sorted(text.rpartition("=") for text in half_band or ()):
        bands |= dict.fromkeys([kind] if kind else numbers, value_of(degrees))
    labels = [""] if buses is None else values_of(buses)
    fleet = eg.typical_fleet(numbers, rows=rows, seed=seed, half_band_c=bands, buses=labels)
    table = fleet.to_frame().astype({"count": int})
    table = table.drop(columns="bus") if buses is None else table
    _write(out, table.assign(outdoor=["yes" if each else "no" for each in fleet.outdoor]))
    print(f"{fleet!r}.\nThe parameters are typical ones, not yours.")
    if bands.keys() != numbers.keys():
        print(
            "The bands assume a programme that lets devices stray twice as far as their "
            "thermostats do.\nStored energy is proportional to the band; set yours with "
            "--half-band."
        )
    print(f"Next: esbm-grid offer {out}")


def fit(
    log: Annotated[
        list[Path], typer.Argument(help="Thermostat logs: tables, or ecobee's exports.")
    ],
    out: Out = Path("fleet.csv"),
    half_band: Annotated[
        float, typer.Option(help="Half the comfort band in °C, which logs cannot show.")
    ] = 1.0,
    rating_kw: Annotated[
        float | None, typer.Option(help="Electric power when running. Logs of run time need it.")
    ] = None,
    cop: Annotated[float | None, typer.Option(help="The COP to assume.")] = None,
    mode: Annotated[str | None, typer.Option(help="cooling or heating, if it logs both.")] = None,
    holdout: Annotated[float, typer.Option(help="The last share, to judge the fit on.")] = 0.3,
    timezone: opt.Timezone = None,
    date_order: opt.DateOrder = None,
    encoding: opt.Encoding = None,
    force: Force = False,
    read: opt.Read = None,
    weather: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A weather file, for logs without outdoors or sun."),
    ] = None,
    backup_kw: Annotated[
        float | None, typer.Option(help="The power of the backup heat whose run time ecobee logs.")
    ] = None,
    figure: Annotated[
        Path | None, typer.Option(help="Draw logged against fitted power, as PNG, SVG or PDF.")
    ] = None,
    known: Annotated[
        Path | None,
        typer.Option(help="A table by id of what you know, such as litres or rating_kw."),
    ] = None,
) -> None:
    """Fit a fleet table to thermostats' logs."""
    from esbm_grid.fitting.fleet import PROVENANCE

    from . import console
    from .reading import Reading

    for output in (out, figure):
        opt.require_no_input(output, [*log, weather, known])
    if figure and figure.suffix[1:].casefold() not in ("png", "svg", "pdf"):
        raise eg.InputError(f"{figure}: give a name that ends in .png, .svg or .pdf.")
    _require_new(out, force or _is_earlier_fit(out))
    reading = Reading(
        {"log": log, "weather": weather},
        read,
        timezone=timezone,
        date_order=date_order,
        encoding=encoding,
    )
    with console.progress_bar() as show:
        found = reading.read(
            "log", half_band_c=half_band, rating_kw=rating_kw, cop=cop, mode=mode, holdout=holdout,
            weather=reading.reader("weather"), backup_kw=backup_kw, known=known,
            progress=lambda done, total: show("houses", done, total),
        )  # fmt: skip
    _write(out, found.table)
    if figure:
        eg.plots.save_figure(
            eg.plots.plot_fit(found), figure.with_suffix(""), [figure.suffix[1:].casefold()]
        )
    shown = found.table.set_index("id")[list(_SHOWN)]
    worst = shown.nlargest(_LISTED_HOUSES, "error_c").rename(columns=_SHOWN)
    title = "Storage, and the error an hour ahead on held-out data"
    if len(worst) < len(shown):
        title += ", the largest"
    console.print_table(title, worst.map("{:.3f}".format))
    console.print_notes("Left out", (f"{name}: {why}." for name, why in found.left_out.items()))
    console.print_notes("Parameters", [PROVENANCE])
    console.say(f"\n{found!r}.\nWritten to {out}.")
