"""Tables as LaTeX that fits an article's page. Users' text stays text."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from typing import Any

import pandas as pd

from esbm_grid.base.columns import COLUMNS, column_of
from esbm_grid.base.errors import listing, warn

from .headline import cell, headline_keys
from .sweep_tables import by_value, main_measure, repeats_note
from .tables import StudyTables

_SIGNS = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "η_w": r"$\eta_w$", "n₊": "$n_+$", "n₋": "$n_-$", "±": r"$\pm$", "°": r"$^\circ$",
    "·": r"$\cdot$", "×": r"$\times$", "−": "$-$", "–": "--", "\n": " ", "*": "{*}",
    "≤": r"$\le$", "≥": r"$\ge$", "≠": r"$\ne$", "≈": r"$\approx$", "∞": r"$\infty$",
    "√": r"$\surd$", "†": r"$^\dagger$", "ς": r"$\varsigma$", "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
}  # fmt: skip
_SIGNS |= {sign: f"\\{sign}" for sign in "&%$#_{}"}
_SIGNS |= {low: f"$_{digit}$" for digit, low in enumerate("₀₁₂₃₄₅₆₇₈₉")}
# LaTeX has no command for a Greek letter that looks like a Latin one.
_SIGNS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_SIGNS |= {
    letter: f"$\\{name.capitalize() if letter.isupper() else name}$"
    for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΥΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower()]
}
_SPECIAL = re.compile("|".join(map(re.escape, _SIGNS)))
_MINUS = re.compile(r"(?<![^ (])-(?=\d)")
_BEYOND_PDFLATEX = re.compile("[^\x00-\u017f‘’“”—…€]")

# The text of the class article is 345 points wide, and a digit 5.
_PAGE_POINTS = 345
_CHARACTER_POINTS = 5.2
_GAP_POINTS = 12
_NOTE_CHARACTERS = 70
_HEADING_CHARACTERS = 11


def to_latex(table: pd.DataFrame, measure: str | None = None, *, difference: bool = False) -> str:
    """A table as a ``tabular`` for the package booktabs.

    Columns that would pass the width of an article's page go into a further block below.

    Parameters
    ----------
    table : DataFrame
        Some columns of `Results.table`, the result of `summarize`, or any other. Our columns get
        headings with units, per cent, and their ``published_`` values in brackets. Other numbers
        get four significant digits, or all that stand before the point.
    measure : str, optional
        For the result of `summarize`, which gets a row for each value and a column for each model:
        the column to show. By default η_w, or the cost where there is no wind.
    difference : bool
        Whether such a table shows each model's difference from the reference.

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
        measure = measure or main_measure(table)
        shown = by_value(table, measure, difference)
        notes = _sweep_notes(table, measure, difference, shown)
        names = [name or "" for name in shown.index.names]
        return _typeset(shown.reset_index(allow_duplicates=True), names, notes)
    if any(str(key).removeprefix("published_") in COLUMNS for key in table.columns):
        if any(f"published_{key}" in table for key in table.columns):
            notes = ["Published values are in brackets."]
        table = _with_headings(table)
    if isinstance(table.index, pd.RangeIndex):
        return _typeset(table, [], notes)
    labelled = table.copy()
    labelled.insert(0, "", list(table.index), allow_duplicates=True)
    return _typeset(labelled, [""], notes)


def headline_latex(results: StudyTables) -> str:
    table = results.table
    keys = headline_keys(results.summary)
    published = [f"published_{key}" for key in keys if f"published_{key}" in table]
    return to_latex(table[keys + published])


def _sweep_notes(
    summary: pd.DataFrame, measure: str, difference: bool, shown: pd.DataFrame
) -> list[str]:
    column = column_of(measure)
    what = column.long_name or column.name
    unit = column.unit
    if difference:
        what += f" less that of {summary.reference.iloc[0]}"
        unit = column.unit_of_difference
    notes = [f"{what} ({unit})." if unit else f"{what}.", repeats_note(summary)]
    if shown.map(lambda text: "†" in text).any(axis=None):
        notes.append("† Not all was delivered.")
    return [" ".join(filter(None, notes))]


