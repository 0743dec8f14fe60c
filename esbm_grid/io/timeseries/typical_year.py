"""A typical year, whose months come from different years, laid on any calendar year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...base.arrays import Ints

LABEL_YEAR = 2001  # stands for no year in particular


def is_typical(starts: pd.DatetimeIndex) -> bool:
    """Whether the year jumps between rows while the calendar just goes on."""
    known = starts.dropna()
    day_of_year = np.asarray(100 * known.month + known.day)
    year_changes = np.diff(known.year) != 0
    return bool(year_changes.any() and (np.diff(day_of_year) >= 0).all())


def in_years(starts: pd.DatetimeIndex, years: range) -> tuple[Ints, pd.DatetimeIndex]:
    """The rows that fill those years, with their new starts. 29 February repeats the 28th."""
    rows = np.flatnonzero(starts.notna())
    known = starts[rows]
    time_of_day = known - known.normalize()
    in_february = known.month == 2
    day_before_leap = in_february & (known.day == 28)
    has_leap_day = (in_february & (known.day == 29)).any()

    all_rows = []
    all_starts = []
    for year in years:
        parts = {"year": np.full(len(known), year), "month": known.month, "day": known.day}
        moved = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce")) + time_of_day
        all_rows.append(rows[moved.notna()])
        all_starts.append(moved.dropna())
        if pd.Timestamp(year, 1, 1).is_leap_year and not has_leap_day:
            all_rows.append(rows[day_before_leap])
            all_starts.append(moved[day_before_leap] + pd.Timedelta(days=1))
    joined = all_starts[0].append(all_starts[1:])
    order = np.argsort(joined, kind="stable")
    return np.concatenate(all_rows)[order], joined[order]
