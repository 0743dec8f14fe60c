"""The tables that people read, as text. The terminal, notebooks and the report share them."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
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
    "share_captured": ("captured", "{:.0%}"),
    "cost": ("cost $", "{:,.0f}"),
    "start_cost": ("of it starts $", "{:,.0f}"),
    "net_cost": ("net cost $", "{:,.0f}"),
    "drift_share": ("saved by drift", "{:.0%}"),
    "equivalent_storage_mwh": ("as storage MWh", "{:.1f}"),
    "shed_mwh": ("shed MWh", "{:.2f}"),
    "spill_mwh": ("spilt MWh", "{:.2f}"),
}

_FAIRER = {
    "net_wind_utilization": ("net η_w", "{:.1%}"),
    "solar_utilization": ("solar used", "{:.1%}"),
    "reserve_missing_share": ("plans missing", "{:.1%}"),
    "reserve_missing_mwh": ("worst window MWh", "{:.2f}"),
    "earnings": ("earnings $", "{:,.0f}"),
}
_DRIFT = {
    "energy_change_mwh": ("energy change MWh", "{:+z.2f}"),
    "temperature_change_c": ("mean change °C", "{:+z.2f}"),
    "net_cost": ("net cost $", "{:,.0f}"),
}
_RESERVE = {
    "reserve_up_mwh": ("fleets up MWh", "{:.1f}"),
    "reserve_down_mwh": ("fleets down MWh", "{:.1f}"),
    "reserve_undelivered_mwh": ("not come MWh", "{:.2f}"),
    "reserve_shortfall_mwh": ("shortfall MWh", "{:.2f}"),
    "reserve_price_per_mwh": ("price $/MWh", "{:,.2f}"),
    "reserve_earnings": ("fleets earn $", "{:,.0f}"),
}
#: Energies that are never rounded to nothing.
_MISSED = ("undelivered_mwh", "reserve_missing_mwh", "reserve_undelivered_mwh")
_MUCH = 0.25  # of a saving, or of the energy instructed, from which drift is pointed out
_SWITCHED = {
    "undelivered_mwh": ("undelivered MWh", "{:.2f}"),
    "outside_band_ch": ("outside band °C·h", "{:.3f}"),
    "starts_a_day": ("starts a day", "{:.0f}"),
}
#: The title and the form of each column of `Results.table` that people read.
COLUMNS = _SWITCHED | _RESERVE | _DRIFT | _FAIRER | _BATTERY | _OUTCOME
#: Of a sweep: each measure's title, and the factor and the decimals with which people read it.
MEASURES = {
    "wind_utilization": ("η_w %", 100, 1),
    "undelivered_mwh": ("undelivered MWh", 1, 2),
    "cost": ("cost $", 1, 0),
}


def cell(values: dict[str, Any], key: str, form: str) -> str:
    if values.get(key) is None or (values.get("kind") == "none" and key.startswith(("n_", "cap"))):
        return ""
    if key in _MISSED and 1e-6 < values[key] < 0.005:
        return "<0.01"
    if key == "reserve_missing_share" and 0 < values[key] < 0.0005:
        return "<0.1%"
    return form.format(values[key])


def _table(models: list[dict[str, Any]], columns: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """The `columns` that have anything to say."""
    cells = {title: [cell(m, key, form) for m in models] for key, (title, form) in columns.items()}
    said = {title: column for title, column in cells.items() if any(column)}
    return pd.DataFrame(said, index=[model["name"] for model in models])


def _saves_by_drift(model: dict[str, Any], summary: dict[str, Any]) -> bool:
    """Whether much of a model's saving is energy that its fleets did not use."""
    if model.get("drift_share") is not None:
        return bool(model["drift_share"] >= _MUCH)
    has_net_cost = model.get("net_cost") is not None
    if has_net_cost and any(other["kind"] == "none" for other in summary["models"]):
        return False  # it saves nothing
    return bool(-model.get("energy_change_mwh", 0) > _MUCH * model["instructed_mwh"] > 0)


def headline_keys(summary: dict[str, Any]) -> list[str]:
    """The columns of the first table. Those with nothing to say are left out."""
    models = summary["models"]
    silent = [
        key
        for key in ("shed_mwh", "spill_mwh", "start_cost")
        if not any(m.get(key) for m in models)
    ]
    if not any(_saves_by_drift(model, summary) for model in models):
        silent += ["net_cost", "drift_share"]
    known = (key for key in _BATTERY | _OUTCOME if any(m.get(key) is not None for m in models))
    return [key for key in known if key not in silent]


def headline(summary: dict[str, Any]) -> pd.DataFrame:
    """Each model's battery and outcome."""
    return _table(summary["models"], {key: COLUMNS[key] for key in headline_keys(summary)})


def published(summary: dict[str, Any]) -> pd.DataFrame | None:
    """'ours (published)' for the models whose case gives published values."""
    rows = {
        model["name"]: {
            title: f"{cell(model, key, form)} ({cell(model['published'], key, form) or '–'})"
            for key, (title, form) in _BATTERY.items()
        }
        for model in summary["models"]
        if model["published"]
    }
    return pd.DataFrame.from_dict(rows, orient="index") if rows else None


