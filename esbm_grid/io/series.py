"""Time series from users' files and pandas objects."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.errors import InputError, listing, require_count, require_positive, warn
from ..model.timeline import Timeline, timeline_of
from ..model.weather import index_step_minutes
from . import units
from .files import StrPath
from .numbers import holds_numbers, without_total
from .tables import Table, as_text, read_table
from .timeseries.axis import TIME_NAMES, Times, read_times, usual_step
from .timeseries.layouts import (
    STACKED,
    chosen_rows,
    holds_energy,
    require_whole_days,
    stacked_periods,
    with_unit_column,
)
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
    table, times = open_timed(
        source, [column] if column else [], timezone=timezone, written_in=written_in,
        date_order=date_order, encoding=encoding, sheet=sheet, stamps=stamps,
        time_columns=time_columns, where=where,
    )  # fmt: skip
    return series_of(table, column, times, energy)


def open_timed(
    source: StrPath | pd.DataFrame | pd.Series,
    columns: Sequence[str],
    *,
    timezone: str | None = None,
    written_in: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    stamps: str | None = None,
    time_columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
) -> tuple[Table, Times | None]:
    """A table of series with its times. The `columns` that are wanted help to find its header."""
    expected = (*TIME_NAMES, *columns, *(where or ()))
    table = read_table(source, expected, encoding=encoding, sheet=sheet)
    table = stacked_periods(chosen_rows(without_total(table, []), where or {}), columns)
    return table, read_times(table, timezone, written_in, date_order, stamps, time_columns)


def series_of(
    table: Table, column: str | None, times: Times | None, energy: bool | None = None
) -> SeriesFile:
    """One column of a table whose times have been read."""
    if column is None and STACKED in table.titles:
        column = "value"
    if column is None:
        used = (*times.columns, *times.spare) if times else ()
        others = [name for at, name in enumerate(table.headers) if name and at not in used]
        others = [n for n in others if holds_numbers(table, table.headers.index(n))] or others
        if not others:
            raise InputError(f"{table.name}: holds times only. Add a column of values.")
        if len(others) > 1:
            if times is not None:
                require_whole_days(table)
            raise InputError(f"{table.name}: set column to the one to use, of: {listing(others)}.")
        column = others[0]
        if column.lstrip("-").replace(".", "").replace(",", "").isdigit() and times is None:
            raise InputError(f"{table.name}: the first row is a number. Add a header row.")
    at = table.require(column)
    table = with_unit_column(table, at)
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
        if not np.array_equal(order, np.arange(len(table))):
            table = table.take(order)
        times = times.take(order)
    energy = holds_energy(table, at, hours) if energy is None else energy
    return SeriesFile(table, at, times, energy, faults)


def wanted_times(times: Any, step_minutes: float) -> Timeline | None:
    """The steps that a reader's `times` stand for."""
    if times is None:
        return None
    if (wanted := timeline_of(times)) is None:
        raise InputError("times holds no times. Give a table that a reader returned, or its index.")
    spacing = index_step_minutes(wanted.clock if wanted.utc is None else wanted.utc, "times")
    if spacing and not math.isclose(spacing, step_minutes, rel_tol=1e-6):
        raise InputError(
            f"times has steps of {spacing:g} minutes, but step_minutes is {step_minutes:g}. "
            "Make them equal."
        )
    return wanted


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
    times: pd.DatetimeIndex | pd.Series | pd.DataFrame | None = None,
    unit: str | None = None,
    to_mw: bool = False,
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
    times : DatetimeIndex, Series or DataFrame, optional
        The steps to read, such as the weather's, in place of `day` and `days`. They are found by
        instant where both know their zone, and else by the local clock.
    unit : str, optional
        The unit of a power or an energy, as in ``"kW"``, if the header does not give it.
    to_mw : bool
        Whether to convert a power to MW. A column without a unit is taken to be in MW.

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
    given_unit = units.stated(units.power_unit, "unit", unit)
    if energy is None and given_unit is not None:
        energy = given_unit.per_interval
    series = open_series(
        source, column, timezone=timezone, written_in=written_in, date_order=date_order,
        encoding=encoding, sheet=sheet, stamps=stamps, time_columns=time_columns, where=where,
        energy=energy,
    )  # fmt: skip
    wanted = wanted_times(times, step_minutes)
    start, steps = series.period(day, days if day else None, None, wanted, step_minutes)
    values = series.values(start, steps, step_minutes)
    timeline = series.timeline(start, steps, step_minutes)

    found_unit = given_unit or units.power_unit(series.table.title(series.column))
    if to_mw and found_unit is not None:
        values = values * found_unit.factor
    index = None if timeline is None else timeline.index()
    result = pd.Series(values, index=index, name=series.table.headers[series.column])
    result.attrs.update(file=series.table.name, unit=found_unit.name if found_unit else "")
    return result
