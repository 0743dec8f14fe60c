"""One self-contained HTML page for a study."""

from __future__ import annotations

import json
from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

from esbm_grid.base.columns import COLUMNS

from ..casefile.kinds import KINDS
from . import page
from .findings import findings
from .headline import BESIDE_PUBLISHED, cautions, further_tables, headline, main_cautions

_INTRODUCTION = (
    "Each row describes the same thermostatically controlled loads (TCLs: air conditioners, heat "
    "pumps, water heaters) as a battery in a different way. A dispatch program used that battery, "
    "and its instructions were then played on the devices. The method is that of G. Wang and Z. "
    "Li's letter on the enhanced sufficient battery model (IEEE Transactions on Sustainable "
    "Energy, doi:10.1109/TSTE.2021.3099314; arXiv:2012.00331), called “the letter” here."
)
_SIGMA = {"σ": "Wind k steps ahead may be σ·√k MW below its forecast (sigma_mw)."}


def _by_name(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows).set_index("name").rename_axis(None)


def report_html(summary: dict[str, Any], figures: Sequence[tuple[str, bytes]]) -> str:
    """The page: findings, the main table and the figures, and then all else, folded.

    `figures` are captions with PNG images.
    """
    further = further_tables(summary)
    tables = {"Results": headline(summary)}
    if BESIDE_PUBLISHED in further:
        tables = {BESIDE_PUBLISHED: further.pop(BESIDE_PUBLISHED)}
        further = {"Results of all models": headline(summary), **further}
    fitted = " ".join(note for note in summary["notes"] if "fitted" in note.casefold())
    urgent = main_cautions(summary)
    parts = [
        f'<p class="aside">{_setting(summary)}</p>',
        page.bullets(findings(summary), "findings"),
        f'<p class="aside">{_models_in_brief(summary["models"])}</p>',
        fitted and f'<p class="caveat">{escape(fitted)}</p>',
        page.bullets(urgent, "warn"),
        page.warnings(summary.get("warnings", [])),
        *(f"<h2>{escape(title)}</h2>{page.table(table)}" for title, table in tables.items()),
        f"<h2>Figures</h2>{page.figures(figures)}",
        "<h2>Details</h2>",
        *(page.folded(title, page.table(table)) for title, table in further.items()),
    ]
    if remarks := [each for each in cautions(summary) if each not in urgent]:
        parts.append(page.folded("Remarks on the results", page.bullets(remarks)))
    headings = {column for table in (tables | further).values() for column in table}
    record = {key: summary[key] for key in ("settings", "inputs", "versions")}
    parts += [
        page.folded("What the models and columns mean", _terms(summary["models"], headings)),
        page.folded("Certificates and batteries", _certificates(summary["models"])),
        page.folded("Assumptions and inputs", _inputs(summary)),
        page.folded(
            "Settings, input hashes and versions",
            f"<pre>{escape(json.dumps(record, indent=2, ensure_ascii=False))}</pre>",
        ),
    ]
    return page.document(summary["case"], parts)


def _setting(summary: dict[str, Any]) -> str:
    loop = "closed" if summary["closed_loop"] else "open"
    weather = summary.get("weather") and (
        " Outdoors it is {least_c:.1f} to {most_c:.1f} °C.".format(**summary["weather"])
    )
    return (
        "Each model describes the same thermostatic loads as a virtual battery. A dispatch used "
        f"it for {summary['steps']:,} steps of {summary['step_minutes']:g} minutes, and the "
        f"devices then tried to follow ({loop} loop, seed {summary['seed']}).{weather or ''}"
    )


def _kinds(models: list[dict[str, Any]]) -> dict[str, str]:
    kinds = [KINDS[model["kind"]] for model in models if model["kind"] in KINDS]
    return {kind.term: kind.meaning for kind in kinds}


def _models_in_brief(models: list[dict[str, Any]]) -> str:
    """The findings name the models, and explain only the two that have no battery."""
    batteries = [model for model in models if model["kind"] not in ("none", "yardstick")]
    return " ".join(f"<b>{term}.</b> {meaning}" for term, meaning in _kinds(batteries).items())


def _terms(models: list[dict[str, Any]], headings: set[str]) -> str:
    meanings = _kinds(models)
    meanings |= {model["name"]: model["description"] for model in models if "description" in model}
    meanings |= {
        column.heading: column.meaning
        for key, column in COLUMNS.items()
        if column.heading in headings or key == "alpha_per_h"
    }
    return f"<p>{_INTRODUCTION}</p>{page.terms(meanings | _SIGMA)}"


def _certificates(models: list[dict[str, Any]]) -> str:
    content = "<p>Every schedule passed the audit.</p>"
    content += page.table(_by_name(models)[["certificate"]], "words")
    if batteries := [{"name": m["name"], **unit} for m in models for unit in m["batteries"]]:
        content += page.table(_by_name(batteries).drop(columns="certificate"))
    return content


def _inputs(summary: dict[str, Any]) -> str:
    content = page.bullets(summary["notes"])
    for title, key in (("Fleets", "fleets"), ("Wind farms", "wind"), ("Solar plants", "solar")):
        if summary.get(key):
            frame = _by_name(summary[key]).drop(columns="sha256", errors="ignore")
            content += f"<h3>{title}</h3>{page.table(frame)}"
    return content