def _with_headings(table: pd.DataFrame) -> pd.DataFrame:
    """Our columns as the manual shows them, with each unit in its heading."""

    def cells(key: str, column: pd.Series) -> list[str]:
        return ["" if pd.isna(each) else cell({key: each}, key).rstrip("%") for each in column]

    shown = {}
    for name, column in table.items():
        key = str(name).removeprefix("published_")
        if key not in COLUMNS or not pd.api.types.is_numeric_dtype(column.dropna().infer_objects()):
            shown[name] = column.tolist()
            continue
        own = COLUMNS[key]
        heading = f"{own.name} ({own.unit})" if own.unit else own.name
        if key == name:
            published = cells(key, table.get(f"published_{key}", column * float("nan")))
            pairs = zip(cells(key, column), published, strict=True)
            shown[heading] = [f"{ours} ({theirs})" if theirs else ours for ours, theirs in pairs]
        elif key not in table:
            shown[f"published {heading}"] = cells(key, column)
    return pd.DataFrame(shown, table.index)


def _typeset(table: pd.DataFrame, labels: list[str], notes: list[str]) -> str:
    """The first columns, which are headed by `labels`, stand in every block."""
    headings = [[_text(name)] for name in [*labels, *table.columns[len(labels) :]]]
    bodies = [[_text(value) for value in column] for _, column in table.items()]
    if sum(map(_points, headings, bodies)) > _PAGE_POINTS:
        headings = [
            textwrap.wrap(name, _HEADING_CHARACTERS, break_long_words=False) or [""]
            for (name,) in headings
        ]
    widths = list(map(_points, headings, bodies))

    first = list(range(len(labels)))
    blocks = [list(first)]
    for at in range(len(labels), len(widths)):
        is_full = sum(widths[each] for each in [*blocks[-1], at]) > _PAGE_POINTS
        if is_full and blocks[-1] != first:
            blocks.append(list(first))
        blocks[-1].append(at)

    tabulars = [
        _tabular([headings[at] for at in block], [bodies[at] for at in block]) for block in blocks
    ]
    below = [line for note in notes for line in textwrap.wrap(note, _NOTE_CHARACTERS)]
    if len(blocks) == 1:
        lines = tabulars[0][:-1]
        span = len(widths)
    else:
        lines = [r"\begin{tabular}{@{}l@{}}"]
        for tabular in tabulars:
            lines += [*tabular[:-1], tabular[-1] + r" \\ \noalign{\medskip}"]
        span = 1
    lines += [rf"\multicolumn{{{span}}}{{l}}{{\footnotesize {_escaped(n)}}} \\" for n in below]
    latex = "\n".join([*lines, r"\end{tabular}", ""])
    if foreign := sorted(set(_BEYOND_PDFLATEX.findall(latex))):
        warn(f"pdflatex cannot set {listing(foreign)} in this table. Use xelatex or lualatex.")
    return latex


def _points(heading: list[str], body: list[str]) -> float:
    """A column's width. Capitals are half again as wide as digits."""
    widest = max(len(text) + sum(map(str.isupper, text)) / 2 for text in [*heading, *body])
    return _CHARACTER_POINTS * widest + _GAP_POINTS


def _tabular(headings: list[list[str]], bodies: list[list[str]]) -> list[str]:
    depth = max(map(len, headings), default=1)
    header = zip(*([""] * (depth - len(lines)) + lines for lines in headings), strict=True)
    return [
        rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}",
        r"\toprule",
        *map(_row, header),
        r"\midrule",
        *map(_row, zip(*bodies, strict=True)),
        r"\bottomrule",
        r"\end{tabular}",
    ]


def _row(cells: tuple[str, ...]) -> str:
    return " & ".join(map(_escaped, cells)) + r" \\"


def _text(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return str(value)


def _escaped(text: str) -> str:
    if not any(map(str.isalpha, text.replace(" to ", ""))):
        text = _MINUS.sub("−", text)
    return _SPECIAL.sub(lambda sign: _SIGNS[sign[0]], text)
