"""Prices, from a dated series or from one day's tariff."""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import InputError, require_count, require_positive, warn
from ..model.timeline import Timeline
from . import units
from .files import StrPath, read_bytes
from .numbers import without_total
from .series import series_of, wanted_times
from .tables import Table, read_table
from .tariffs.table import TARIFF_HEADERS, is_tariff, tariff_of
from .tariffs.tariff import Tariff
from .tariffs.urdb import is_json, read_urdb
from .timeseries.axis import TIME_NAMES, read_times
from .timeseries.columns import zone_in
from .timeseries.layouts import chosen_rows, stacked_hours, with_unit_column
from .timeseries.typical_year import LABEL_YEAR
from .timeseries.zones import is_utc, require_zone

# A column whose dearest value is outside these is unlikely to be what its unit says.
_LEAST_PER_MWH = 3.0
_MOST_PER_KWH = 5_000.0  # hundredths or not; a few currencies do reach thousands


def read_prices(
    source: StrPath | pd.DataFrame | pd.Series,
    column: str | None = None,
    *,
    step_minutes: float = 10,
    day: str | dt.date | None = None,
    steps: int | None = None,
    times: pd.DatetimeIndex | pd.Series | pd.DataFrame | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    stamps: str | None = None,
    encoding: str | None = None,
    days: int | None = None,
    unit: str | None = None,
    written_in: str | None = None,
    time_columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | None = None,
    seasons: Mapping[str, object] | None = None,
    tier: int | None = None,
) -> pd.Series:
    """Read prices for each MWh, from a dated series or from a tariff.

    Parameters
    ----------
    source : path, DataFrame or Series
        A table with times; a tariff of hours, perhaps with days, months or seasons; or a tariff
        in the JSON of OpenEI's Utility Rate Database. A price for each kWh is converted.
    column : str, optional
        The column of prices. It may be left out when there is only one.
    step_minutes : float
        Length of a step.
    day : str or date, optional
        The first day, or moment, as in `read_series`.
    steps : int, optional
        How many steps. By default one day from `day`, or else the whole file.
    times : DatetimeIndex, Series or DataFrame, optional
        The steps to price, such as the weather's, in place of `steps`. They are found by instant
        where both know their zone, and else by the local clock.
    days : int, optional
        How many days, in place of `steps`.
    unit : str, optional
        As in ``"$/kWh"`` or ``"p/kWh"``, if neither the header nor a title row gives it.
    seasons : dict, optional
        The months of each season that a tariff names, as in ``{"summer": "Jun-Sep"}``.
    tier : int, optional
        Which tier applies, from 1, where a tariff's price depends on the energy used.
    timezone, written_in, date_order, stamps, time_columns, where, encoding, sheet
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
    require_count("days", 1 if days is None else days, ceilings.STEPS)
    wanted = wanted_times(times, step_minutes)
    given_unit = units.stated(units.price_unit, "unit", unit)

    tariff = None
    if isinstance(source, str | os.PathLike) and is_json(data := read_bytes(source)):
        name = str(source)
        tariff = read_urdb(data, name, encoding, where or {}, tier)
        found_unit = given_unit or units.price_unit("$/kWh")
    else:
        expected = (*TIME_NAMES, *TARIFF_HEADERS, column or "price_per_mwh", *(where or ()))
        table = read_table(source, expected, encoding=encoding, sheet=sheet)
        table = chosen_rows(without_total(table, []), where or {})
        if column is None and (stacked := stacked_hours(table)) is not table:
            table = stacked
            column = "value"
        name = table.name
        if time_columns is None and is_tariff(table):
            tariff, at = tariff_of(table, column, stamps, seasons or {})
            written_in = written_in or next(filter(None, map(zone_in, table.headers)), None)
        else:
            rows = read_times(table, timezone, written_in, date_order, stamps, time_columns)
            if rows is None:
                raise InputError(f"{name}: no column of times. Add one called 'time' or 'hour'.")
            series = series_of(table, column, rows, energy=False)
            at = series.column
        found_unit = given_unit or _unit_of(with_unit_column(table, at), at)

    if tariff is not None:
        steps = steps if wanted is None else len(wanted)
        period = wanted or _period(tariff, day, days, steps, step_minutes, timezone)
        values = tariff.means(_on_its_clock(period, written_in, name), step_minutes)
        repeats_daily = wanted is None and not (tariff.by_month or tariff.by_weekday)
        index = replace(period, daily=repeats_daily).positions()
    else:
        start, steps = series.period(day, days, steps, wanted, step_minutes)
        values = series.values(start, steps, step_minutes)
        timeline = series.timeline(start, steps, step_minutes)
        assert timeline is not None
        index = timeline.index()

    _report_unit(name, values, found_unit, stated=given_unit is not None)
    per_mwh = values * (found_unit.factor if found_unit else 1.0)
    prices = pd.Series(np.round(per_mwh, 9), index=index, name="price_per_mwh")
    prices.attrs.update(file=name, unit=found_unit.name if found_unit else "")
    return prices


def _unit_of(table: Table, column: int) -> units.Unit | None:
    """The unit in a column's header, or else in a title row."""
    for text in (table.title(column), *map(" ".join, table.titles)):
        if unit := units.price_unit(text):
            return unit
    return None


