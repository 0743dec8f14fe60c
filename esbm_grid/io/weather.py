"""The reader of weather: publishers' formats, typical years and plain tables."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import InputError, require_count, require_positive, warn
from ..model.timeline import Timeline, offset_name
from . import weather_columns as columns
from .files import StrPath, read_bytes
from .numbers import without_total
from .series import series_of, wanted_times
from .tables import Table, key, read_table
from .timeseries.axis import TIME_NAMES, Times, localised, read_times
from .timeseries.columns import Layout
from .timeseries.layouts import chosen_rows, is_undated, with_date
from .timeseries.resampling import SeriesFile
from .timeseries.typical_year import LABEL_YEAR, in_years, is_typical
from .timeseries.uneven import evened
from .weather_formats import Sampling, WeatherFile, standard_weather

#: The typical years that pvlib installs: North Carolina and Alaska.
EXAMPLES = {"greensboro": "723170TYA.CSV", "sand-point": "703165TY.csv"}
_COARSE_MINUTES = 360  # rows further apart than this cannot show an afternoon
_LEAP_LABEL_YEAR = 2004


@dataclass(frozen=True, eq=False)
class _Source:
    """A table with its times, and when in a row's interval its values were taken."""

    table: Table
    times: Times
    temperature: Sampling = field(default_factory=Sampling)
    sun: Sampling = field(default_factory=Sampling)
    site: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Request:
    """The period that is asked for, as far as a typical year needs to know it."""

    day: str | None
    wanted: Timeline | None
    length: dt.timedelta

    @property
    def year_is_given(self) -> bool:
        if self.day is not None and self.day[:4].isdigit():
            return True
        return self.wanted is not None and not self.wanted.typical

    def first_day(self) -> str | None:
        """`day` with its year."""
        if self.day is None or not re.match(r"\d\d-\d\d", self.day):
            return self.day
        if self.wanted is not None:
            return f"{self.wanted.clock[0].year}-{self.day}"
        return f"{_LEAP_LABEL_YEAR if self.day.startswith('02-29') else LABEL_YEAR}-{self.day}"

    def years(self, shifted: bool) -> range:
        """The years to fill. A clock that is `shifted` from the file's reaches into the next."""
        first = dt.datetime(LABEL_YEAR, 1, 1)
        if self.wanted is not None:
            first = self.wanted.clock[0]
        with suppress(ValueError):  # a bad day is reported where it is looked up
            first = dt.datetime.fromisoformat(str(self.first_day()))
        if (self.day is None and self.wanted is None) or not 1700 < first.year < 2200:
            return range(LABEL_YEAR, LABEL_YEAR + 1)
        margin = dt.timedelta(days=shifted)
        longest = min(self.length, dt.timedelta(days=ceilings.TYPICAL_DAYS))
        last = first + longest - dt.timedelta(seconds=1)
        if not self.year_is_given:
            last = min(last, dt.datetime(first.year, 12, 31))
        return range((first - margin).year, (last + margin).year + 1)


def weather_file(source: StrPath) -> Path:
    """The file itself, or the one that an example's name stands for."""
    if str(source) not in EXAMPLES or Path(source).exists():
        return Path(source)
    package = find_spec("pvlib")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "data" / EXAMPLES[str(source)]


