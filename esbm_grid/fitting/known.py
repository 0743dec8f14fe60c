"""What the user knows of each device, from its nameplate or its installer."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base.errors import InputError, Problems, listing, suggest
from ..io.files import StrPath
from ..io.tables import key, read_table
from ..model.fleet import BACKUP_CLEARANCE_C
from .cells import numbers_with_gaps

#: Each column, with the range that it must lie in.
KNOWN_COLUMNS = {
    "litres": (5, 5000),
    "rating_kw": (0.01, 200),
    "cop": (0.5, 12),
    "half_band_c": (0.01, 30),
    "backup_kw": (0.01, 200),
    "backup_start_c": (BACKUP_CLEARANCE_C + 0.1, 12),
}
_SPELLINGS = {key(name): name for name in KNOWN_COLUMNS} | {
    "liters": "litres",
    "pratedkw": "rating_kw",
}


def read_known(
    source: StrPath | pd.DataFrame | None, encoding: str | None = None
) -> dict[str, dict[str, float]]:
    """By id, the values that are given. An empty cell is not known."""
    if source is None:
        return {}
    if isinstance(source, pd.DataFrame) and "id" not in map(key, map(str, source.columns)):
        if isinstance(source.index, pd.RangeIndex) and source.index.name is None:
            raise InputError("known has no column 'id'. Add it, with the names that the log uses.")
        source = source.rename_axis("id").reset_index()
    table = read_table(source, ("id", *KNOWN_COLUMNS), encoding=encoding)
    at_id = table.require("id")
    ids = table.labels(at_id)

    problems = Problems()
    found = {}
    for at, header in enumerate(table.headers):
        if key(header) in _SPELLINGS:
            found[_SPELLINGS[key(header)]] = at
        elif at != at_id and header:
            hint = suggest(header, KNOWN_COLUMNS)
            problems.add(f"{table.name}: column '{header}' is not understood. {hint}")
    if (again := pd.Index(ids).duplicated()).any():
        problems.add(f"{table.locate(int(again.argmax()), at_id)}: stands twice. Keep one row.")
    problems.raise_any()
    if not found:
        raise InputError(f"{table.name}: has only ids. Add any of {listing(KNOWN_COLUMNS, 6)}.")

    columns = numbers_with_gaps(table, found)
    for name, values in columns.items():
        least, most = KNOWN_COLUMNS[name]
        if (odd := (values < least) | (values > most)).any():
            problems.add(
                f"{table.locate(int(odd.argmax()), found[name])}: is {values[odd][0]:g}; give "
                f"{least:g} to {most:g}, or leave it empty."
            )
    problems.raise_any()
    return {
        house: {name: float(each[row]) for name, each in columns.items() if np.isfinite(each[row])}
        for row, house in enumerate(ids)
    }
