"""A sweep's summary as text, for the terminal, the report and LaTeX."""

from __future__ import annotations

import numpy as np
import pandas as pd

from esbm_grid.base.columns import column_of

#: The measures that every sweep shows.
MEASURES = ("wind_utilization", "undelivered_mwh", "cost")


def main_measure(summary: pd.DataFrame) -> str:
    """η_w, or the cost where there is no wind."""
    known = (key for key in ("wind_utilization", "cost") if key in summary)
    return next((key for key in known if summary[key].notna().any()), "undelivered_mwh")


def repeats_note(summary: pd.DataFrame) -> str:
    note = ""
    if (repeats := summary.points.max()) > 1:
        note = f"Means of {repeats:,} days or seeds, ± half the confidence interval."
    if "left_out" in summary and (left_out := summary.left_out.max()):
        note += f" {left_out:,} day(s) or seed(s) failed at some value, and are left out at all."
    return note.strip()


def readable(summary: pd.DataFrame, measure: str | None = None) -> pd.DataFrame:
    """A row for each model and value: each measure's mean and difference, with their intervals."""
    table = _parameters(summary).set_axis(summary.model.astype(str).rename(None))
    is_reference = (summary.model == summary.reference).to_numpy()
    for key in dict.fromkeys(filter(None, [measure, *MEASURES])):
        if key not in summary or summary[key].isna().all():
            continue
        column = column_of(key)
        table[f"{column.name} {column.unit}".strip()] = _cells(summary, key, difference=False)
        if not is_reference.all():
            heading = f"Δ {column.name} {column.unit_of_difference}".strip()
            table[heading] = np.where(is_reference, "", _cells(summary, key, difference=True))
    return table


def by_value(summary: pd.DataFrame, measure: str, difference: bool = False) -> pd.DataFrame:
    """A row for each value and a column for each model. † marks energy left undelivered."""
    from esbm_grid.plots.sensitivity import require_measure, undelivered

    require_measure(summary, measure)
    daggers = np.where(undelivered(summary) & (measure != "undelivered_mwh"), "†", "")
    values = _parameters(summary)
    if values.columns.empty:
        values[""] = column_of(measure).name
    cells = pd.Series(np.char.add(_cells(summary, measure, difference), daggers))
    rows = pd.MultiIndex.from_frame(values)
    columns = {
        model: cells.set_axis(rows)[(summary.model == model).to_numpy()]
        for model in summary.model.unique()
        if not (difference and model == summary.reference.iloc[0])
    }
    return pd.DataFrame(columns).reindex(rows.unique()).fillna("")


def _parameters(summary: pd.DataFrame) -> pd.DataFrame:
    from esbm_grid.plots.sensitivity import parameter_title, parameters_of

    table = pd.DataFrame(index=range(len(summary)))
    for key in parameters_of(summary):
        table[parameter_title(key)] = [
            f"{value:.12g}" if isinstance(value, float) else str(value) for value in summary[key]
        ]
    return table


def _cells(summary: pd.DataFrame, measure: str, difference: bool) -> list[str]:
    column = column_of(measure)
    endings = ("_difference", "_low", "_high") if difference else ("", "_mean_low", "_mean_high")
    # A summary of an earlier release has no interval for its means.
    values = summary.reindex(columns=[measure + each for each in endings]).to_numpy(float)
    form = f"z,.{column.decimals}f"
    sign = "+" if difference else ""

    def text(mean: float, low: float, high: float) -> str:
        shown = "" if np.isnan(mean) else f"{mean:{sign}{form}}"
        if np.isnan(high):
            return shown
        if np.isnan(low) or np.isclose(high - mean, mean - low):
            return f"{shown} ± {high - mean:{form}}"
        return f"{shown} ({low:{form}} to {high:{form}})"  # cut off at what is possible

    return [text(*row) for row in column.factor * values]
