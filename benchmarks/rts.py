"""RTS-GMLC: against PLEXOS's published solution, and a year's worth of days with fleets."""

import warnings

import numpy as np
import pandas as pd

import esbm_dispatch as ed
from esbm_grid import plots
from esbm_grid.plots.style import model_line, model_marker, prepared, with_legend

from .measure import Row, seconds, timed

#: A separate MILP's cost and lower bound, to a gap of 0.1%, for one day from a free state.
SEPARATE = {
    "2020-04-15": (801_432, 800_653),
    "2020-07-06": (2_060_510, 2_058_794),
    "2020-07-15": (1_549_427, 1_548_061),
}
#: Chosen before any was run. The case was set up on 15 July.
TWELVE_DAYS = [f"2020-{month:02}-20" for month in range(1, 13)]


def _bare(folder, day, commitment):
    """Hourly, on the day-ahead series, and without reserve, storage, fleets or quick starts."""
    settings = {"network": {"source": folder / "RTS_Data", "series": "day-ahead"}, "storage": []}
    settings |= {"fleets": [], "weather": None, "reserves": None, "uncertainty": {}, "models": []}
    settings |= {"time": {"day": day, "step_minutes": 60}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*left out")
        changes = settings | {"commitment": commitment | {"quick_start": False}}
        return ed.check_case("rts-gmlc", changes).system


def checks(folder):
    if folder is None:
        return
    plexos = folder / "plexos"
    prices = pd.read_csv(plexos / "price.csv", index_col=0)
    for day, cost in pd.read_csv(plexos / "running-cost.csv", index_col=0).running_cost.items():
        schedule = ed.dispatch(_bare(folder, day, {"file": plexos / "commitment.csv"}))
        theirs = prices.loc[day : f"{day} 23:59", list(schedule.system.network.buses)].to_numpy()
        ours = schedule.cost - schedule.start_cost
        near = (np.abs(schedule.price_per_mwh - theirs) <= 0.5).mean()
        yield Row(
            f"{day}, PLEXOS's commitment", f"${ours:,.0f}", f"PLEXOS: ${cost:,.0f}",
            f"{ours / cost - 1:+.4%}; {near:.1%} of prices within $0.50", "0.02%, 95%",
            abs(ours / cost - 1) <= 2e-4 and near >= 0.95,
        )  # fmt: skip
    for day, (cost, bound) in SEPARATE.items():
        system = _bare(folder, day, {"solve": True})
        took_s, system = timed(lambda system=system: ed.commit(system))
        ours = ed.dispatch(system).cost
        yield Row(
            f"{day}, our commitment", f"${ours:,.0f} in {seconds(took_s)}",
            f"a separate MILP: ${cost:,.0f}", f"{ours / cost - 1:+.2%}", "1%",
            bound <= ours <= 1.01 * cost,
        )  # fmt: skip


def twelve_days(folder, weather, figure=None):
    if folder is None or weather is None:
        return
    tables = {}
    took = []
    for day in TWELVE_DAYS:
        settings = {"network.source": folder / "RTS_Data", "weather.file": weather, "time.day": day}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(left out|no real-time file)")
            took_s, results = timed(lambda settings=settings: ed.run_case("rts-gmlc", settings))
        table = results.table
        wind_mwh = results.timeseries["none"].wind_available_mw.sum() / 6
        saving = table.net_cost["none"] - table.net_cost
        tables[day] = table.assign(wind_mwh=wind_mwh, saving=saving)
        took.append(took_s)
    days = pd.concat(tables, names=["day"])
    days["used_mwh"] = days.wind_utilization * days.wind_mwh
    for name, own in days.groupby("name", sort=False):
        total = own.sum(numeric_only=True)
        yield Row(
            f"Twelve days, {name}", f"η_w {total.used_mwh / total.wind_mwh:.2%}",
            f"net cost ${total.net_cost:,.0f}, saving ${total.saving:,.0f} "
            f"(worst day ${own.saving.min():,.0f})",
            f"reserve held {total.reserve_up_mwh:,.0f} MWh, of it undelivered "
            f"{total.reserve_undelivered_mwh:,.1f}; energy undelivered "
            f"{total.undelivered_mwh:,.1f} MWh; shed {total.shed_mwh:,.1f} MWh",
        )  # fmt: skip
    yield Row(
        "A day of rts-gmlc, five models", f"median {seconds(np.median(took))}",
        f"the slowest: {seconds(max(took))}", "", "60 s", max(took) <= 60,
    )  # fmt: skip
    if figure:
        _draw(days, figure)


def _draw(days, path):
    shown = {
        "wind_utilization": ("Wind utilization η$_w$ (%)", 100),
        "saving": ("Net cost saved (1000 \\$)", 1e-3),
        "reserve_up_mwh": ("Reserve held by fleets (MWh)", 1),
        "undelivered_mwh": ("Energy undelivered (MWh)", 1),
    }
    names = list(days.index.unique("name"))
    axes = plots.panels(2, 2)
    for ax, (column, (label, factor)) in zip(axes, shown.items(), strict=True):
        prepared(ax, "Month, on its 20th day", label).set_xticks(range(1, 13))
        for name in names:
            style = model_line(name, names) | {"marker": model_marker(name, names), "ms": 3}
            ax.plot(range(1, 13), factor * days[column][:, name], linewidth=0.9, **style)
    with_legend(axes[0], 3.2)
    plots.save_figure(axes[0], path)
