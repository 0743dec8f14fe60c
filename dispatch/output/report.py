"""One self-contained HTML page for a study."""

from __future__ import annotations

import json
from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

from ..casefile.kinds import KINDS
from . import page
from .headline import cautions, further_tables, headline

_INTRODUCTION = (
    "Each row describes the same thermostatically controlled loads (TCLs: air conditioners, heat "
    "pumps, water heaters) as a battery in a different way. A dispatch program used that battery, "
    "and its instructions were then played on the devices. The method is that of G. Wang and Z. "
    "Li's letter on the enhanced sufficient battery model (IEEE Transactions on Sustainable "
    "Energy, doi:10.1109/TSTE.2021.3099314; arXiv:2012.00331), called “the letter” here."
)
_COLUMNS = {
    "μ": "The ESBM's place between the SBM (0) and the NBM (1), for the horizon that its "
    "certificate names.",
    "n₊ MW": "The most extra consumption.",
    "n₋ MW": "The most that consumption can be cut. Energy may run out first.",
    "C MWh": "The most energy, stored as cold or heat, on either side of the set points.",
    "η_w": "Wind utilization: the wind energy used, over that available.",
    "undelivered MWh": "The energy by which the devices missed their instructions.",
    "margin °C": "The closest that any device came to the edge of its comfort band.",
    "captured": "The gain in η_w over no battery, as a part of the yardstick's gain. A model that "
    "leaves energy undelivered has not earned all of it.",
    "cost $": "Of generation, with the penalties for load shed, power spilt and reserve short.",
    "net cost $": "The cost with the fleets' change in energy bought back or sold, at the mean "
    "price of their buses. In a neutral dispatch, at the value found for their energy.",
    "saved by drift": "The part of the saving against no battery that is only energy not used, "
    "because rooms were left at the cheap edge of their bands.",
    "energy change MWh": "What the devices used beyond what their thermostats would have.",
    "mean change °C": "By how much the mean device was warmer than under its thermostat.",
    "as storage MWh": "The grid storage at the fleets' buses that gives the same net cost.",
    "fleets up MWh": "The reserve that the fleets held to shed load, times the hours held.",
    "fleets down MWh": "The same, to add load.",
    "not come MWh": "Each step's reserve was called on a copy of the devices. This much of it "
    "would not have come.",
    "shortfall MWh": "Required reserve that nobody held.",
    "price $/MWh": "The mean price of holding a MW of reserve for an hour.",
    "fleets earn $": "At that price in each step, for the reserve that would have come.",
    "shed MWh": "Load that could not be served.",
    "spilt MWh": "Generation that could not be used or ramped down.",
    "net η_w": "η_w without the extra energy that the devices used. Rooms kept cooler than their "
    "set point take more, and η_w counts that as wind used.",
    "solar used": "The solar energy used, over that available.",
    "plans missing": "Each step plans for the wind to drop. This is the share of those plans "
    "that the devices, from their real state, would not have delivered.",
    "worst window MWh": "The most energy missing from any one of those plans.",
    "earnings $": "What the fleets' delivered power earned at the nodal prices, which it also "
    "moves.",
    "outside band °C·h": "Time outside the comfort band, weighted by how far, a device and day.",
    "starts a day": "How often a compressor started.",
}
_PARAMETERS = {
    "α": "The rate at which stored energy leaks away, in 1/h (alpha_per_h).",
    "σ": "Wind k steps ahead may be σ·√k MW below its forecast (sigma_mw).",
}


def _by_name(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows).set_index("name").rename_axis(None)


def report_html(summary: dict[str, Any], figures: Sequence[tuple[str, bytes]]) -> str:
    """The page. `figures` are captions with PNG images."""
    models = summary["models"]
    loop = "closed" if summary["closed_loop"] else "open"
    tables = {"Results": headline(summary), **further_tables(summary)}
    shown = {column for table in tables.values() for column in table}
    kinds = [KINDS[model["kind"]] for model in models if model["kind"] in KINDS]
    meanings = {kind.term: kind.meaning for kind in kinds}
    meanings |= {model["name"]: model["description"] for model in models if "description" in model}
    meanings |= {column: words for column, words in _COLUMNS.items() if column in shown}
    weather = summary.get("weather") and (
        " Outdoors it is {least_c:.1f} to {most_c:.1f} °C.".format(**summary["weather"])
    )
    parts = [
        f'<p class="aside">{summary["steps"]:,} steps of {summary["step_minutes"]:g} minutes, '
        f"{loop} loop, seed {summary['seed']}.{weather or ''} Every schedule passed the audit.</p>",
        f"<p>{_INTRODUCTION}</p>",
        page.warnings(summary.get("warnings", [])),
        *(f"<h2>{escape(title)}</h2>{page.table(table)}" for title, table in tables.items()),
        page.bullets(cautions(summary)),
        f"<h2>Terms</h2>{page.terms(meanings | _PARAMETERS)}",
        f"<h2>Assumptions</h2>{page.bullets(summary['notes'])}",
    ]
    for title, key in (("Fleets", "fleets"), ("Wind farms", "wind"), ("Solar plants", "solar")):
        if summary.get(key):
            frame = _by_name(summary[key]).drop(columns="sha256", errors="ignore")
            parts.append(f"<h3>{title}</h3>{page.table(frame)}")
    parts += [
        f"<h2>Figures</h2>{page.figures(figures)}",
        f"<h2>Certificates</h2>{page.table(_by_name(models)[['certificate']], 'words')}",
    ]
    if batteries := [{"name": m["name"], **unit} for m in models for unit in m["batteries"]]:
        frame = _by_name(batteries).drop(columns="certificate")
        parts.append(f"<h3>Batteries</h3>{page.table(frame)}")
    record = {key: summary[key] for key in ("settings", "inputs", "versions")}
    parts.append(
        "<h2>Record</h2><details><summary>Settings, input hashes and versions</summary>"
        f"<pre>{escape(json.dumps(record, indent=2, ensure_ascii=False))}</pre></details>"
    )
    return page.document(summary["case"], parts)
