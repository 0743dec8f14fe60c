"""The reader of daily schedules."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING
from unicodedata import normalize

import numpy as np

from ..base.errors import InputError, Problems
from ..model.schedules import CHANGES, DailySchedule
from .files import StrPath
from .numbers import holds_numbers, read_numbers, without_total
from .tables import as_text, read_table, warn_unused

if TYPE_CHECKING:
    import pandas as pd


def read_schedules(
    source: StrPath | pd.DataFrame, *, encoding: str | None = None, sheet: str | None = None
) -> dict[str, DailySchedule]:
    """Read daily schedules, for the ``schedule`` column of a fleet.

    Parameters
    ----------
    source : path or DataFrame
        A table with ``schedule`` (a name), ``hour`` (6.5 or 06:30), and any of
        ``setpoint_change_c``, ``band_change_c`` and ``gain_kw``. Each line lasts until its
        schedule's next one. An empty cell is no change.
    encoding : str, optional
        The file's code page, if it is not Unicode.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    dict
        Each name's `DailySchedule`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"schedule": "shop", "hour": [8, "18:30"], "gain_kw": [2, 0]})
    >>> read_schedules(table)["shop"].hour
    (8.0, 18.5)
    """
    table = read_table(source, ("schedule", "hour", *CHANGES), encoding=encoding, sheet=sheet)
    table = without_total(table, [])
    name = table.require("schedule")
    hour = table.require("hour")
    at = {key: column for key in CHANGES if (column := table.find(key)) is not None}
    spare = [c for c, h in enumerate(table.headers) if h and c not in (name, hour, *at.values())]
    strays = [table.headers[c] for c in spare if holds_numbers(table, c)]
    if spare and not strays:
        warn_unused(table, (table.headers[c] for c in spare))
    if strays or not at:
        known = f"column '{strays[0]}' is not known" if strays else "nothing changes"
        raise InputError(f"{table.name}: {known}. Give any of {', '.join(CHANGES)}.")
    cells = list(table.cells)
    cells[hour] = np.array([_hours(cell) for cell in cells[hour]], dtype=object)
    for column in at.values():
        cells[column] = np.array([c if as_text(c) else 0.0 for c in cells[column]], dtype=object)
    problems = Problems()
    names = np.array(_spelt_alike(table.text(name)))
    numbers = read_numbers(replace(table, cells=tuple(cells)), [hour, *at.values()], problems)
    for row in np.flatnonzero(names == "")[:1].tolist():
        problems.add(f"{table.locate(row, name)}: is empty; name the schedule on every line.")
    problems.raise_any()
    schedules = {}
    for label in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(names == label)
        rows = rows[np.argsort(numbers[hour][rows], kind="stable")]
        with problems.collect(f"{table.locate(int(rows[0]), hour)}, '{label}': "):
            changes = {key: tuple(numbers[column][rows]) for key, column in at.items()}
            schedules[label] = DailySchedule(tuple(numbers[hour][rows]), **changes)
    problems.raise_any()
    return schedules


def _spelt_alike(names: list[str]) -> list[str]:
    """Names that differ only in case, accents' encoding or a full stop, as their first spelling."""
    first: dict[str, str] = {}
    return [first.setdefault(normalize("NFKC", n).casefold().rstrip("."), n) for n in names]


def _hours(cell: object) -> object:
    clock = re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", as_text(cell))
    return int(clock[1]) + int(clock[2]) / 60 if clock else cell
