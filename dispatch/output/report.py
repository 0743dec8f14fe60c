"""One self-contained HTML page for a study."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import pandas as pd

from .headline import cautions, headline, published

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin-top: 2rem }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
thead th { border-bottom: 2px solid #555 } tbody th, .words td, .words th { text-align: left }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
           gap: 1.5rem }
figure { margin: 0 } img { width: 100% } figcaption, .aside { color: #555; font-size: .9rem }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
"""
_KEY = (
    "η_w is wind used over wind available. Undelivered is the energy by which the devices missed "
    "their instructions. Margin is the closest that any device came to the edge of its comfort "
    "band. Share is the gain in η_w as a part of the yardstick's; a model that leaves energy "
    "undelivered has not earned all of it."
)


def _table(frame: pd.DataFrame, style: str = "") -> str:
    with pd.option_context("display.max_colwidth", None):
        body = frame.to_html(escape=True, border=0, na_rep="", float_format="{:.4g}".format)
    return f'<div class="wide {style}">{body}</div>'


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _by_name(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows).set_index("name").rename_axis(None)


def _figure(caption: str, png: bytes) -> str:
    source, words = base64.b64encode(png).decode(), escape(caption)
    return (
        f'<figure><img alt="{words}" src="data:image/png;base64,{source}">'
        f"<figcaption>{words}</figcaption></figure>"
    )


def report_html(summary: dict[str, Any], figures: Sequence[tuple[str, bytes]]) -> str:
    """The page. `figures` are captions with PNG images."""
    models, loop = summary["models"], "closed" if summary["closed_loop"] else "open"
    parts = [
        f"<h1>{escape(summary['case'])}</h1>",
        f'<p class="aside">{summary["steps"]:,} steps of {summary["step_minutes"]:g} minutes, '
        f"{loop} loop, seed {summary['seed']}. Every schedule passed the audit.</p>",
        f'<h2>Results</h2>{_table(headline(summary))}<p class="aside">{_KEY}</p>',
        _list(cautions(summary)),
    ]
    if (compared := published(summary)) is not None:
        parts.append(f"<h2>Beside the published values, in brackets</h2>{_table(compared)}")
    parts.append(f"<h2>Assumptions</h2>{_list(summary['notes'])}")
    for title, key in (("Fleets", "fleets"), ("Wind farms", "wind")):
        if summary[key]:
            frame = _by_name(summary[key]).drop(columns="sha256", errors="ignore")
            parts.append(f"<h3>{title}</h3>{_table(frame)}")
    parts += [
        '<h2>Figures</h2><div class="figures">',
        *(_figure(caption, png) for caption, png in figures),
        "</div><h2>Certificates</h2>",
        _table(_by_name(models)[["certificate"]], "words"),
    ]
    if batteries := [{"name": m["name"], **unit} for m in models for unit in m["batteries"]]:
        frame = _by_name(batteries).drop(columns="certificate")
        parts.append(f"<h3>Batteries</h3>{_table(frame)}")
    record = {key: summary[key] for key in ("settings", "inputs", "versions")}
    parts.append(
        "<h2>Record</h2><details><summary>Settings, input hashes and versions</summary>"
        f"<pre>{escape(json.dumps(record, indent=2, ensure_ascii=False))}</pre></details>"
    )
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(summary['case'])}</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
