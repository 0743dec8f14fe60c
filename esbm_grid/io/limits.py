"""The reader of line-limit tables."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from ..base.errors import InputError, Problems
from ..model.limits import LineLimits
from .files import StrPath
from .numbers import read_numbers, without_total
from .tables import Table, as_text, read_table, warn_unused

if TYPE_CHECKING:
    import pandas as pd

_LIMIT_COLUMNS = ("line", "f_min_mw", "f_max_mw")


def read_limits(
    source: StrPath | pd.DataFrame, *, encoding: str | None = None, sheet: str | None = None
) -> LineLimits:
    """Read limits on a fleet's share of line flows, the constraints (3.6) of the letter.

    Parameters
    ----------
    source : path or DataFrame
        A table with ``line``, ``f_min_mw``, ``f_max_mw`` and one column for each bus, which holds
        the line's flow for one MW consumed there. ``inf`` or ``-inf`` is no limit.
    encoding : str, optional
        The file's code page, if it is not Unicode.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    LineLimits
        To pass as `limits` wherever a battery is built.

    Examples
    --------
    >>> import pandas as pd
    >>> read_limits(pd.DataFrame({"line": ["head"], "f_min_mw": 0, "f_max_mw": 20, "6": 1})).lines
    ('head',)
    """
    table = without_total(read_table(source, _LIMIT_COLUMNS, encoding=encoding, sheet=sheet), [])
    problems = Problems()
    at = []
    for name in _LIMIT_COLUMNS:
        with problems.collect():
            at.append(table.require(name))
    problems.raise_any()
    line, low, high = at
    for end in (low, high) if table.units else ():
        if table.units[end].casefold() not in ("", "-", "mw", "mva"):
            problems.add(f"{table.name}, column '{table.title(end)}': must hold MW. Convert it.")
    columns = [column for column, h in enumerate(table.headers) if h and column not in at]
    if remarks := [column for column in columns if _holds_words(table, column)]:
        warn_unused(table, [table.headers[column] for column in remarks])
        columns = [column for column in columns if column not in remarks]
    buses = tuple(table.headers[column] for column in columns)
    if not buses:
        raise InputError(f"{table.name}: no factors. Add a column for each bus of the fleet.")
    for bus in [bus for bus, times in Counter(buses).items() if times > 1]:
        problems.add(f"{table.name}: column '{bus}' stands twice. Remove or rename one.")
    numbers = read_numbers(table, [low, high, *columns], problems, {low, high})
    for row in np.flatnonzero(numbers[low] > numbers[high])[:3]:
        problems.add(f"{table.locate(int(row), low)}: is above f_max_mw; swap or correct them.")
    problems.raise_any()
    factors = np.column_stack([numbers[column] for column in columns])
    names = [name or f"row {row}" for name, row in zip(table.text(line), table.rows, strict=True)]
    return LineLimits(tuple(names), buses, factors, numbers[low], numbers[high], table.name)


def _holds_words(table: Table, column: int) -> bool:
    """Remarks, not factors. Should a fleet be at such a bus, its lack of factors is an error."""
    cells = [cell for cell in map(as_text, table.cells[column]) if cell]
    return bool(cells) and all(cell[0].isalpha() for cell in cells)
