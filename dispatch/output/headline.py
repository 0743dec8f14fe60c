"""The tables that people read, as text. The terminal, notebooks and the report share them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import pandas as pd

from esbm_grid.base.columns import COLUMNS
from esbm_grid.base.errors import listing

from .sweep_tables import MEASURES as MEASURES  # where earlier releases had these
from .sweep_tables import readable as readable

_BATTERY = ("mu", "n_plus_mw", "n_minus_mw", "capacity_mwh", "wind_utilization")
_OUTCOME = (
    "undelivered_mwh", "comfort_margin_c", "share_captured", "cost", "start_cost", "net_cost",
    "drift_share", "equivalent_storage_mwh", "shed_mwh", "spill_mwh",
)  # fmt: skip
_WIND = (
    "net_wind_utilization", "solar_utilization", "reserve_missing_share", "reserve_missing_mwh",
)  # fmt: skip
_DRIFT = ("energy_change_mwh", "temperature_change_c", "net_cost", "earnings")
_RESERVE = (
    "reserve_up_mwh", "reserve_down_mwh", "reserve_undelivered_mwh", "reserve_shortfall_mwh",
    "reserve_price_per_mwh", "reserve_earnings",
)  # fmt: skip
_SWITCHED = ("undelivered_mwh", "outside_band_ch", "starts_a_day")
#: Energies that are never rounded to nothing.
_MISSED = ("undelivered_mwh", "reserve_missing_mwh", "reserve_undelivered_mwh")
_MUCH = 0.25  # of a saving, or of the energy instructed, from which drift is pointed out
BESIDE_PUBLISHED = "Beside the published values, in brackets"


def cell(values: dict[str, Any], key: str, stored_as: str | None = None) -> str:
    """The value of the column `key` as people read it."""
    value = values.get(stored_as or key)
    if value is None or (values.get("kind") == "none" and key.startswith(("n_", "cap"))):
        return ""
    if key in _MISSED and 1e-6 < value < 0.005:
        return "<0.01"
    if key == "reserve_missing_share" and 0 < value < 0.0005:
        return "<0.1%"
    return COLUMNS[key].text(value)


def _table(models: list[dict[str, Any]], keys: Iterable[str]) -> pd.DataFrame:
    """Those of the columns that have anything to say."""
    cells = {COLUMNS[key].heading: [cell(model, key) for model in models] for key in keys}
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
    known = (key for key in _BATTERY + _OUTCOME if any(m.get(key) is not None for m in models))
    return [key for key in known if key not in silent]


def headline(summary: dict[str, Any]) -> pd.DataFrame:
    """Each model's battery and outcome."""
    return _table(summary["models"], headline_keys(summary))


def published(summary: dict[str, Any]) -> pd.DataFrame | None:
    """'ours (published)' for the models whose case gives published values."""
    rows = {
        model["name"]: {
            COLUMNS[key].heading: f"{cell(model, key)} ({cell(model['published'], key) or '–'})"
            for key in _BATTERY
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
            COLUMNS[key].heading: f"{cell(m, key)} ({cell(m, key, f'thermostat_{key}')})"
            for key in _SWITCHED
        }
        for m in models
        if "starts_a_day" in m
    }
    tables = {
        "Wind and solar in detail": _table(models, _WIND),
        "Energy and cost against plain thermostats": _table(models, _DRIFT) if has_fleets else None,
        "Reserve": _table(models, _RESERVE) if has_reserve else None,
        "On/off devices, with their own thermostats in brackets": pd.DataFrame(switched).T,
        BESIDE_PUBLISHED: published(summary),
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
