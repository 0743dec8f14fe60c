"""Prices, from a dated series or from one day's tariff."""

from __future__ import annotations

import datetime as dt
import re

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import InputError, Problems, require_count, require_positive, warn
from .files import StrPath
from .numbers import read_numbers, without_total
from .series import SeriesFile, series_of
from .tables import key, read_table
from .timeseries.axis import TIME_NAMES, read_times
from .timeseries.columns import says_end
from .timeseries.layouts import is_undated, with_date

_PERIODS = 12  # up to so many lines without dates are a tariff's periods, and have no gaps


def _by_minute(series: SeriesFile) -> Floats:
    """The price in each minute of a day. Each lasts until the next, and the last past midnight."""
    assert series.times is not None
    series.require_readable(None, None)
    table = series.table
    problems = Problems()
    prices = read_numbers(table, [series.column], problems)[series.column]
    begins = np.asarray((series.times.clock - pd.Timestamp("2001-01-01")).total_seconds() / 60)
    for row in np.flatnonzero((np.diff(begins, prepend=-1) <= 0) | (begins >= 1440))[:1].tolist():
        problems.add(
            f"{table.locate(row, series.times.columns[-1])}: give each period's start once, "
            "from 0 to below 24."
        )
    problems.raise_any()
    return prices[np.searchsorted(begins, np.arange(1440), "right") - 1]


def read_prices(
    source: StrPath | pd.DataFrame | pd.Series,
    column: str | None = None,
    *,
    step_minutes: float = 10,
    day: str | dt.date | None = None,
    steps: int | None = None,
    times: pd.DatetimeIndex | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    stamps: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read prices for each MWh. A table of hours without dates is a tariff that repeats daily.

    Parameters
    ----------
    source : path, DataFrame or Series
        A table with a time or an hour column. A header that says kWh is converted.
    column : str, optional
        The column of prices. It may be left out when there is only one.
    step_minutes : float
        Length of a step.
    day : str or date, optional
        The first day, or moment, as in `read_series`.
    steps : int, optional
        How many steps. By default one day from `day`, or else the whole file.
    times : DatetimeIndex, optional
        The local starts of the steps to price, such as the weather's index, in place of `steps`.
    timezone, date_order, stamps, encoding
        As in `read_series`.

    Returns
    -------
    Series
        One price a step, indexed by the steps' local starts if the file has dates.

    Examples
    --------
    >>> import pandas as pd
    >>> tariff = pd.DataFrame({"hour": [0, 12], "price_per_mwh": [20, 80]})
    >>> read_prices(tariff, step_minutes=720, steps=3).tolist()
    [20.0, 80.0, 20.0]
    """
    require_positive("step_minutes", step_minutes)
    table = read_table(source, (*TIME_NAMES, column or "price_per_mwh"), encoding=encoding)
    daily = is_undated(table)
    table = with_date(without_total(table, []), None, 2001)
    by_period = daily and len(table) <= _PERIODS and stamps != "end"
    by_period = by_period and not any(map(says_end, table.headers))
    stamps = "start" if by_period else stamps
    rows = read_times(table, None if daily else timezone, None, date_order, stamps)
    if rows is None:
        raise InputError(f"{table.name}: no column of times. Add one called 'time' or 'hour'.")
    series = series_of(table, column, rows, energy=False)
    title = table.title(series.column)
    factor = 1.0
    if "kwh" in key(title):
        cents = any(mark in key(title) for mark in ("cent", "ct/", "¢", "c/kwh", "p/kwh"))
        factor = 10.0 if cents else 1e3
        warn(f"{table.name}, column '{title}': is for each kWh, so it is multiplied by {factor:g}.")
    if daily:
        count = round(1440 / step_minutes) if steps is None else steps
        require_count("steps", count, ceilings.STEPS)
        minute = (
            _by_minute(series) if by_period else series.values(dt.datetime(2001, 1, 1), 1440, 1)
        )
        if times is None:
            clock = re.search(r"\d\d?:\d\d", str(day))
            first = f"2001-01-01 {clock[0] if clock else ''}"
            times = pd.date_range(first, periods=count, freq=pd.Timedelta(minutes=step_minutes))
        begins = np.asarray(60 * times.hour + times.minute + times.second / 60)
        edges = np.array([begins, begins + step_minutes])
        sums = np.r_[0, np.cumsum(minute)]
        paid = edges // 1440 * sums[-1] + np.interp(edges % 1440, np.arange(1441), sums)
        means = np.round(factor * (paid[1] - paid[0]) / step_minutes, 7)
        return pd.Series(means, name="price_per_mwh")
    if times is not None:
        same_year = times[0].year in rows.clock.year
        steps = len(times)
        day = day or f"{times[0]:{'%Y-' * same_year}%m-%d %H:%M}"
    start = series.start_of(day)
    if steps is None:
        steps = series.steps_between(start, start and start + dt.timedelta(days=1), step_minutes)
    values = factor * series.values(start, steps, step_minutes)
    index = pd.DatetimeIndex(series.clock(start, steps, step_minutes))
    return pd.Series(values, index=index, name="price_per_mwh")