def further_tables(summary: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables under the headline one, by title. Those with nothing to say are left out."""
    models = summary["models"]
    has_fleets = any(model["kind"] != "none" for model in models)
    has_reserve = any("reserve_shortfall_mwh" in model for model in models)
    switched = {
        m["name"]: {
            title: f"{cell(m, key, form)} ({cell(m, f'thermostat_{key}', form)})"
            for key, (title, form) in _SWITCHED.items()
        }
        for m in models
        if "starts_a_day" in m
    }
    tables = {
        "Net of the fleet's own use, and if the wind had dropped": _table(models, _FAIRER),
        "Against the thermostats": _table(models, _DRIFT) if has_fleets else None,
        "Reserve": _table(models, _RESERVE) if has_reserve else None,
        "On/off devices, with their own thermostats in brackets": pd.DataFrame(switched).T,
        "Beside the published values, in brackets": published(summary),
    }
    return {title: table for title, table in tables.items() if table is not None and table.size}


def drift_cautions(summary: dict[str, Any]) -> list[str]:
    """A sentence for each model that saves by leaving rooms at the cheap edge of their bands."""
    lines = []
    for model in summary["models"]:
        if _saves_by_drift(model, summary):
            share = model.get("drift_share")
            part = "much" if share is None else f"{min(share, 1):.0%}"
            changes = model["fleet_temperature_change_c"].items()
            remedy = "" if summary["neutral"] else ", or set dispatch.neutral = true"
            lines.append(
                f"{model['name']}: {part} of its saving is drift, and not shifting. Its devices "
                f"used {-model['energy_change_mwh']:,.3g} MWh less than their thermostats, at a "
                f"mean change of {listing((f'{c:+.2f} °C in {name}' for name, c in changes), 3)}. "
                f"Compare net costs{remedy}."
            )
    return lines


def imbalance_cautions(summary: dict[str, Any]) -> list[str]:
    """A sentence for each likely cause of load that was shed, and of power that was spilt."""
    lines = []
    for kind, what in (("shed", "Load is shed"), ("spill", "Power is spilt")):
        by_cause: dict[str, list[str]] = {}
        for model in summary["models"]:
            if cause := model.get(f"{kind}_cause"):
                amount = f"{model['name']} ({model[f'{kind}_mwh']:,.4g} MWh)"
                by_cause.setdefault(cause, []).append(amount)
        lines += [f"{what} in {listing(by)}. Likely cause: {why}." for why, by in by_cause.items()]
    return lines


def gap_cautions(summary: dict[str, Any]) -> list[str]:
    """Where each model has a commitment of its own: the differences that its gap could explain."""
    if not summary.get("per_model"):
        return []
    models = summary["models"]
    gaps = listing(f"{model['name']} ${model['commitment_gap']:,.0f}" for model in models)
    lines = [f"Each model has its own commitment, which may cost more than its best by: {gaps}."]
    unsettled = [
        f"{a['name']} and {b['name']}"
        for a, b in itertools.combinations(models, 2)
        if abs(a["cost"] - b["cost"]) < max(a["commitment_gap"], b["commitment_gap"])
    ]
    if unsettled:
        lines.append(
            f"The difference in cost is inside that gap for {listing(unsettled)}. Lower "
            "commitment.gap, or share one commitment with per_model = false."
        )
    return lines


def main_cautions(summary: dict[str, Any]) -> list[str]:
    """Those that stand wherever results are shown."""
    return [*imbalance_cautions(summary), *gap_cautions(summary), *drift_cautions(summary)]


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
    lines += main_cautions(summary)
    if hours := summary["models"][0].get("equivalent_hours"):
        lines.append(
            f"The equivalent storage lasts {hours:g} h, and gives the same net cost. A model that "
            "leaves energy or reserve undelivered has not earned it."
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


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary as text: each measure's mean and difference, ± half their intervals."""
    from esbm_grid.plots.sensitivity import parameter_title, parameters_of

    table = pd.DataFrame(index=summary.model.astype(str).rename(None))
    for key in parameters_of(summary):
        table[parameter_title(key)] = [
            f"{value:g}" if isinstance(value, float) else str(value) for value in summary[key]
        ]
    is_reference = (summary.model == summary.reference).to_numpy()
    for measure, (title, factor, decimals) in MEASURES.items():
        if measure not in summary or summary[measure].isna().all():
            continue
        # A summary of an earlier release has no interval for its means.
        own = summary.reindex(columns=[measure, f"{measure}_mean_high"]).to_numpy(float)
        paired = summary[[f"{measure}_difference", f"{measure}_high"]].to_numpy(float)
        table[title] = [_with_error(mean, high, decimals) for mean, high in factor * own]
        if not is_reference.all():
            differences = [_with_error(mean, high, decimals, "+") for mean, high in factor * paired]
            table[f"Δ {title}".replace("%", "points")] = np.where(is_reference, "", differences)
    return table


def _with_error(mean: float, high: float, decimals: int, sign: str = "") -> str:
    """A mean with its confidence interval, which is NaN without repeats."""
    shown = "" if np.isnan(mean) else f"{mean:{sign}z,.{decimals}f}"
    return f"{shown} ± {high - mean:,.{decimals}f}" if high >= mean else shown
