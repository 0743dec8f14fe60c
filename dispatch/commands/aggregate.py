"""``esbm-grid aggregate``: from a fleet to batteries."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import esbm_grid as eg

from . import options as opt


def aggregate(
    fleet: opt.FleetFile,
    limits: opt.LimitsFile = None,
    step_minutes: opt.StepMinutes = 10,
    horizon: Annotated[
        int | None, typer.Option(help="Steps to certify the ESBM for. [default: 1]")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="direct (the default), bisection or grid.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="Bracket or grid step of μ. [default: 0.01]")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(help="Seconds to search for μ. [default: 30]")
    ] = None,
    criterion: Annotated[
        str, typer.Option(help="The SBM's: n_minus, n_plus or capacity.")
    ] = "n_minus",
    alpha: Annotated[float | None, typer.Option(help="α of the SBM, NBM and ESBM, in 1/h.")] = None,
    causal: Annotated[
        bool, typer.Option("--causal", help="Build causal batteries, not an ESBM.")
    ] = False,
    batteries: Annotated[
        int | None, typer.Option(help="Most causal batteries. [default: 1]")
    ] = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    save: Annotated[
        Path | None, typer.Option(help="Save the ESBM or the bank to this file.")
    ] = None,
    as_json: opt.AsJson = False,
    scheduler: opt.Scheduler = None,
    weather: opt.WeatherFile = None,
    day: opt.Day = None,
    days: opt.Days = None,
    weather_error: opt.WeatherError = 0.0,
    schedules: opt.SchedulesFile = None,
    timezone: opt.Timezone = None,
    date_order: opt.DateOrder = None,
    read: opt.Read = None,
) -> None:
    """Turn a fleet into batteries: the SBM, the NBM, and an ESBM or a causal bank.

    With --weather, the bank follows the weather, and the SBM and NBM are for its mean.
    """
    given = {
        "horizon": horizon,
        "method": method,
        "tolerance": tolerance,
        "time_limit_s": time_limit,
    }
    search: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    causal = causal or weather is not None
    if causal and search:
        raise eg.InputError(
            "causal batteries hold for any horizon and need no search for μ. Drop --horizon, "
            f"--method, --tolerance and --time-limit, or {'--weather' if weather else '--causal'}."
        )
    if batteries is not None and not causal:
        raise eg.InputError("--batteries sizes a causal bank. Add --causal.")
    opt.require_with("--weather", weather, day=day, days=days, weather_error=weather_error)
    opt.require_no_input(save, (fleet, limits, weather, schedules))
    from .reading import Reading

    files = {"fleet": fleet, "schedules": schedules, "limits": limits, "weather": weather}
    reading = Reading(files, read, timezone=timezone, date_order=date_order, encoding=encoding)
    reading.default("fleet", sheet=sheet)
    devices = reading.fleet()
    lines = reading.read("limits")
    forecast = None
    steady = devices
    if weather is not None:
        from esbm_grid.model.thermostats import averaged
        from esbm_grid.model.weather import as_weather

        reading.skip_sun_unless_needed(devices)
        forecast = reading.read("weather", step_minutes=step_minutes, day=day, days=days)
        steady = averaged(devices, as_weather(forecast, step_minutes))
    elif not devices.flexible.any():
        raise eg.InputError(f"{fleet}: no device offers flexibility. Check mode and ambient_c.")
    shown: dict[str, Any] = {}
    if steady.flexible.any():
        shown = {"SBM": eg.sbm(steady, criterion, alpha), "NBM": eg.nbm(steady, alpha)}
    caveats = dict.fromkeys(shown if weather else (), " At the mean temperature only.")
    answer: dict[str, Any] = {name.lower(): unit.to_dict() for name, unit in shown.items()}
    for name, caveat in caveats.items():
        answer[name.lower()]["certificate"] += caveat
    built: eg.Bank | eg.Battery
    if causal:
        built = eg.causal_bank(
            devices, 1 if batteries is None else batteries, step_minutes, lines, weather=forecast,
            weather_error_c=weather_error,
        )  # fmt: skip
        answer |= _described(built)
        shown |= {f"causal {at + 1}": unit for at, unit in enumerate(built)}
    else:
        with ExitStack() as stack:
            built = shown["ESBM"] = eg.esbm(
                devices,
                step_minutes=step_minutes,
                limits=lines,
                criterion=criterion,
                alpha_per_h=alpha,
                executor=opt.executor_of(stack, scheduler),
                **search,
            )
        answer["esbm"] = built.to_dict()
    if save:
        eg.save(built, save)
    if as_json:
        print(json.dumps(answer, indent=2))
        return
    from . import console

    console.print_batteries(repr(steady), shown, caveats)
    if isinstance(built, eg.Battery):
        console.say(f"\nCertified μ = {built.mu:.4f}; no μ above {built.mu_upper:.4f} can be.")
    elif weather:
        console.say("\nThe causal figures are means over the period. --json gives every step's.")
    console.say("The energy C may run out before n₋ is reached. See: esbm-grid offer --help")


def _described(bank: "eg.Bank") -> dict[str, Any]:
    """With weather, every step's limits too."""
    units = [
        unit.to_dict()
        | (unit.to_frame().to_dict("list") if isinstance(unit, eg.WeatherBattery) else {})
        for unit in bank
    ]
    return {"causal": units} | ({"baseline_mw": bank.baseline_mw.tolist()} if bank.steps else {})
