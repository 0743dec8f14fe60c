"""A sweep's models side by side: means, and paired differences with their confidence intervals."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from esbm_grid import InputError
from esbm_grid.base.errors import require_choice
from esbm_grid.io.files import write_atomically

from . import page
from .latex import to_latex
from .spreadsheet import csv_text

FILES = ("summary.csv", "summary.tex", "summary.png", "report.html")
#: Each measure's title, and the factor and the decimals with which people read it.
MEASURES = {
    "wind_utilization": ("η_w, %", 100, 1),
    "undelivered_mwh": ("undelivered MWh", 1, 2),
    "cost": ("cost $", 1, 0),
}
_SAMPLED = ("time.day", "time.start", "weather.day", "seed")  # settings that draw another case


def summarize(
    table: pd.DataFrame, reference: str | None = None, confidence: float = 0.95
) -> pd.DataFrame:
    """Each model's means over a sweep, and its differences from one model at the same points.

    If days or seeds were swept, those are the sample, and every other setting gets rows of its
    own. Otherwise all points are. The intervals are Student's, and take the points as independent.

    Parameters
    ----------
    table : DataFrame
        From `sweep`, or its ``sweep.csv``. Failed points are left out.
    reference : str, optional
        The model to compare with. By default, the first.
    confidence : float
        Of the intervals. They are NaN for a single point.

    Returns
    -------
    DataFrame
        One row a model, with ``points``. For ``wind_utilization``, ``undelivered_mwh`` and
        ``cost``: the mean, and with the endings ``_difference``, ``_low`` and ``_high`` the mean
        difference from the reference and its interval.

    Examples
    --------
    >>> points = {"seed": [1, 1, 2, 2], "model": ["a", "b"] * 2, "cost": [10, 12, 20, 24]}
    >>> summarize(pd.DataFrame(points)).cost_difference.tolist()
    [0.0, 3.0]
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}; give a share such as 0.95.")
    if "model" not in table or table.model.isna().all():
        raise InputError("the table has no finished point to summarize. Give one from sweep.")
    table = table[table.model.notna()]
    settings = list(table.columns[: table.columns.get_loc("model")])
    labels = table[settings].astype(str)
    reference = table.model.iloc[0] if reference is None else reference
    require_choice("the reference model", reference, table.model.unique().tolist())
    has_sample = any(name in _SAMPLED for name in settings)
    apart = [name for name in settings if name not in _SAMPLED] if has_sample else []
    measures = [name for name in MEASURES if name in table]

    values = table[measures].astype(float).set_axis(pd.MultiIndex.from_frame(labels))
    of_reference = values[(table.model == reference).to_numpy()].reindex(values.index)
    differences = (values - of_reference.to_numpy()).set_axis(table.index)
    rows = []
    for _, own in table.groupby([*(labels[name] for name in apart), table.model], sort=False):
        row = {**own[[*apart, "model"]].iloc[0], "reference": reference, "points": len(own)}
        for measure in measures:
            paired = differences.loc[own.index, measure].dropna()
            spread = paired.std() / np.sqrt(len(paired)) if len(paired) > 1 else np.nan
            half_width = spread * stdtrit(max(len(paired) - 1, 1), (1 + confidence) / 2)
            row[measure] = own[measure].astype(float).mean()
            row[f"{measure}_difference"] = paired.mean()
            row[f"{measure}_low"] = paired.mean() - half_width
            row[f"{measure}_high"] = paired.mean() + half_width
        rows.append(row)
    return pd.DataFrame(rows)


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary as text: each measure's mean, and its difference ± half the interval."""
    settings = summary.columns[: summary.columns.get_loc("model")]
    names = [
        ", ".join([str(row["model"]), *(f"{key} = {row[key]}" for key in settings)])
        for _, row in summary.iterrows()
    ]
    table = pd.DataFrame(index=names)
    for measure, (title, factor, decimals) in MEASURES.items():
        if summary[measure].isna().all():
            continue
        differences = factor * summary[f"{measure}_difference"]
        half_widths = factor * summary[f"{measure}_high"] - differences
        table[title] = [f"{factor * mean:,.{decimals}f}" for mean in summary[measure]]
        table[f"Δ {title}"] = [
            "" if model == reference else _with_error(mean, half, decimals)
            for mean, half, model, reference in zip(
                differences, half_widths, summary.model, summary.reference, strict=True
            )
        ]
    return table


def write_comparison(
    table: pd.DataFrame, reference: str | None, title: str, warnings: Sequence[str], out: Path
) -> None:
    """Write `FILES`, or remove those of an earlier sweep if no point was finished."""
    from esbm_grid import plots

    from .figures import drawn, saved

    if table.model.isna().all():
        for name in FILES:
            (out / name).unlink(missing_ok=True)
        return
    summary = summarize(table, reference)
    shown = readable(summary)
    write_atomically(out / "summary.csv", csv_text(summary))
    write_atomically(out / "summary.tex", to_latex(shown))

    measure = "cost" if summary.wind_utilization.isna().all() else "wind_utilization"
    caption = "Each model's mean difference from the reference, with its 95% interval."
    drawing = ("summary", caption, lambda ax: plots.plot_differences(summary, measure, ax=ax))
    cautions = list(warnings)
    if any(failed := table.error.dropna()):
        cautions.append(f"{len(failed):,} point(s) failed, and are left out.")
    labels = table.dropna(subset="model").drop_duplicates("model").set_index("model")
    parts = [
        f"<p>Means over {summary.points.max():,} point(s). Δ is the mean difference from "
        f"{escape(str(summary.reference[0]))} at the same points, with its 95% confidence "
        "interval. That takes the points as independent; consecutive days are not quite, so it is "
        "somewhat too narrow for them. A model that leaves energy undelivered has not earned its "
        "η_w.</p>",
        page.warnings(cautions),
        page.table(shown),
        page.figures(saved(drawn([drawing]), out)),
        f"<h2>Certificates</h2>{page.table(labels[['certificate']].rename_axis(None), 'words')}",
    ]
    write_atomically(out / "report.html", page.document(title, parts))


def _with_error(mean: float, half_width: float, decimals: int) -> str:
    """A difference with its confidence interval. A single point has none, and gives NaN."""
    difference = f"{mean:+,.{decimals}f}"
    return f"{difference} ± {half_width:,.{decimals}f}" if half_width >= 0 else difference