def read_weather(
    source: StrPath | pd.DataFrame,
    step_minutes: float = 10,
    day: str | dt.date | None = None,
    days: int | None = None,
    *,
    steps: int | None = None,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    written_in: str | None = None,
    date_order: str | None = None,
    stamps: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    times: pd.DatetimeIndex | pd.Series | pd.DataFrame | None = None,
    sun_column: str | None = None,
    sun_unit: str | None = None,
    time_columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Read outdoor temperature and sun from a weather file.

    Temperatures are interpolated to the middle of each step. A missing value within the period
    is an error. EPW, TMY3 and NSRDB files are on local standard time, unless `timezone` is given.

    Parameters
    ----------
    source : path or DataFrame
        An EPW, TMY3, NSRDB or ISD-Lite file; a table with times, a temperature and perhaps the
        sun; or ``"greensboro"`` or ``"sand-point"`` for pvlib's typical years.
    step_minutes : float
        Length of a step.
    day : str or date, optional
        The first day, as ``"07-09"`` or ``"2023-07-09"``. By default, the file's start.
        A typical year is laid on any year that is named.
    days : int, optional
        How many days. By default one from `day`, or else the whole file.
    steps : int, optional
        How many steps, in place of `days`.
    column : str, optional
        The column of temperatures in a plain table, if its header does not say so.
    unit : {"C", "F", "K"}, optional
        Their unit, if the header does not give it.
    times : DatetimeIndex, Series or DataFrame, optional
        The steps to read, such as those of a load, in place of `day` and `days`.
    sun_column : str, optional
        The column of global horizontal irradiance, or ``"none"`` to do without the sun.
    sun_unit : str, optional
        Its unit, as in ``"kW/m2"`` or ``"MJ/m2"``, if the header does not give it.
    timezone, written_in, date_order, stamps, time_columns, where, encoding, sheet
        As in `read_series`.

    Returns
    -------
    DataFrame
        ``temperature_c``, and ``ghi_w_m2`` (global horizontal irradiance) if the file has it,
        indexed by each step's local start. `attrs` holds the site, if the file names it.

    Examples
    --------
    >>> read_weather("greensboro", step_minutes=360, day="07-09").temperature_c.round().tolist()
    [23.0, 29.0, 35.0, 30.0]
    """
    require_positive("step_minutes", step_minutes)
    require_count("days", 1 if days is None else days, ceilings.STEPS)
    wanted = wanted_times(times, step_minutes)
    steps = steps if wanted is None else len(wanted)
    length = dt.timedelta(minutes=min(steps * step_minutes, 1e9) if steps else 1440 * (days or 1))
    request = _Request(None if day is None else str(day), wanted, length)

    standard = None
    if not isinstance(source, pd.DataFrame | pd.Series):
        standard = standard_weather(read_bytes(weather_file(source)), str(source), encoding)
    if standard is not None:
        found = _from_standard(standard, request, timezone, written_in)
    else:
        expected = (*TIME_NAMES, *columns.USUAL_HEADERS, column or "time", *(where or ()))
        table = read_table(source, expected, encoding=encoding, sheet=sheet)
        table = chosen_rows(without_total(table, []), where or {})
        found = _from_table(table, request, timezone, written_in, date_order, stamps, time_columns)

    name = columns.temperature_column(found.table, column)
    temperature, written_unit = columns.in_celsius(_series(found, name), unit)
    temperature, sampling = _on_a_grid(temperature, found.temperature, step_minutes)
    _warn_if_coarse(temperature, step_minutes)

    first_day = request.first_day() if found.times.typical_source else day
    start, steps = temperature.period(first_day, days, steps, wanted, step_minutes)
    values = {"temperature_c": _resampled(temperature, sampling, start, steps, step_minutes)}
    timeline = temperature.timeline(start, steps, step_minutes)
    assert timeline is not None
    said = written_unit.name

    if (sun_name := columns.sun_column(found.table, sun_column)) is not None:
        sun, written_unit = columns.in_w_m2(_series(found, sun_name), sun_unit)
        sampling = found.sun
        if columns.is_era5_sun(sun):
            sampling = Sampling(at=0.5 if found.times.ended else -0.5)
        elif written_unit.per_interval:
            sampling = Sampling(mean=True)
        sun, sampling = _on_a_grid(sun, sampling, step_minutes)
        sun_start = start or temperature.first_moment()
        irradiance = _resampled(sun, sampling, sun_start, steps, step_minutes)
        values["ghi_w_m2"] = np.maximum(irradiance, 0.0)
        said += f" and {written_unit.name}"

    on_leap_day = (timeline.clock.month == 2) & (timeline.clock.day == 29)
    if found.times.typical_source and on_leap_day.any():
        warn(f"{found.table.name}: a typical year has no 29 February, so the 28th is repeated.")
    frame = pd.DataFrame(values, index=timeline.index())
    frame.attrs.update(found.site, file=found.table.name, unit=said)
    if timeline.utc is not None:
        frame.attrs["first_utc"] = str(timeline.utc[0])
    return frame


def _from_standard(
    file: WeatherFile, request: _Request, timezone: str | None, written_in: str | None
) -> _Source:
    table = file.table
    starts = file.starts
    written_in = written_in or file.written_in
    shown_in = timezone or file.local_zone
    typical = is_typical(starts)
    if typical:
        shifted = request.wanted is not None or shown_in not in (None, written_in)
        rows, starts = in_years(starts, request.years(shifted))
        table = table.take(rows)
    times = localised(table, Layout((0,)), starts, None, shown_in or written_in, written_in)
    times = replace(times, local=shown_in is not None)
    times = _as_typical(times, request) if typical else times
    return _Source(table, times, file.temperature, file.sun, file.site)


def _from_table(
    table: Table,
    request: _Request,
    timezone: str | None,
    written_in: str | None,
    date_order: str | None,
    stamps: str | None,
    time_columns: Sequence[str] | None,
) -> _Source:
    undated = is_undated(table)
    first_day = request.day or (request.wanted and request.wanted.clock[0])
    table = with_date(table, first_day, LABEL_YEAR)
    if {"validtime", "t2m"} <= {key(header) for header in table.headers}:  # ERA5
        written_in = written_in or "UTC"
    times = read_times(table, timezone, written_in, date_order, stamps, time_columns)
    if times is None:
        raise InputError(
            f"{table.name}: no column of times. Add one called 'time', or set time_columns."
        )
    if undated:
        times = replace(times, typical=True)
    elif is_typical(times.as_written):
        table, times = _on_the_calendar(table, times, request, timezone)

    # PVGIS says how long after each stamp its sun was measured.
    facts = table.facts()
    sun = Sampling()
    site: dict[str, Any] = {}
    with suppress(KeyError, ValueError):
        sun = Sampling(at=float(facts["irradiancetimeoffseth"]))
    with suppress(StopIteration, ValueError):
        place = [next(v for k, v in facts.items() if k.startswith(p)) for p in ("lat", "lon")]
        site = {"site": "{:g}°, {:g}°".format(*map(float, place))}
    return _Source(table, times, sun=sun, site=site)


def _on_the_calendar(
    table: Table, times: Times, request: _Request, timezone: str | None
) -> tuple[Table, Times]:
    """A plain table of a typical year, laid on the years that are asked for."""
    written_in = times.written_in
    if times.zoned and written_in is None:  # its stamps carry an offset
        first = int(times.instant.notna().argmax())
        written_in = offset_name(times.as_written[first] - times.instant[first])
    shifted = request.wanted is not None or timezone is not None
    rows, starts = in_years(times.as_written, request.years(shifted))
    table = table.take(rows)
    moved = localised(
        table, Layout(times.columns), starts, None, timezone or written_in, written_in
    )
    moved = replace(moved, spare=times.spare, ended=times.ended, local=times.local)
    return table, _as_typical(moved, request)


def _as_typical(times: Times, request: _Request) -> Times:
    return replace(times, typical=not request.year_is_given, typical_source=True)


def _series(found: _Source, column: str) -> SeriesFile:
    return series_of(found.table, column, found.times, energy=False)


def _on_a_grid(
    series: SeriesFile, sampling: Sampling, step_minutes: float
) -> tuple[SeriesFile, Sampling]:
    """Reports at uneven times become readings at even ones."""
    even = evened(series, step_minutes)
    return (series, sampling) if even is series else (even, Sampling(at=0))


def _warn_if_coarse(series: SeriesFile, step_minutes: float) -> None:
    assert series.step_minutes is not None
    if series.step_minutes > max(_COARSE_MINUTES, step_minutes) and len(series.table) > 1:
        warn(
            f"{series.table.name}: its rows are {series.step_minutes / 60:g} hours apart. Daily "
            "means and the like hold no hot afternoon and no cool night, so figures for each hour "
            "will be wrong. Use hourly weather."
        )


def _resampled(
    series: SeriesFile, sampling: Sampling, start: dt.datetime | None, steps: int, minutes: float
) -> Floats:
    """If it is not known, rows that are no further apart than a step are means over their time."""
    assert series.times is not None and series.step_minutes is not None
    taken_at = sampling.at
    if taken_at is None and series.step_minutes > minutes:
        daily = series.step_minutes >= 1440  # such values are means, which belong at noon
        taken_at = 0.5 if daily else float(series.times.ended)
    if taken_at is None or sampling.mean:
        return series.values(start, steps, minutes)
    return series.readings(start, steps, minutes, taken_at)
