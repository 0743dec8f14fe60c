"""Tables as LaTeX. Users' text stays text."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

_SIGNS = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "η_w": r"$\eta_w$", "n₊": "$n_+$", "n₋": "$n_-$", "μ": r"$\mu$", "α": r"$\alpha$",
    "σ": r"$\sigma$", "Δ": r"$\Delta$", "±": r"$\pm$", "°": r"$^\circ$", "·": r"$\cdot$",
    "−": "$-$", "–": "--", "\n": " ", "*": "{*}",
} | {sign: f"\\{sign}" for sign in "&%$#_{}"}  # fmt: skip
_SPECIAL = re.compile("|".join(map(re.escape, _SIGNS)))


def to_latex(table: pd.DataFrame) -> str:
    """A table as a ``tabular`` for the package booktabs.

    Parameters
    ----------
    table : DataFrame
        Such as `Results.table` or the result of `summarize`. Numbers get four significant digits,
        or all that stand before the point.

    Returns
    -------
    str
        With the index as its first column, unless that only counts the rows.

    Examples
    --------
    >>> to_latex(pd.DataFrame({"η_w": [0.51]}, ["A&B"])).splitlines()[4]
    'A\\\\&B & 0.51 \\\\\\\\'
    """
    labelled = not isinstance(table.index, pd.RangeIndex)
    header = [""] * labelled + list(table.columns)
    rows = [_row(cells) for cells in table.itertuples(index=labelled)]
    columns = "l" + "r" * (len(header) - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", _row(header), r"\midrule", *rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _row(cells: Any) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        value = f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return _SPECIAL.sub(lambda sign: _SIGNS[sign[0]], str(value))
