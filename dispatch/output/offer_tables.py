"""An offer as people and programs read it. The terminal, the JSON and the report share this."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from esbm_grid import Offer, Relief
from esbm_grid.market.holding import duration_name

from .provenance import versions

FORMAT = 1
_LISTED_HOURS = 48  # a longer period is summed up by hour of the day


@dataclass(frozen=True, eq=False)
class FeederFindings:
    """What is said of an offer's feeder, its voltage at each bus, and the best relief."""

    sentences: list[str]
    profile: pd.DataFrame
    relief: Relief | None


def offer_summary(
    found: Offer,
    warnings: Sequence[str] = (),
    held: bool = True,
    feeder: FeederFindings | None = None,
) -> dict[str, Any]:
    """What ``offer --json`` prints. What would outlast the weather is null.

    A folder has the `held` table as CSV, and leaves it out here.
    """

    def records(frame: pd.DataFrame) -> Any:
        return json.loads(frame.to_json(orient="records", date_format="iso", double_precision=12))

    bank = found.bank
    return {
        "format": FORMAT,
        "inputs": list(found.inputs),
        "certificate": str(bank.certificate),
        "step_minutes": bank.step_minutes,
        "saving": found.saving,
        "devices_saving": found.devices_saving,
        "share": found.share,
        "plan_saving": found.plan_saving,
        "saving_from_shifting": found.saving_from_shifting,
        **_changes(found),
        "bills": None if found.bills is None else records(found.bills.reset_index()),
        "batteries": [battery.to_dict() for battery in bank],
        **({"held": records(found.held)} if held else {}),
        **({} if feeder is None else {"feeder": _feeder_summary(feeder)}),
        "warnings": list(warnings),
        "versions": versions(),
    }


