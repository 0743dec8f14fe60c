"""Tables as LaTeX. Users' text stays text."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from .headline import COLUMNS, cell, headline_keys, readable
from .tables import StudyTables

_SIGNS = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "η_w": r"$\eta_w$", "n₊": "$n_+$", "n₋": "$n_-$", "μ": r"$\mu$", "α": r"$\alpha$",
    "σ": r"$\sigma$", "Δ": r"$\Delta$", "±": r"$\pm$", "°": r"$^\circ$", "·": r"$\cdot$",
    "×": r"$\times$", "−": "$-$", "–": "--", "\n": " ", "*": "{*}",
} | {sign: f"\\{sign}" for sign in "&%$#_{}"}  # fmt: skip
_SPECIAL = re.compile("|".join(map(re.escape, _SIGNS)))
_UNIT = re.compile(r" (MWh?|°C(·h)?|\$(/MWh)?|%|points)$")
_MINUS = re.compile(r"(?<![^ (])-(?=\d)")


def to_latex(table: pd.DataFrame) -> str:
    """A table as a ``tabular`` for the package booktabs.

    Parameters
    ----------
    table : DataFrame
        Some columns of `Results.table`, the result of `summarize`, or any other. Our columns get
        headings with units, per cent, and their ``published_`` values in brackets. Other numbers
        get four significant digits, or all that stand before the point.

    Returns
    -------
    str
        With the index as its first column, unless that only counts the rows.

    Examples
    --------
    >>> to_latex(pd.DataFrame({"η_w": [0.51]}, ["A&B"])).splitlines()[4]
    'A\\\\&B & 0.51 \\\\\\\\'
    """
    notes = []
    if {"model", "reference", "points"} <= set(table.columns):
        notes = [f"Δ is the difference from {table.reference.iloc[0]}."]
        if (repeats := table.points.max()) > 1:
            notes.append(f"Means of {repeats} days or seeds, ± half the confidence interval.")
        table = readable(table).rename(columns=lambda title: _UNIT.sub(r" (\1)", title))
    elif any(str(key).removeprefix("published_") in COLUMNS for key in table.columns):
        if any(f"published_{key}" in table for key in table.columns):
            notes = ["Published values are in brackets."]
        table = _with_headings(table)

    labelled = not isinstance(table.index, pd.RangeIndex)
    header = [""] * labelled + list(table.columns)
    rows = [_row(cells) for cells in table.itertuples(index=labelled)]
    columns = "l" + "r" * (len(header) - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", _row(header), r"\midrule", *rows]
    below = [rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize {_cell(n)}}} \\" for n in notes]
    return "\n".join([*lines, r"\bottomrule", *below, r"\end{tabular}", ""])


def headline_latex(results: StudyTables) -> str:
    table = results.table
    keys = headline_keys(results.summary)
    published = [f"published_{key}" for key in keys if f"published_{key}" in table]
    return to_latex(table[keys + published])


def _with_headings(table: pd.DataFrame) -> pd.DataFrame:
    """Our columns as the manual shows them, with each unit in its heading."""

    def cells(key: str, column: pd.Series) -> list[str]:
        form = COLUMNS[key][1]
        return [
            "" if pd.isna(each) else cell({key: each}, key, form).rstrip("%") for each in column
        ]

    shown = {}
    for name, column in table.items():
        key = str(name).removeprefix("published_")
        if key not in COLUMNS or not pd.api.types.is_numeric_dtype(column.dropna().infer_objects()):
            shown[name] = column.tolist()
            continue
        title, form = COLUMNS[key]
        heading = f"{title} (%)" if "%" in form else _UNIT.sub(r" (\1)", title)
        if key == name:
            published = cells(key, table.get(f"published_{key}", column * float("nan")))
            pairs = zip(cells(key, column), published, strict=True)
            shown[heading] = [f"{ours} ({theirs})" if theirs else ours for ours, theirs in pairs]
        elif key not in table:
            shown[f"published {heading}"] = cells(key, column)
    return pd.DataFrame(shown, table.index)


def _row(cells: Any) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        value = f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    text = str(value)
    if not any(map(str.isalpha, text)):
        text = _MINUS.sub("−", text)
    return _SPECIAL.sub(lambda sign: _SIGNS[sign[0]], text)
