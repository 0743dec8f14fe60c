"""The commands that work on a case: run, sweep, init and check."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from .arguments import assignments, value_of, values_of
from .options import Scheduler, executor_of

CaseName = Annotated[
    str,
    typer.Argument(
        help="A TOML file or its folder, or a shipped case: letter, letter-closest, hot-day, "
        "cold-morning, reserve-day, distinct-10k, feeder-33, rts-gmlc."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in time.steps=24."),
]
Models = Annotated[
    str,
    typer.Option(
        help="Only these models or kinds, such as homothet, separated by commas.",
        show_default=False,
    ),
]
Formats = Annotated[str, typer.Option(help="Figure formats among png, svg and pdf.")]


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    return {key: value_of(text) for key, text in assignments(settings).items()}


def _names(models: str) -> list[str]:
    return [name.strip() for name in models.split(",") if name.strip()]


def run(
    case: CaseName = "letter",
    out: Annotated[Path, typer.Option(help="Folder for the results.")] = Path("results"),
    models: Models = "",
    settings: Settings = None,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Feed the devices' real response back.")
    ] = False,
    ac: Annotated[
        bool, typer.Option("--ac-check", help="Check each step by AC power flow.")
    ] = False,
    formats: Formats = "png",
    scheduler: Scheduler = None,
    equivalent_hours: Annotated[
        float | None,
        typer.Option(help="Find the grid storage of this duration that each model is worth."),
    ] = None,
) -> None:
    """Run a case: batteries, rolling dispatch, replay, figures and report."""
    from . import console

    overrides = _overrides(settings) | ({"dispatch.closed_loop": True} if closed_loop else {})
    with ExitStack() as stack:
        show = stack.enter_context(console.progress_bar())
        from ..output.writing import require_writable
        from ..studies.study import run_case

        require_writable(out, _names(formats))
        executor = executor_of(stack, scheduler)
        results = run_case(
            case,
            overrides,
            models=_names(models),
            executor=executor,
            progress=show,
            equivalent_hours=equivalent_hours,
        )
        if ac:
            from ..studies.ac_flow import with_ac_checks

            results = with_ac_checks(results, show)
        results.save(out, _names(formats))
    console.print_summary(results.summary)
    console.say(f"\nWritten to {out}. Open {out / 'report.html'}.")


def sweep(
    case: CaseName = "letter",
    out: Annotated[Path, typer.Option(help="Folder for the points and the table.")] = Path("sweep"),
    days: Annotated[str | None, typer.Option(help="Days, as in 2020-01-01..2020-01-20.")] = None,
    seeds: Annotated[str | None, typer.Option(help="Seeds, as in 1..10 or 1,5,9.")] = None,
    fleet_scales: Annotated[str | None, typer.Option(help="Factors on every fleet's size.")] = None,
    line_scales: Annotated[
        str | None, typer.Option(help="Factors on the network's ratings and the fleets' limits.")
    ] = None,
    sigmas: Annotated[str | None, typer.Option(help="Values of σ in MW.")] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="Any other key, as in models.ESBM1.mu=0,0.5,1."),
    ] = None,
    models: Models = "",
    settings: Settings = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes. [default: one a core]")
    ] = None,
    scheduler: Scheduler = None,
    reference: Annotated[
        str | None, typer.Option(help="The model to compare the others with. [default: the first]")
    ] = None,
    band_scales: Annotated[str | None, typer.Option(help="Factors on every comfort band.")] = None,
    fleet_line_scales: Annotated[
        str | None, typer.Option(help="Factors on the fleets' line limits alone.")
    ] = None,
    formats: Formats = "png",
    measure: Annotated[
        str | None,
        typer.Option(help="The column of the results to draw and tabulate, such as net_cost."),
    ] = None,
) -> None:
    """Run a case at every combination of settings, and draw the curves. Run it again to resume."""
    from ..casefile.reading import load_case
    from ..studies import sweeping
    from . import console

    named = {
        "time.day": days,
        "seed": seeds,
        "scale.fleets": fleet_scales,
        "scale.bands": band_scales,
        "scale.lines": line_scales,
        "scale.fleet_lines": fleet_line_scales,
        "uncertainty.sigma_mw": sigmas,
    }
    axes = {
        key: values_of(text)
        for key, text in (named | assignments(vary)).items()
        if text is not None
    }
    loaded = load_case(case, _overrides(settings))
    with ExitStack() as stack:
        executor = executor_of(stack, scheduler)
        show = stack.enter_context(console.progress_bar())
        table = sweeping.sweep(
            loaded,
            axes,
            out,
            models=_names(models),
            workers=workers,
            executor=executor,
            progress=lambda done, total: show("points", done, total),
            reference=reference,
            formats=_names(formats),
            measure=measure,
        )
    if (out / "summary.csv").exists():
        from ..output.comparing import summarize
        from ..output.sweep_tables import readable, repeats_note

        title = "Means over days and seeds, and differences from the reference with 95% intervals"
        summary = summarize(table, reference, measure=measure)
        console.print_table(title, readable(summary, measure))
        if "left_out" in summary:
            console.say(repeats_note(summary))
        console.say(f"\nOpen {out / 'report.html'}.")
    failed = table[table.error.notna()]
    for _, row in failed.head(10).iterrows():
        console.complain("failed", f"{', '.join(f'{key}={row[key]}' for key in axes)}: {row.error}")
    console.say(
        f"{len(table)} rows written to {out / sweeping.TABLE}; {len(failed)} point(s) failed."
    )
    raise typer.Exit(1 if len(failed) else 0)


def init(
    path: Annotated[
        Path, typer.Argument(help="The case file to write, or a folder for it.")
    ] = Path("case.toml"),
) -> None:
    """Write a commented case, and a fleet table beside it, to edit."""
    from ..casefile.starter import write_starter

    case, fleet = write_starter(path)
    print(f"Wrote {case} and {fleet}. Edit them, then: esbm-grid run {case}")


def check(case: CaseName = "letter", settings: Settings = None) -> None:
    """Validate a case and its files without solving, and list all its problems."""
    from ..casefile.assembly import check_case
    from . import console

    study = check_case(case, _overrides(settings))
    system = study.system
    must_take = f"{system.must_take.sum()} must-take plant(s), " if system.must_take.any() else ""
    console.say(
        f"{case} is valid: {len(system.network.buses)} buses, "
        f"{len(system.generators)} generator(s), {system.wind.sum()} wind farm(s), "
        f"{system.solar.sum()} solar plant(s), {must_take}"
        f"{system.steps} step(s) of {system.step_minutes:g} minutes."
    )
    for site in study.sites:
        console.say(f"  {site.name} at bus {system.network.buses[site.bus]}: {site.fleet!r}")
    console.say(f"  models: {', '.join(model.name for model, _ in study.models)}")
