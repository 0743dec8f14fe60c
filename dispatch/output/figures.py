"""The figures of a study."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from esbm_grid import Bank, plots
from esbm_grid.plots.style import panels_on

from .tables import Regions, StudyTables

_FEATURED_KINDS = ("esbm", "causal", "nbm", "sbm", "yardstick", "none")
_MAPPED_MINUTES = 7 * 1440


#: A file's stem, a caption, and a plot that waits for its `ax`, or one for each panel.
Drawing = tuple[str, str, Callable[..., Any] | list[Callable[..., Any]]]


def drawn(drawings: Iterable[Drawing]) -> Iterator[tuple[str, str, Figure]]:
    """Each drawing on a figure of its own, without pyplot and so without a window."""
    for stem, caption, draw in drawings:
        each_panel = draw if isinstance(draw, list) else [draw]
        figure = Figure()
        for plot, ax in zip(each_panel, panels_on(figure, 1, len(each_panel)), strict=True):
            plot(ax=ax)
        yield stem, caption, figure


def saved(
    figures: Iterable[tuple[str, str, Figure]], folder: Path, formats: Sequence[str] = ()
) -> list[tuple[str, bytes]]:
    """Write each figure, and return its caption with its PNG image."""
    kinds = list(dict.fromkeys(["png", *formats]))
    return [
        (caption, plots.save_figure(figure, folder / stem, kinds)[0].read_bytes())
        for stem, caption, figure in figures
    ]


def study_figures(results: StudyTables) -> Iterator[tuple[str, str, Figure]]:
    """File stem, caption and figure of everything that this study has to show."""
    return drawn(_drawings(results))


def limit_drawings(bank: Bank, whose: str) -> Iterator[Drawing]:
    """The limits of a bank with weather: as curves, or for a long period as a heat map."""
    if (bank.steps or 0) * bank.step_minutes > _MAPPED_MINUTES and bank.step_minutes < 720:
        yield "limits", f"The power that {whose} can cut.", partial(plots.plot_year, bank)
    elif bank.steps:
        for quantity in ("power", "energy"):
            caption = f"The {quantity} limits of {whose} through the period."
            yield f"{quantity}-limits", caption, partial(plots.plot_limits, bank, quantity)


def _letter_drawings(regions: Regions, step_minutes: float) -> Iterator[Drawing]:
    """Regions have two axes, so their ESBMs are those of two steps."""
    fleet = regions.fleet
    scenarios = regions.limits
    horizons = " Its μ is for a horizon of 2 steps, and so may differ from the table's."
    first, *others = scenarios
    shown = [first, *others[-1:]]
    caption = (
        "Fig. 1. All that the fleet can deliver over two steps from rest, which the letter calls "
        "its realistic aggregate flexibility (RAF), with the SBM, the NBM and the ESBM that "
        "touches it"
    )
    caption += f": (a) as for {first}; (b) under the limits of {shown[-1]}." if others else "."
    region = partial(plots.plot_regions, fleet, step_minutes=step_minutes)
    yield (
        "fig-1",
        caption + horizons,
        [partial(region, limits=scenarios[name], name=name) for name in shown],
    )
    if others:
        caption = "Fig. 2. How line limits shrink (a) the RAF, and (b) the ESBM that touches it."
        both = (plots.plot_limited_regions, plots.plot_limited_esbms)
        yield (
            "fig-2",
            caption + horizons,
            [partial(plot, fleet, scenarios, step_minutes=step_minutes) for plot in both],
        )


def _drawings(results: StudyTables) -> Iterator[Drawing]:
    if results.regions is not None:
        yield from _letter_drawings(results.regions, results.summary["step_minutes"])
    table = results.table
    series = results.timeseries
    firsts = [name for kind in _FEATURED_KINDS for name in table.index[table.kind == kind][:1]]
    firsts[:0] = table.index[~table.kind.isin(_FEATURED_KINDS)][:1]  # another method comes first
    following = [
        (name, bank)
        for name, banks in results.batteries.items()
        for bank in banks[:1]
        if isinstance(bank, Bank) and bank.steps
    ]
    firsts = list(dict.fromkeys([*dict(following[:1]), *firsts]))
    among = list(table.index)
    star = firsts[0]
    flexible = [name for name in firsts if name in results.temperatures]
    if table.wind_utilization.notna().all():
        yield (
            "wind-utilization",
            "Wind utilization of each model.",
            partial(plots.plot_wind_utilization, table),
        )
        if flexible:
            yield (
                "tradeoff",
                "Wind utilization against the energy left undelivered. Top left is best.",
                partial(plots.plot_tradeoff, table),
            )
        yield "curtailment", "Wind energy curtailed.", partial(plots.plot_curtailment, series)
    yield "dispatch", f"The dispatch with model {star}.", partial(plots.plot_dispatch, series[star])
    if "price_min_per_mwh" in series[star]:
        yield "prices", f"Nodal prices with model {star}.", partial(plots.plot_prices, series[star])
    if series[star].line_loading.any():
        yield (
            "line-loading",
            "The most loaded line.",
            partial(plots.plot_line_loading, results.series_of(*firsts[:2]), among=among),
        )
    if flexible:
        yield (
            "battery-state",
            "Energy stored in the batteries.",
            partial(plots.plot_battery_state, results.series_of(*flexible[:2]), among=among),
        )
        yield (
            "delivery",
            f"Instructed and delivered power with model {star}.",
            partial(plots.plot_delivery, series[star], star, among=among),
        )
        caption = f"A few devices' temperatures with model {star}."
        if following:
            caption += " A room leaves its band only where its thermostat alone would."
        yield (
            "temperatures",
            caption,
            partial(plots.plot_temperatures, results.temperatures[star]),
        )
    if following:
        name, bank = following[0]
        yield from limit_drawings(bank, f"model {name} for {results.summary['fleets'][0]['name']}")
