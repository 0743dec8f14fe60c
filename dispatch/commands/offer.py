"""``esbm-grid offer``: what a fleet can promise, and what that is worth."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import esbm_grid as eg

from . import options as opt


def offer(
    fleet: Annotated[Path, typer.Argument(help="A fleet table, or a saved bank (.json).")],
    weather: opt.WeatherFile = None,
    day: opt.Day = None,
    days: opt.Days = None,
    weather_error: opt.WeatherError = 0.0,
    prices: Annotated[
        Path | None, typer.Option(help="Prices by time, or a tariff: a table or URDB JSON.")
    ] = None,
    price_column: Annotated[str | None, typer.Option(help="Their column, among several.")] = None,
    load: Annotated[
        Path | None, typer.Option(help="The metered load, with the fleet's own in it.")
    ] = None,
    load_column: Annotated[str | None, typer.Option(help="Its column, among several.")] = None,
    demand_charge: Annotated[
        float | None, typer.Option(help="The charge for each kW of a month's peak.")
    ] = None,
    batteries: Annotated[
        int | None, typer.Option(help="Most batteries. More capture more. [default: 4]")
    ] = None,
    limits: opt.LimitsFile = None,
    schedules: opt.SchedulesFile = None,
    step_minutes: Annotated[
        float | None, typer.Option(help="Length of a step. [default: 10]")
    ] = None,
    timezone: opt.Timezone = None,
    date_order: opt.DateOrder = None,
    stamps: opt.Stamps = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for tables, figures and a report.")
    ] = None,
    as_json: opt.AsJson = False,
    read: opt.Read = None,
    shift_only: Annotated[
        bool, typer.Option("--shift-only", help="Keep the rooms' mean temperature: only shift.")
    ] = False,
    no_new_peak: Annotated[
        bool, typer.Option("--no-new-peak", help="Keep the schedule within the present peak.")
    ] = False,
    locks: Annotated[
        str | None,
        typer.Option(
            metavar="ON,OFF",
            help="For on/off devices: the minutes that each must stay on and off. The offer is "
            "then tested on such devices.",
        ),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help="The share that those may leave undelivered. [default: 0.01]"),
    ] = None,
    feeder: Annotated[
        str | None,
        typer.Option(
            metavar="NETWORK",
            help="The feeder whose voltages and ratings to keep: a pandapower name or file, or a "
            "MATPOWER file. A fleet without buses is spread over its loads.",
        ),
    ] = None,
    v_min: Annotated[float | None, typer.Option(help="In pu. [default: the feeder's own]")] = None,
    v_max: Annotated[float | None, typer.Option(help="In pu. [default: the feeder's own]")] = None,
    power_factor: Annotated[
        float | None, typer.Option(help="The devices'. [default: 0.95]")
    ] = None,
    load_scale: Annotated[
        float | None, typer.Option(help="A factor on the feeder's other load. [default: 1]")
    ] = None,
    generation_scale: Annotated[
        float | None,
        typer.Option(
            help="A factor on its static generators. By default, solar follows the weather's sun, "
            "and the others may give anything."
        ),
    ] = None,
) -> None:
    """Say what a fleet can shed or add in each hour, and what that saves."""
    from esbm_grid.base.errors import recorded_warnings, require_count
    from esbm_grid.market.offering import require_offer_step

    from ..output import offer_tables
    from . import console
    from .offer_series import series_for_bank, series_of_files
    from .reading import Reading

    minutes = 10 if step_minutes is None else step_minutes
    require_offer_step(minutes)
    require_count("--days", 1 if days is None else days)
    opt.require_with("--weather", weather, weather_error=weather_error)
    opt.require_with("--weather, --prices or --load", weather or prices or load, day=day, days=days)
    opt.require_with("--prices", prices, price_column=price_column)
    opt.require_with("--load", load, load_column=load_column, demand_charge=demand_charge)
    opt.require_with("--demand-charge", demand_charge is not None, load=load)
    opt.require_with(
        "--prices or --load", prices or load, shift_only=shift_only, no_new_peak=no_new_peak
    )
    opt.require_with("--locks", locks, tolerance=tolerance)
    switching = _switching(locks, tolerance)
    on_feeder: dict[str, Any] = {
        "v_min_pu": v_min,
        "v_max_pu": v_max,
        "power_factor": power_factor,
        "load_scale": load_scale,
        "generation_scale": generation_scale,
    }
    opt.require_with(
        "--feeder",
        feeder,
        v_min=v_min,
        v_max=v_max,
        power_factor=power_factor,
        load_scale=load_scale,
        generation_scale=generation_scale,
    )
    is_bank = fleet.suffix.casefold() == ".json"
    opt.require_with(
        "a fleet table, not a bank", not is_bank, weather=weather, limits=limits,
        schedules=schedules, batteries=batteries, locks=locks, feeder=feeder,
    )  # fmt: skip
    if out:
        from ..output.offer_folder import require_offer_writable, save_offer

        require_offer_writable(out)

    files = {
        "fleet": fleet,
        "schedules": schedules,
        "limits": limits,
        "weather": weather,
        "prices": prices,
        "load": load,
    }
    reading = Reading(
        files, read, timezone=timezone, date_order=date_order, stamps=stamps, encoding=encoding
    )
    reading.default("fleet", sheet=sheet)
    reading.default("prices", column=price_column)
    reading.default("load", column=load_column)
    with recorded_warnings() as said, console.progress_bar() as show:
        devices: eg.Fleet | eg.Bank
        if is_bank:
            devices = opt.saved_bank(fleet)
            series = series_for_bank(devices, reading, day, days)
        else:
            devices = reading.fleet()
            if feeder is None or generation_scale is not None:
                reading.skip_sun_unless_needed(devices)
            series = series_of_files(reading, minutes, day, days)
        own_limits = reading.read("limits")
        site = None
        if feeder and isinstance(devices, eg.Fleet):
            from .offer_feeder import OnFeeder

            show("the feeder's limits", 0, 1)
            if (outdoors := series.get("weather")) is not None:
                on_feeder["ghi_w_m2"] = outdoors.get("ghi_w_m2")
            site = OnFeeder(feeder, on_feeder, devices, own_limits)
            devices = site.fleet
            own_limits = site.limits(devices)
        found = eg.offer(
            devices,
            **series,
            demand_charge=demand_charge,
            batteries=batteries,
            limits=own_limits,
            step_minutes=step_minutes,
            weather_error_c=weather_error,
            progress=show,
            shift_only=shift_only,
            no_new_peak=no_new_peak,
            switching=switching,
        )
        tables = {
            "Bank" if is_bank else "Fleet": fleet,
            "Schedules": schedules,
            "Limits": limits,
            "Feeder": feeder,
        }
        named = [f"{role}: {file}." for role, file in tables.items() if file]
        found = replace(found, inputs=(*named, *found.inputs))
        findings = site.findings(found.bank) if site else None
        if out:
            show(f"writing {out}", 0, 1)
            save_offer(found, out, tuple(said), findings)
    if as_json:
        print(
            json.dumps(
                offer_tables.offer_summary(found, said, feeder=findings), indent=2, allow_nan=False
            )
        )
        return
    console.print_notes("What was read", found.inputs)
    console.say(f"\n{offer_tables.described(found)}")
    for title, table in (offer_tables.held_tables(found) | offer_tables.bill_table(found)).items():
        console.print_table(title, table)
    if (causes := offer_tables.limit_table(found)) is not None:
        console.print_table("What limits an hour's event from rest", causes)
    console.print_notes("The feeder", findings.sentences if findings else [])
    console.print_notes("Terms", (f"{k}: {words}" for k, words in offer_tables.TERMS.items()))
    console.print_notes("Certificate", [str(found.bank.certificate)])
    console.print_notes("Worth", offer_tables.worth(found))
    console.say(
        f"\nWritten to {out}. Open {out / 'report.html'}."
        if out
        else "\nAdd --out DIR for each row's power and temperature, figures and a report."
    )


def _switching(locks: str | None, tolerance: float | None) -> "eg.Switching | None":
    if locks is None:
        return None
    try:
        minutes = [float(part) for part in locks.split(",")]
    except ValueError:
        minutes = []
    if len(minutes) not in (1, 2) or minutes[0] < 0:
        raise eg.InputError(f"--locks {locks}: write the minutes on and off, as in 5,3, or one 5.")
    switching = eg.Switching(min_on_minutes=minutes[0], min_off_minutes=minutes[-1])
    return switching if tolerance is None else replace(switching, tolerance=tolerance)