def _feeder_summary(feeder: FeederFindings) -> dict[str, Any]:
    figures = {
        "lowest_left_alone_pu": feeder.profile.left_alone_pu.min(),
        "lowest_worst_pu": feeder.profile.worst_pu.min(),
    }
    if (relief := feeder.relief) is not None:
        figures |= {
            name: getattr(relief, name) for name in ("fit_alone", "fit_controlled", "more_devices")
        }
    finite = {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
    return {"findings": feeder.sentences, "kept": relief and relief.kept, **finite}


def limit_table(found: Offer) -> pd.DataFrame | None:
    """What limits an hour's event from rest, by hour. Of many days, the commonest cause."""
    if "limited_by" not in found.held:
        return None
    events = found.held.query("duration_h == 1 and not prepared and limited_by != ''")
    causes = events.groupby([_clock(found, events), "direction"], sort=False).limited_by
    table = causes.agg(lambda names: names.mode()[0]).unstack(sort=False)
    return table.rename_axis(index=None, columns=None) if len(table) else None


def _clock(found: Offer, rows: pd.DataFrame) -> pd.Series:
    """The label of each row's hour. A long period is summed up by hour of the day."""
    last_hour = found.held.hour.max()
    long = last_hour >= _LISTED_HOURS
    if not found.bank.steps:
        return pd.Series("any hour", rows.index)
    if "time" in rows:
        return rows.time.dt.strftime("%H:%M" if long or last_hour < 24 else "%d %b %H:%M")
    return rows.hour.map(lambda hour: f"{hour % 24 if long else hour:02.0f}:00")


def _changes(found: Offer) -> dict[str, Any]:
    names = ("energy_change_mwh", "peak_change_mw", "temperature_change_c", "debt_mwh")
    known = found.schedule_mw is not None and found.announcement is None
    return {name: getattr(found, name) if known else None for name in names}


def held_tables(found: Offer) -> dict[str, pd.DataFrame]:
    """For each direction, by title: hours down, and durations across at rest and with notice."""
    held = found.held
    tables = {}
    long = held.hour.max() >= _LISTED_HOURS
    for direction, rows in held.groupby("direction", sort=False):
        clock = _clock(found, rows)
        columns = {}
        # With long steps, several durations come to the same number of them.
        for (notice, hours), part in rows.groupby(["prepared", "held_for_h"]):
            columns[f"{'notice' if notice else 'rest'} {duration_name(hours, '')}"] = part.held_mw
        an_hour = rows[(rows.duration_h == 1) & ~rows.prepared]
        columns[f"rebound {duration_name(an_hour.held_for_h.iloc[0], '')}"] = an_hour.rebound_mw
        if "released_mw" in rows and direction == "shed":
            columns["rebound, released"] = an_hour.released_mw
        table = pd.DataFrame({k: v.groupby(clock, sort=False).median() for k, v in columns.items()})
        title = f"MW that can be {direction.replace('add', 'added')} and held"
        if long:
            title += ", as the median over all days"
        tables[title] = _rounded_down(table)
    return tables


def _rounded_down(table: pd.DataFrame) -> pd.DataFrame:
    """Held power is never shown as more than it is, nor a rebound as less."""
    largest = np.nanmax([*table.to_numpy().ravel(), 1e-4])
    decimals = int(max(3 - np.floor(np.log10(largest)), 0))
    side = np.where(table.columns.str.startswith("rebound"), -1, 1)
    cut = side * np.floor(side * table * 10**decimals + 1e-7) / 10**decimals + 0.0
    return cut.map(lambda mw: "" if np.isnan(mw) else f"{mw:.{decimals}f}").rename_axis(None)


def bill_table(found: Offer) -> dict[str, pd.DataFrame]:
    """The months' peaks and bills by title, if a load was given."""
    if (bills := found.bills) is None:
        return {}
    table = pd.DataFrame(
        {
            name.replace("_mw", " MW").replace("_", " "): column.map(
                ("{:,.3f}" if name.endswith("_mw") else "{:,.0f}").format
            )
            for name, column in bills.items()
        }
    )
    if len(bills) > 1:
        table.loc["total"] = ["", "", *(f"{bills[c].sum():,.0f}" for c in bills.columns[2:])]
    return {"Each month's lowest peak, and the bill": table.rename_axis(None)}


def described(found: Offer) -> str:
    """The fleet, and the baseline that every figure is measured from."""
    fleet = found.bank.fleet
    baseline = found.bank.baseline_mw
    span = f"{baseline.max():.3g} MW"
    if np.ptp(baseline):
        span = f"{baseline.min():.3g} to {span}"
    said = (
        f"{fleet.count.sum():,.0f} devices in {len(fleet):,} rows, which draw {span} if left alone."
    )
    if found.bank.certificate.kind == "tested":
        return f"{said} They are on or off, and the figures are tested on such devices."
    return (
        f"{said} The figures are for devices that can draw any power. On/off devices deliver less: "
        "to see how much, offer the fleet table with --locks 5,5."
    )


def worth(found: Offer) -> list[str]:
    """The offer's worth, in sentences."""
    lines = []
    if found.plan_saving is not None and found.plan_saving > (found.saving or 0):
        lines.append(
            "If you know these prices beforehand and nobody else dispatches the fleet, you need no "
            f"battery: each row's own plan saves {found.plan_saving:,.2f}. An offer's folder has "
            "it as plan_kw.csv. All other figures are those of the bank, which an operator can "
            "dispatch without notice."
        )
    if found.saving is not None:
        lines.append(f"At these prices, the bank's best schedule saves {found.saving:,.2f}.")
        if found.share is not None:
            lines[-1] += (
                f" That is {found.share:.1%} of the {found.devices_saving:,.2f} of every row by "
                "itself."
            )
        if found.saving_from_shifting != found.saving:
            lines.append(
                f"Shifting alone, without letting the rooms drift on average, saves "
                f"{found.saving_from_shifting:,.2f}. The rest comes from less cooling or heating."
            )
    if found.bills is not None:
        before = found.bills.bill_before.sum()
        after = found.bills.bill_after.sum()
        lines.append(
            f"With the lowest peaks, the bill goes from {before:,.0f} to {after:,.0f}. That takes "
            "the load to be known beforehand, and is a different schedule from the best for prices."
        )
    if found.schedule_mw is not None and found.announcement is None:
        temperatures = " and ".join(
            f"{change:+.2f} °C in {mode}" for mode, change in found.temperature_change_c.items()
        )
        lines.append(
            f"The schedule changes the energy used by {found.energy_change_mwh:+,.3g} MWh, the "
            f"peak by {found.peak_change_mw:+,.3g} MW, and the mean temperature by {temperatures}. "
            + (
                f"The rooms end {found.debt_mwh:,.3g} MWh in debt, which is charged for."
                if found.debt_mwh
                else "No device ends the period in debt."
            )
        )
    return lines


TERMS = {
    "rest": "The event starts without warning, with every device as its thermostat left it.",
    "notice": "The fleet knows of the event beforehand, and pre-cools or pre-heats for it.",
    "rebound": "The highest power the other way after such an event from rest, if the fleet "
    "then returns to rest as fast as it can. A slower return has a lower peak. If devices with "
    "backup heat are simply released to their thermostats, it can reach that of all of them flat "
    "out.",
    "events": "Each figure is for one event by itself, so they cannot all be sold at once. A "
    "blank is an event or a rebound that would outlast the weather given.",
}
