"""The tables that people read, as text. The terminal, notebooks and the report share them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from esbm_grid.base.errors import listing

_BATTERY = {
    "mu": ("μ", "{:.2f}"),
    "n_plus_mw": ("n₊ MW", "{:.2f}"),
    "n_minus_mw": ("n₋ MW", "{:.2f}"),
    "capacity_mwh": ("C MWh", "{:.2f}"),
    "wind_utilization": ("η_w", "{:.1%}"),
}
_OUTCOME = {
    "undelivered_mwh": ("undelivered MWh", "{:.2f}"),
    "comfort_margin_c": ("margin °C", "{:.2f}"),
    "share_captured": ("share", "{:.0%}"),
    "cost": ("cost $", "{:,.0f}"),
    "shed_mwh": ("shed MWh", "{:.2f}"),
    "spill_mwh": ("spilt MWh", "{:.2f}"),
}

_FAIRER = {
    "net_wind_utilization": ("net η_w", "{:.1%}"),
    "solar_utilization": ("solar used", "{:.1%}"),
    "reserve_missing_share": ("reserve missing", "{:.1%}"),
    "reserve_missing_mwh": ("worst window MWh", "{:.2f}"),
    "earnings": ("earnings $", "{:,.0f}"),
}
_SWITCHED = {
    "undelivered_mwh": ("undelivered MWh", "{:.2f}"),
    "outside_band_ch": ("outside band °C·h", "{:.3f}"),
    "starts_a_day": ("starts a day", "{:.0f}"),
}


def _cell(values: dict[str, Any], key: str, form: str) -> str:
    if values.get(key) is None or (values.get("kind") == "none" and key.startswith(("n_", "cap"))):
        return ""
    if key in ("undelivered_mwh", "reserve_missing_mwh") and 1e-6 < values[key] < 0.005:
        return "<0.01"  # never shown as nothing
    if key == "reserve_missing_share" and 0 < values[key] < 0.0005:
        return "<0.1%"
    return form.format(values[key])


def headline(summary: dict[str, Any]) -> pd.DataFrame:
    """Each model's battery and outcome. Columns with nothing to say are left out."""
    models = summary["models"]
    table = pd.DataFrame(
        {
            title: [_cell(m, key, form) for m in models]
            for key, (title, form) in (_BATTERY | _OUTCOME).items()
        },
        index=[model["name"] for model in models],
    )
    silent = [title for title in table if not any(table[title])]
    silent += [
        _OUTCOME[key][0] for key in ("shed_mwh", "spill_mwh") if not any(m[key] for m in models)
    ]
    return table.drop(columns=silent)


def published(summary: dict[str, Any]) -> pd.DataFrame | None:
    """'ours (published)' for the models whose case gives published values."""
    rows = {
        model["name"]: {
            title: f"{_cell(model, key, form)} ({_cell(model['published'], key, form) or '–'})"
            for key, (title, form) in _BATTERY.items()
        }
        for model in summary["models"]
        if model["published"]
    }
    return pd.DataFrame.from_dict(rows, orient="index") if rows else None


def further_tables(summary: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables under the headline one, by title. Those with nothing to say are left out."""
    models = summary["models"]
    fairer = pd.DataFrame(
        {title: [_cell(m, key, form) for m in models] for key, (title, form) in _FAIRER.items()},
        index=[model["name"] for model in models],
    )
    switched = {
        m["name"]: {
            title: f"{_cell(m, key, form)} ({_cell(m, f'thermostat_{key}', form)})"
            for key, (title, form) in _SWITCHED.items()
        }
        for m in models
        if "starts_a_day" in m
    }
    tables = {
        "Net of the fleet's own use, and if the wind had dropped": fairer.loc[:, fairer.any()],
        "On/off devices, with their own thermostats in brackets": pd.DataFrame(switched).T,
        "Beside the published values, in brackets": published(summary),
    }
    return {title: table for title, table in tables.items() if table is not None and table.size}


def cautions(summary: dict[str, Any]) -> list[str]:
    """What a reader of the table must not miss."""
    when = " at the mean temperature" if summary.get("weather") else ""
    lines = [
        f"{fleet['name']}: {fleet['idle']:,} idle and {fleet['saturated']:,} saturated devices "
        f"offer no flexibility{when}."
        for fleet in summary["fleets"]
        if fleet["idle"] or fleet["saturated"]
    ]
    if summary.get("weather"):
        lines.append(
            "For a battery that follows the weather, n₊, n₋ and C are means over the period."
        )
    exposed = [
        f"{m['name']} ({n})" for m in summary["models"] if (n := m["steps_planning_to_shed"])
    ]
    if exposed:
        lines.append(
            "Steps in which some wind path of the set leads to shedding load later: "
            f"{', '.join(exposed)}."
        )
    if uncovered := summary.get("outages_not_covered"):
        lines.append(
            f"N−1 leaves out branches whose loss splits the network: {listing(uncovered)}."
        )
    checked = [model for model in summary["models"] if "ac_check" in model]
    return lines + [f"AC check of {m['name']}: {m['ac_check']['verdict']}." for m in checked]
