"""``esbm-grid offer``: what a fleet can promise, and what that is worth."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer

import esbm_grid as eg

from . import options as opt

_MW_IN = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}


def offer(
    fleet: opt.FleetFile,
    weather: opt.WeatherFile = None,
    day: opt.Day = None,
    days: opt.Days = None,
    weather_error: opt.WeatherError = 0.0,
    prices: Annotated[
        Path | None, typer.Option(help="Prices for each MWh, by time or by hour of the day.")
    ] = None,
    price_column: Annotated[str | None, typer.Option(help="Their column, among several.")] = None,
    load: Annotated[
        Path | None, typer.Option(help="The metered load, with the fleet's own in it.")
    ] = None,
    load_column: Annotated[str | None, typer.Option(help="Its column, among several.")] = None,
    demand_charge: Annotated[
        float | None, typer.Option(help="The charge for each kW of a month's peak.")
    ] = None,
    batteries: Annotated[int, typer.Option(help="Most batteries. More capture more.")] = 4,
    limits: opt.LimitsFile = None,
    schedules: opt.SchedulesFile = None,
    step_minutes: opt.StepMinutes = 10,
    timezone: opt.Timezone = None,
    date_order: opt.DateOrder = None,
    stamps: opt.Stamps = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for tables, figures and a report.")
    ] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Say what a fleet can shed or add in each hour, and what that saves."""
    from esbm_grid.base.errors import recorded_warnings, require_count
    from esbm_grid.market.offering import require_offer_step

    from .. import console
    from ..output import offer_tables

    require_offer_step(step_minutes)
    require_count("--days", 1 if days is None else days)
    opt.require_with("--weather", weather, weather_error=weather_error)
    opt.require_with("--weather, --prices or --load", weather or prices or load, day=day, days=days)
    opt.require_with("--prices", prices, price_column=price_column)
    opt.require_with("--load", load, load_column=load_column, demand_charge=demand_charge)
    opt.require_with("--demand-charge", demand_charge is not None, load=load)
    if out:
        from ..output.offer_folder import require_offer_writable, save_offer

        require_offer_writable(out)
    reading = {
        "timezone": timezone,
        "date_order": date_order,
        "stamps": stamps,
        "encoding": encoding,
    }
    with recorded_warnings() as said, console.progress_bar() as show:
        devices = eg.read_fleet(fleet, encoding=encoding, sheet=sheet, schedules=schedules)
        lines = eg.read_limits(limits, encoding=encoding) if limits else None
        series = _series(
            weather, (prices, price_column), (load, load_column), step_minutes, day, days, reading
        )
        found = eg.offer(
            devices, **series, demand_charge=demand_charge, batteries=batteries, limits=lines,
            step_minutes=step_minutes, weather_error_c=weather_error, progress=show,
        )  # fmt: skip
        if out:
            show(f"writing {out}", 0, 1)
            save_offer(found, out, tuple(said))
    if as_json:
        print(json.dumps(offer_tables.offer_summary(found, said), indent=2, allow_nan=False))
        return
    console.say(offer_tables.described(found))
    for title, table in (offer_tables.held_tables(found) | offer_tables.bill_table(found)).items():
        console.print_table(title, table)
    console.print_notes("Terms", (f"{k}: {words}" for k, words in offer_tables.TERMS.items()))
    console.print_notes("Certificate", [str(found.bank.certificate)])
    console.print_notes("Worth", offer_tables.worth(found))
    console.say(
        f"\nWritten to {out}. Open {out / 'report.html'}."
        if out
        else "\nAdd --out DIR for each row's power and temperature, figures and a report."
    )


def _series(
    weather: str | None,
    prices: tuple[Path | None, str | None],
    load: tuple[Path | None, str | None],
    step_minutes: float,
    day: str | None,
    days: int | None,
    reading: dict[str, Any],
) -> dict[str, Any]:
    """The load sets the period, or else the weather, or else the prices."""
    found: dict[str, Any] = {}
    steps = None
    times = None
    if load[0]:
        metered = eg.read_series(
            load[0], load[1], step_minutes=step_minutes, day=day, days=days or 1, **reading
        )
        if days and not day:
            metered = metered.iloc[: round(days * 1440 / step_minutes)]
        unit = re.search(r"(?<![a-z])([kmg]?w)h?(?![a-z])", str(metered.name).casefold())
        found["load_mw"] = metered * (_MW_IN[unit[1]] if unit else 1.0)
        steps = len(metered)
        if hasattr(metered.index, "month"):
            times = metered.index
            day = day or f"{metered.index[0]:%m-%d %H:%M}"
    if weather:
        found["weather"] = eg.read_weather(weather, step_minutes, day, days, steps=steps, **reading)
        times = found["weather"].index if times is None else times
    if prices[0]:
        steps = steps or (days and round(days * 1440 / step_minutes))
        period = {"day": day, "steps": steps} if times is None else {"day": day, "times": times}
        found["prices"] = eg.read_prices(
            prices[0], prices[1], step_minutes=step_minutes, **period, **reading
        )
    return found
