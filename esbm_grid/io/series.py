"""Time series from users' files and pandas objects."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.errors import InputError, listing, require_count, require_positive, warn
from .files import StrPath
from .numbers import holds_numbers, without_total
from .tables import Table, as_text, read_table
from .timeseries.axis import TIME_NAMES, Times, read_times, usual_step
from .timeseries.layouts import chosen_rows, holds_energy, stacked_hours
from .timeseries.resampling import Fault, SeriesFile

__all__ = ["SeriesFile", "open_series", "read_series", "series_of"]


def open_series(
    source: StrPath | pd.DataFrame | pd.Series,
    column: str | None = None,
    *,
    timezone: str | None = None,
    written_in: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    stamps: str | None = None,
    time_columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    energy: bool | None = None,
) -> SeriesFile:
    """Read a series file. The options are those of `read_series`."""
    expected = (*TIME_NAMES, column or "time", *(where or ()))
    table = read_table(source, expected, encoding=encoding, sheet=sheet)
    table = chosen_rows(without_total(table, []), where or {})
    if column is None and (stacked := stacked_hours(table)) is not table:
        table = stacked
        column = "value"
    times = read_times(table, timezone, written_in, date_order, stamps, time_columns)
    return series_of(table, column, times, energy)


def series_of(
    table: Table, column: str | None, times: Times | None, energy: bool | None = None
) -> SeriesFile:
    """One column of a table whose times have been read."""
    if column is None:
        used = (*times.columns, *times.spare) if times else ()
        others = [name for at, name in enumerate(table.headers) if name and at not in used]
        others = [n for n in others if holds_numbers(table, table.headers.index(n))] or others
        if not others:
            raise InputError(f"{table.name}: holds times only. Add a column of values.")
        if len(others) > 1:
            raise InputError(f"{table.name}: name the column to use, one of: {listing(others)}.")
        column = others[0]
        if column.lstrip("-").replace(".", "").replace(",", "").isdigit() and times is None:
            raise InputError(f"{table.name}: the first row is a number. Add a header row.")
    at = table.require(column)
    hours = None
    faults: tuple[Fault, ...] = ()
    if times is None:
        table = without_total(table, [at], least_rows=12)
    else:
        if len(table) - 1 in times.faults and not as_text(table.cells[times.columns[0]][-1]):
            table = without_total(table, [at])
        faults = _faults(table, at, times)
        hours = usual_step(times.instant).total_seconds() / 3600
        order = np.argsort(times.instant.to_numpy(), kind="stable")[: times.instant.notna().sum()]
        table = table.take(order)
        times = times.take(order)
    energy = holds_energy(table, at, hours) if energy is None else energy
    return SeriesFile(table, at, times, energy, faults)


def _faults(table: Table, column: int, times: Times) -> tuple[Fault, ...]:
    """A row of unknown time lies between its neighbours. One without a value is no loss."""
    known = pd.Series(times.clock.where(times.instant.notna()))
    step = usual_step(times.instant)
    before = known.ffill()
    after = known.bfill()
    faults = []
    rising = before.iloc[-1] >= after.iloc[0]
    for row, message in sorted(times.faults.items()):
        if row >= len(table) or as_text(table.cells[column][row]).casefold() in ("", "-", "n/a"):
            continue
        if pd.notna(guess := times.clock[row]):
            faults.append(Fault(guess, guess, message))
            if "does not exist" in message:  # the rest of such a file may be an hour off
                warn(message)
            continue
        ends = [before[row], after[row]][:: 1 if rising else -1]
        earliest = ends[1] - step if pd.isna(ends[0]) else ends[0] + step
        latest = ends[0] + step if pd.isna(ends[1]) else ends[1] - step
        faults.append(Fault(min(earliest, latest), max(earliest, latest), message))
    return tuple(faults)


def read_series(
    source: StrPath | pd.DataFrame | pd.Series,
    column: str | None = None,
    *,
    step_minutes: float = 10,
    day: str | dt.date | None = None,
    days: int = 1,
    timezone: str | None = None,
    written_in: str | None = None,
    date_order: str | None = None,
    stamps: str | None = None,
    time_columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    energy: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """Read one column of a publisher's table as means over equal steps.

    What the header or the data settle is recognised, and a `DataWarning` says what was concluded.

    Parameters
    ----------
    source : path, DataFrame or Series
        A CSV file, an xlsx workbook, or a pandas object, whose index may hold the times.
    column : str, optional
        The column of values. It may be left out when there is only one.
    step_minutes : float
        Length of a step. Values are averaged or held to it, which keeps their energy.
    day : str or date, optional
        The first local day to read, as in ``"2020-01-31"``. By default, the whole file.
    days : int
        How many days to read from `day`.
    timezone : str, optional
        The local clock, as in ``"Europe/Berlin"``. A day on which it changes has 23 or 25 hours.
    written_in : str, optional
        The zone of the file's times, if they carry no offset and differ from `timezone`.
    date_order : {"dmy", "mdy"}, optional
        How to read 01/02/2020 where the rest of the file does not settle it.
    stamps : {"start", "end"}, optional
        Which end of its interval a stamp or a numbered hour marks.
    time_columns : list of str, optional
        The columns that tell the time, as in ``["Date", "Hour"]``.
    where : dict, optional
        Keeps the rows with these cells, as in ``{"Name": "EAST"}``.
    energy : bool, optional
        Whether a cell is the energy of its interval, to be divided by the interval's hours. By
        default, true for a header in MWh or kWh that is not a price.
    encoding : str, optional
        The file's code page, if it is not Unicode.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    Series
        One value a step, in the file's unit (MW for MWh), indexed by each step's local start.

    Examples
    --------
    >>> import pandas as pd
    >>> hourly = pd.Series([4.0, 6.0], pd.date_range("2020-01-01", periods=2, freq="h"))
    >>> read_series(hourly, step_minutes=30).tolist()
    [4.0, 4.0, 6.0, 6.0]
    """
    require_positive("step_minutes", step_minutes)
    require_count("days", days, ceilings.STEPS)
    series = open_series(
        source, column, timezone=timezone, written_in=written_in, date_order=date_order,
        encoding=encoding, sheet=sheet, stamps=stamps, time_columns=time_columns, where=where,
        energy=energy,
    )  # fmt: skip
    start = series.start_of(day)
    steps = series.steps_between(start, start and start + dt.timedelta(days=days), step_minutes)
    values = series.values(start, steps, step_minutes)
    clock = series.clock(start, steps, step_minutes)
    index = pd.DatetimeIndex(clock) if clock else None
    return pd.Series(values, index=index, name=series.table.headers[series.column])
