"""The tables that people read, as text. The terminal, notebooks and the report share them."""

from __future__ import annotations

from typing import Any

import pandas as pd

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


def _cell(values: dict[str, Any], key: str, form: str) -> str:
    if values.get(key) is None or (values.get("kind") == "none" and key.startswith(("n_", "cap"))):
        return ""
    if key == "undelivered_mwh" and 1e-6 < values[key] < 0.005:
        return "<0.01"  # never shown as nothing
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


def cautions(summary: dict[str, Any]) -> list[str]:
    """What a reader of the table must not miss."""
    lines = [
        f"{fleet['name']}: {fleet['idle']:,} idle and {fleet['saturated']:,} saturated devices "
        "offer no flexibility."
        for fleet in summary["fleets"]
        if fleet["idle"] or fleet["saturated"]
    ]
    exposed = [
        f"{m['name']} ({n})" for m in summary["models"] if (n := m["steps_planning_to_shed"])
    ]
    if exposed:
        lines.append(
            f"Steps whose worst-case plan relies on shedding load later: {', '.join(exposed)}."
        )
    checked = [model for model in summary["models"] if "ac_check" in model]
    return lines + [f"AC check of {m['name']}: {m['ac_check']['verdict']}." for m in checked]