def _report_unit(name: str, values: Floats, unit: units.Unit | None, stated: bool) -> None:
    dearest = float(np.abs(values).max())
    span = f"{values.min():g} to {values.max():g}"
    if unit is None and 0 < dearest < _LEAST_PER_MWH:
        warn(
            f"{name}: names no unit, and is read as money for each MWh, but {span} looks like a "
            "price for each kWh. If so, set unit, as in '$/kWh'."
        )
    elif unit is None:
        warn(
            f"{name}: names no unit, so {span} is read as money for each MWh. If not, set unit, as "
            "in 'cents/kWh'."
        )
    elif stated:
        return
    elif 0 < dearest * unit.factor < _LEAST_PER_MWH or dearest * unit.factor > 1e3 * _MOST_PER_KWH:
        warn(f"{name}: {span} is an unlikely price {unit.name}. If that is wrong, set unit.")
    elif unit.factor != 1:
        warn(f"{name}: its prices are {unit.name}, so they are multiplied by {unit.factor:g}.")


def _period(
    tariff: Tariff,
    day: str | dt.date | None,
    days: int | None,
    steps: int | None,
    step_minutes: float,
    timezone: str | None,
) -> Timeline:
    """The steps on which a tariff is laid when no `times` are given."""
    text = str(day)
    if day is None and (tariff.by_month or tariff.by_weekday):
        raise InputError(
            f"{tariff.name}: its prices depend on the date. Set day, as in 2026-07-09."
        )
    has_year = text[:4].isdigit()
    if day is None or re.match(r"\d\d?:\d\d", text):
        text = f"01-01 {text if day else '00:00':0>5}"
    try:
        first = pd.Timestamp(
            dt.datetime.fromisoformat(text if has_year else f"{LABEL_YEAR}-{text}")
        )
    except ValueError:
        raise InputError(f"day is '{day}'; write a date as 2020-01-31, or 01-31.") from None
    last = first + pd.Timedelta(days=days or 1)
    if timezone is not None and has_year:
        zone = require_zone(timezone)
        first = first.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        last = last.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    step = pd.Timedelta(minutes=step_minutes)
    steps = round((last - first) / step) if steps is None else steps
    require_count("steps", steps, ceilings.STEPS)
    starts = pd.date_range(first, periods=steps, freq=step)
    utc = None if starts.tz is None else starts.tz_convert(None)
    return Timeline(starts.tz_localize(None), utc, typical=not has_year)


def _on_its_clock(period: Timeline, written_in: str | None, name: str) -> Timeline:
    """The steps as the tariff's own clock shows them: the local one, or that of `written_in`."""
    if written_in is None:
        Timeline(period.clock).require_link(period, (name, "the period asked for"))
        return period
    if period.utc is None:
        zone = "UTC" if is_utc(written_in) else written_in
        raise InputError(
            f"{name}: its hours are in {zone}, and the period's in no stated zone. Set timezone, "
            "and a day with its year."
        )
    clock = period.utc.tz_localize("UTC").tz_convert(require_zone(written_in)).tz_localize(None)
    return replace(period, clock=clock)
